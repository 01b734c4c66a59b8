"""The option `unassigned=True`: run the pipeline, and set aside the nodes that belong nowhere."""

from dataclasses import replace

from torch import Tensor

from torchsponge.algorithms.outliers import set_aside
from torchsponge.algorithms.statistics import without_slices
from torchsponge.cluster.answer import Answer
from torchsponge.cluster.giant import slices_a_giant
from torchsponge.cluster.graphs import Graphs, Problem
from torchsponge.cluster.labelling import Labelling
from torchsponge.cluster.pipeline import run_route
from torchsponge.cluster.recipe import Recipe, Route
from torchsponge.graph import SignedGraph, matrix_of
from torchsponge.results import Clustering
from torchsponge.spectral import SpectralOptions
from torchsponge.spectral.rank import find_contrasts
from torchsponge.support.labels import BYSTANDER


def run_without_strays(problem: Problem, route: Route, k: int, needs_all_k: bool) -> Answer:
    """Give the strays the label -1. If they took a cluster that the answer needs, cut again."""
    if route.contracts and route.refine is None:
        return _without_spare_groups(run_route(problem, route, k))
    # To stand out, a lone cluster needs another beside it.
    answer = run_route(problem, route, max(k, 2))
    result = without_strays(problem.graphs, route.spectral, answer.routed, problem.pinned)

    members = result.labels[result.labels != BYSTANDER]
    if needs_all_k and len(members.unique()) < k <= len(members):
        result = _cut_again(answer, result.labels != BYSTANDER)
    result = replace(result, labels=result.labels.clamp_max(k - 1))
    return replace(answer, labelling=result.numbered(None, problem.known), k=k)


def without_strays(
    graphs: Graphs, options: SpectralOptions, labelling: Labelling, pinned: Tensor | None = None
) -> Labelling:
    """Set aside the nodes of one graph whose edges to every cluster are no more than chance."""

    def count_real(k: int) -> int:
        # Each contrast that stands out from noise vouches for a cluster.
        return find_contrasts(graphs, options, k).count

    given = labelling.labels[0], labelling.confidence[0]
    labels, confidence = set_aside(graphs.given, *given, count_real, pinned)
    return replace(labelling, labels=labels[None], confidence=confidence[None])


def members_of(graph: SignedGraph, result: Clustering, least: int) -> Tensor:
    """Return the labels of a sample's `result`, with -1 for the nodes that stand for no group.

    Those are the strays, and the members of clusters that have fewer than `least`.
    """
    recipe, labels = Recipe.of_options(result._ran), result.labels
    if recipe.outsiders:
        return labels
    graphs = Graphs.prepare(matrix_of(graph), clip=True)
    if slices_a_giant(graphs, recipe.spectral, labels):
        labels = without_slices(graphs.clipped, labels)
    labelling = Labelling.unrefined(labels[None], result.confidence[None])
    labels = without_strays(graphs, recipe.spectral, labelling).labels[0]
    return labels.where((labels + 1).bincount()[labels + 1] >= least, BYSTANDER)


def _without_spare_groups(answer: Answer) -> Answer:
    """After a contraction, no node outside the k groups has a net positive weight to any."""
    contracted, first = answer.problem.contracted, answer.routed
    is_stray = contracted.are_spare(answer.k) | contracted.are_alone
    confidence = contracted.edges.margins(contracted.groups).float()
    labels = first.labels.masked_fill(is_stray, BYSTANDER)
    result = replace(first, labels=labels, confidence=confidence[None])
    return replace(answer, labelling=result.numbered(None, answer.problem.known))


def _cut_again(answer: Answer, members: Tensor) -> Labelling:
    """Cut among the `members` alone, since two of their groups may have had to share a cluster."""
    problem, first = answer.problem, answer.routed
    route = replace(answer.route, refine=first.refines[0])
    again = run_route(problem, route, answer.limit, members).labelling
    if route.refine is None:
        again = replace(again, labels=again.labels.where(members, BYSTANDER), notes=first.notes)
    return without_strays(problem.graphs, route.spectral, again, problem.pinned)
