"""The steps `refine="modularity"` and `"violations"`: local searches for at most k clusters."""

import torch
from torch import Tensor

from torchsponge.algorithms import Edges
from torchsponge.algorithms.louvain import Search
from torchsponge.algorithms.multicut import contract, fewest_conflicts
from torchsponge.cluster.graphs import Problem
from torchsponge.cluster.labelling import Labelling
from torchsponge.cluster.recipe import Route
from torchsponge.support.labels import count_of


def find_communities(problem: Problem, route: Route, k: int, first: Labelling) -> Labelling:
    """Raise a single graph's signed modularity, from the `first` labels and from scratch."""
    search = _search(problem, route)
    labels = _improved(search, problem, route, k, [first.labels[0], *_communities(problem, route)])
    note = "modularity (multilevel search)"
    return Labelling.of_one(labels, search.margins(labels), "modularity", note)


def lessen_conflicts(problem: Problem, route: Route, k: int, first: Labelling | None) -> Labelling:
    """Seek a single graph's fewest conflicts, from a multicut and from the `first` labels, if any.

    Without those, the multicut alone is the answer on a large graph or one of tiny groups.
    """
    graphs, edges = problem.graphs, Edges.of(problem.graphs.given)
    generator = torch.Generator(graphs.given.device).manual_seed(route.asked.seed)
    labels = fewest_conflicts(edges, generator, problem.known)
    note = "violations (contraction and moves)"
    is_enough = graphs.searches_slowly or graphs.has_only_tiny_groups
    if first is not None or not is_enough or count_of(labels) > k:
        starts = [] if first is None else [first.labels[0], *_communities(problem, route)]
        labels = _improved(_search(problem, route), problem, route, k, [*starts, labels])
        labels = contract(edges, 0, generator, labels, problem.pinned)
        note = "violations (multilevel search)"
    return Labelling.of_one(labels, edges.margins(labels).float(), "violations", note)


def _search(problem: Problem, route: Route) -> Search:
    asked, matrix = route.asked, problem.graphs.given
    return Search(matrix, str(route.refine), asked.seed, problem.pinned, asked.resolution)


def _communities(problem: Problem, route: Route) -> list[Tensor]:
    """Return a further start: the groups that may have to move as one, whichever the objective."""
    if problem.known is not None:
        return []
    asked = route.asked
    free = Search(problem.graphs.clipped, "modularity", asked.seed, resolution=asked.resolution)
    return [free.from_scratch()]


def _improved(
    search: Search, problem: Problem, route: Route, k: int, starts: list[Tensor]
) -> Tensor:
    graphs, objective = problem.graphs, str(route.refine)
    labels = search.improve(starts, k, *graphs.annealing(objective))
    if problem.known is not None:
        return labels
    pieces = graphs.parted(objective, labels)
    return pieces if count_of(pieces) <= k else labels
