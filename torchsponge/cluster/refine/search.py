"""The steps `refine="modularity"` and `"violations"`: local searches for at most k clusters."""

import torch
from torch import Tensor

from torchsponge.algorithms import Edges
from torchsponge.algorithms.louvain import Search, two_sides
from torchsponge.algorithms.multicut import contract, fewest_conflicts
from torchsponge.cluster.graphs import Problem
from torchsponge.cluster.labelling import Labelling
from torchsponge.cluster.recipe import Route
from torchsponge.support.labels import count_of

# Groups that were merged too early never part again. So the communities that start a search have
# this many times the resolution.
_FINER = 2


def find_communities(problem: Problem, route: Route, k: int, first: Labelling | None) -> Labelling:
    """Raise a single graph's signed modularity, from scratch and from any `first` labels."""
    search = _search(problem, route)
    labels = _improved(search, problem, route, k, _starts(problem, route, first))
    note = "modularity (multilevel search)"
    return Labelling.of_one(labels, search.margins(labels), "modularity", note)


def lessen_conflicts(problem: Problem, route: Route, k: int, first: Labelling | None) -> Labelling:
    """Seek a single graph's fewest conflicts, from a multicut and from the `first` labels, if any.

    Without those, the multicut alone is the answer on a large graph or one of tiny groups.
    """
    graphs, edges = problem.graphs, Edges.of(problem.graphs.given)
    generator = torch.Generator(graphs.given.device).manual_seed(route.asked.seed)
    starts = []
    if first is not None or problem.searches_from_scratch:
        starts = _starts(problem, route, first)
    if problem.searches_from_scratch:  # On a network, a plain contraction is as good a start.
        starts.append(contract(edges, 0, generator))
    else:
        multicut = fewest_conflicts(edges, generator, problem.known)
        is_enough = graphs.searches_slowly or graphs.has_only_tiny_groups
        if not starts and is_enough and count_of(multicut) <= k:
            return _with_margins(edges, multicut, "contraction and moves")
        starts.append(multicut)
    labels = _improved(_search(problem, route), problem, route, k, starts)
    labels = contract(edges, 0, generator, labels, problem.pinned)
    return _with_margins(edges, labels, "multilevel search")


def _starts(problem: Problem, route: Route, first: Labelling | None) -> list[Tensor]:
    """Return the `first` labels or else two sides, and groups that may have to move as one."""
    matrix, seed = problem.graphs.clipped, route.asked.seed
    starts = [two_sides(matrix, seed) if first is None else first.labels[0]]
    if problem.known is None:
        for scale in [_FINER] if problem.graphs.is_large else [1, _FINER]:
            free = Search(matrix, "modularity", seed, resolution=scale * route.asked.resolution)
            starts.append(free.from_scratch())
    return starts


def _with_margins(edges: Edges, labels: Tensor, method: str) -> Labelling:
    margins = edges.margins(labels).float()
    return Labelling.of_one(labels, margins, "violations", f"violations ({method})")


def _search(problem: Problem, route: Route) -> Search:
    asked, matrix = route.asked, problem.graphs.given
    return Search(matrix, str(route.refine), asked.seed, problem.pinned, asked.resolution)


def _improved(
    search: Search, problem: Problem, route: Route, k: int, starts: list[Tensor]
) -> Tensor:
    graphs, objective = problem.graphs, str(route.refine)
    labels = search.improve(starts, k, *graphs.annealing(objective))
    if problem.known is not None:
        return labels
    pieces = graphs.parted(objective, labels)
    return pieces if count_of(pieces) <= k else labels
