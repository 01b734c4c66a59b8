"""The pipeline: embed, assign, refine. All methods take it, for a given k.

The choice of k and of the start, the constraints and the test of stability call it from outside.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from torch import Tensor

from torchsponge.algorithms.block_model import is_block_model
from torchsponge.cluster.answer import Answer
from torchsponge.cluster.first_labels import assign, embed, may_embed_roughly
from torchsponge.cluster.graphs import Problem
from torchsponge.cluster.labelling import Labelling
from torchsponge.cluster.recipe import Route
from torchsponge.cluster.refine.block_model import fit_labels
from torchsponge.cluster.refine.camps import explained_camps, most_camps, real_camps
from torchsponge.cluster.refine.diffusion import diffuse_labels
from torchsponge.cluster.refine.search import find_communities, lessen_conflicts
from torchsponge.diagnostics import held_warnings, release, warn
from torchsponge.spectral import embedding_of
from torchsponge.support.progress import report


def run_route(problem: Problem, route: Route, k: int, members: Tensor | None = None) -> Answer:
    """Find up to k clusters. If there is a mask of `members`, only those shape the first labels."""
    if route.contracts:
        return _answer(problem, route, k, _from_contraction(problem, route, k))
    if route.asked.goal == "camps":
        return _answer(problem, route, k, _find_camps(problem, route, k))

    refine = _refinement(route, k)
    if refine is fit_labels and may_embed_roughly(problem, route, k):
        # A true block model's fit forgets its start, so a rough solve may be enough.
        is_thin = problem.graphs.has_faint_enemies and route.spectral.method == "sponge"
        with held_warnings() as held:
            embedding = embed(problem, route, k, is_rough=True, is_thin=is_thin).among(members)
            fit = fit_labels(problem, route, k, assign(problem, route, embedding))
        was_dropped = fit.refines[0] is None
        if not was_dropped and is_block_model(problem.graphs.clipped, fit.labels[0]):
            release(held)
            return _answer(problem, route, k, fit)
        if was_dropped and not is_thin:  # It would be dropped again.
            refine = partial(_with_notes, fit.notes)

    embedding = embed(problem, route, k).among(members)
    first = assign(problem, route, embedding)
    labelling = refine(problem, route, k, first)

    if embedding.cuts_a_tie.any() and route.cuts_embedding and not route.asked.outsiders:
        warn(
            f"The last eigenvalue used ties with the next, so these {k} clusters are one of "
            "several equally good answers. Try another k."
        )
    return _answer(problem, route, k, labelling)


def _answer(problem: Problem, route: Route, k: int, labelling: Labelling) -> Answer:
    """Number the clusters by falling size, after the known groups, which keep their numbers."""
    labelling = labelling.numbered(problem.graphs.given.present, problem.known)
    return Answer(problem, route, limit=k, routed=labelling, labelling=labelling, k=k)


def _refinement(route: Route, k: int) -> Callable[[Problem, Route, int, Labelling], Labelling]:
    if route.refine == "modularity":
        return find_communities
    if route.refine == "violations":
        return lessen_conflicts
    if route.refine is None or k == 1:
        return _unchanged
    return diffuse_labels if route.refine == "mbo" else fit_labels


def _unchanged(problem: Problem, route: Route, k: int, first: Labelling) -> Labelling:
    return first


def _with_notes(
    notes: list[str], problem: Problem, route: Route, k: int, first: Labelling
) -> Labelling:
    return replace(first, notes=notes)


def _from_contraction(problem: Problem, route: Route, k: int) -> Labelling:
    if route.refine == "violations":  # That search makes contractions of its own.
        return lessen_conflicts(problem, route, k, None)
    if route.refine == "modularity" and problem.searches_from_scratch:
        return find_communities(problem, route, k, None)
    contracted = problem.contracted
    first = Labelling.unrefined(contracted.labels(k)[None], contracted.confidence(k)[None])
    return _refinement(route, k)(problem, route, k, first)


def _find_camps(problem: Problem, route: Route, k: int) -> Labelling:
    """Cut one embedding into ever fewer clusters, until those refine into real camps."""
    graphs, camps = problem.graphs, None
    for count in range(most_camps(graphs, route, k), 1, -1):
        report("camps", f"looking for {count}")
        pairs = embed(problem, route, k).pairs
        embedding = embedding_of(pairs, graphs, route.spectral, count, route.dim)
        camps = real_camps(graphs, route, embedding, assign(problem, route, embedding))
        if camps is not None:
            break
    return explained_camps(graphs, camps, k)
