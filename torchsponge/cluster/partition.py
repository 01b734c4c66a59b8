"""From a matrix to labels: settle k, and run the route, or the step that wraps it."""

from dataclasses import replace

from torch import Tensor

from torchsponge.cluster.choose_k import KEvidence, after_search, choose_k
from torchsponge.cluster.draft import Draft
from torchsponge.cluster.graphs import Graphs
from torchsponge.cluster.labelling import BYSTANDER, count_of
from torchsponge.cluster.pipeline import Answer, run_route
from torchsponge.cluster.recipe import Recipe
from torchsponge.cluster.strays import run_without_strays
from torchsponge.diagnostics import held_warnings, warn
from torchsponge.linalg.matrices.base import Matrix

_MANY_STRAYS = 0.1


def partition(
    matrix: Matrix, recipe: Recipe, known: Tensor | None = None, start: Tensor | None = None
) -> tuple[Answer, KEvidence | None]:
    """`known` [size] numbers a single graph's known groups from 0.

    `start` may hold similar eigenvectors. There is evidence if the recipe left k open.
    """
    graphs = Graphs.prepare(matrix, recipe.spectral.clip, recipe.spectral.balance)
    evidence = None
    if recipe.k is None:
        answer, evidence = _with_best_k(graphs, recipe, known, start)
    else:
        answer = _run(graphs, recipe, known, start, needs_all_k=True)
    _warn_of_components(graphs, answer.recipe)
    return answer, evidence


def _run(
    graphs: Graphs, recipe: Recipe, known: Tensor | None, start: Tensor | None, needs_all_k: bool
) -> Answer:
    draft = Draft(graphs, recipe, graphs.at_most_nodes("k", recipe.k or 1), known, start)
    if recipe.unassigned:
        return run_without_strays(draft, needs_all_k)
    return run_route(draft)


def _with_best_k(
    graphs: Graphs, recipe: Recipe, known: Tensor | None, start: Tensor | None
) -> tuple[Answer, KEvidence]:
    choice = choose_k(graphs, recipe, least=count_of(known))
    settled = choice.applied_to(recipe, graphs.given.size)
    answer = _run(graphs, settled, known, start, needs_all_k=False)
    labels = answer.labelling.labels[0]
    of_route = answer.with_strays or answer.labelling
    evidence = choice.evidence or after_search(graphs, settled, of_route.labels[0])
    if recipe.bystanders or not count_of(labels):
        return answer, evidence
    if recipe.unassigned and not settled.searches:
        answer = _without_chance_clusters(answer, recipe, start)
        return answer, replace(evidence, dissolved=choice.k - answer.k)
    return replace(answer, k=count_of(labels)), evidence


def _k_of_members(matrix: Matrix, recipe: Recipe, labels: Tensor, least: int) -> int | None:
    """Chosen again without the strays, whose own clusters can cut through a real one."""
    members = (labels != BYSTANDER).nonzero()[:, 0]
    if len(members) > (1 - _MANY_STRAYS) * len(labels):
        return None
    linked = matrix.among(members)
    has_edges = linked.counts[0] > 0
    if not has_edges.all():
        linked = linked.among(has_edges.nonzero()[:, 0])
    if linked.size < 3:
        return None
    with held_warnings():
        graphs = Graphs.prepare(linked, recipe.spectral.clip, recipe.spectral.balance)
        return choose_k(graphs, recipe, least).k


def _without_chance_clusters(answer: Answer, recipe: Recipe, start: Tensor | None) -> Answer:
    """Lower k until no cluster is dissolved, and the members alone show no fewer."""
    graphs, known = answer.draft.graphs, answer.draft.known
    while True:
        labels = answer.labelling.labels[0]
        found = count_of(labels)
        if not found:
            return answer
        k = min(found, _k_of_members(graphs.given, recipe, labels, count_of(known)) or found)
        if k == answer.k:
            return answer
        answer = _run(graphs, replace(answer.recipe, k=k), known, start, needs_all_k=True)


def warn_of_empty_clusters(answer: Answer, found: int, graph: int = 0) -> None:
    if answer.recipe.unassigned and not found:
        warn("No cluster is tighter than chance would make it, so every node is unassigned.")
    elif found < answer.k and not (answer.recipe.searches or answer.recipe.bystanders):
        cause = "the embedding has too few distinct points; lower k"
        if answer.recipe.unassigned:
            cause = "the others were no tighter than chance would make them; lower k"
        elif answer.labelling.refines[graph] == "likelihood":
            cause = "the block model merged the others; lower k, or keep them with refine=None"
        warn(f"Only {found} of the k={answer.k} clusters are in use: {cause}.")


def _warn_of_components(graphs: Graphs, recipe: Recipe) -> None:
    if recipe.searches and recipe.k == graphs.given.size:
        return  # Then no cluster needs to span two.
    count = count_of(graphs.components)
    if count > 1:
        subject = "The graph has" if graphs.given.graphs == 1 else "A graph of the batch has"
        warn(
            f"{subject} {count:,} connected components with edges, and nothing relates the "
            "clusters of one to those of another. Consider as_graph(adj).largest_component()."
        )
