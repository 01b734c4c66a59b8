"""Labels for all nodes of a single graph: those without edges, known ones and constrained ones."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torchsponge.cluster.choose_k import KEvidence
from torchsponge.cluster.constraints.forcing import warn_of_forcing_weights
from torchsponge.cluster.constraints.given import Constraints, named
from torchsponge.cluster.constraints.merging import Merged
from torchsponge.cluster.constraints.repair import Repair
from torchsponge.cluster.groups import Groups
from torchsponge.cluster.labelling import UNKNOWN, Labelling, count_of
from torchsponge.cluster.partition import partition, warn_of_empty_clusters
from torchsponge.cluster.pipeline import Answer
from torchsponge.cluster.recipe import Recipe
from torchsponge.cluster.with_known import cluster_with_known, in_order_of_names
from torchsponge.diagnostics import warn
from torchsponge.graph.signed_graph import SignedGraph
from torchsponge.linalg.matrices.base import Matrix
from torchsponge.spectral.grouping import Grouping, group_graph


@dataclass(frozen=True)
class Outcome:
    answer: Answer
    evidence: KEvidence | None
    places: Tensor  # [n]: each node's cluster, as a place in `names` if there are any
    k: int
    names: tuple[Hashable, ...] | None = None
    merged: Tensor | None = None  # [n]: the node that stood for each in the route, unless itself
    moved: Tensor | None = None  # [n]: the nodes that a constraint took from the route's cluster


def routed(
    matrix: Matrix,
    nodes: Tensor,
    size: int,
    recipe: Recipe,
    known: Groups | None,
    start: Tensor | None = None,
) -> Outcome:
    """For a graph of `size` nodes, whose `matrix` holds the `nodes` with edges."""
    if known is not None:
        answer, evidence, places, names = cluster_with_known(matrix, nodes, recipe, known, start)
        return Outcome(answer, evidence, places, len(names), names)
    answer, evidence = partition(matrix, recipe, None, start, size - len(nodes))
    warn_of_empty_clusters(answer, int(answer.found))
    labels = answer.labelling.labels[0]
    if len(nodes) < size:
        labels = nodes.new_empty(size).index_copy_(0, nodes, labels)
        is_isolated = torch.ones_like(labels, dtype=torch.bool).index_fill_(0, nodes, False)
        labels[is_isolated] = answer.labels_of_isolated(size - len(nodes))
    return Outcome(answer, evidence, labels, answer.k)


def outcome_of(
    graph: SignedGraph,
    recipe: Recipe,
    known: Groups | None,
    constraints: Constraints,
    start: Tensor | None = None,
) -> tuple[Outcome, Grouping]:
    """Also the grouping of the graph that the route saw."""
    if recipe.min_size > graph.num_nodes:
        raise ValueError(
            f"min_size={recipe.min_size} is more than the {graph.num_nodes:,} nodes. Lower it."
        )
    if not constraints:
        outcome, grouping = _unconstrained(graph, recipe, known, start)
        warn_of_forcing_weights(outcome.answer)
    else:
        _require_room(graph, recipe, constraints)
        known, merged = constraints.checked_known(graph, known), Merged.of(graph, constraints)
        # So large a source makes more clusters than they have members, as records do.
        if recipe.init == "auto" and not (recipe.k or recipe.searches):
            are_records = constraints.largest_source**2 >= graph.num_nodes
            recipe = recipe.starting_from("contraction") if are_records else recipe
        if recipe.k and recipe.searches:  # Its k is only a limit.
            recipe = replace(recipe, k=min(recipe.k, merged.graph.num_nodes))
        known_merged, start = known and known.merged(merged.nodes), merged.rows(start)
        outcome, grouping = _unconstrained(merged.graph, recipe, known_merged, start)
        outcome = replace(outcome, places=outcome.places[merged.nodes], merged=merged.nodes)
    if constraints or recipe.min_size > 1:
        outcome = _repaired(outcome, graph, recipe, known, constraints)
    return outcome, grouping


def _unconstrained(
    graph: SignedGraph, recipe: Recipe, known: Groups | None, start: Tensor | None
) -> tuple[Outcome, Grouping]:
    grouping, matrix = single_matrix(graph, recipe)
    group = grouping.groups[0]
    start = None if start is None else group.gather(start)
    return routed(matrix, group.nodes, graph.num_nodes, recipe, known, start), grouping


def _require_room(graph: SignedGraph, recipe: Recipe, constraints: Constraints) -> None:
    units, limit = count_of(constraints.units), recipe.k or recipe.max_k
    if recipe.k and units < recipe.k and not recipe.searches:
        largest = (constraints.units == constraints.units.mode().values).nonzero()[:, 0]
        raise ValueError(
            f"must_link leaves only {units:,} set(s) of nodes, which is fewer than k={recipe.k}. "
            f"The largest joins {named(graph, largest.tolist())}. Lower k, or drop some links."
        )
    sources = constraints.sources
    if sources and limit and limit < constraints.largest_source:
        place = int(sources.places[sources.places != UNKNOWN].mode().values)
        nodes = (sources.places == place).nonzero()[:, 0].tolist()
        raise ValueError(
            f"The source {sources.names[place]!r} has {len(nodes):,} nodes, and each needs another "
            f"cluster, but {'k' if recipe.k else 'max_k'}={limit}. They are {named(graph, nodes)}. "
            'Raise that limit, or use k="auto" with max_k=None.'
        )


def _repaired(
    outcome: Outcome,
    graph: SignedGraph,
    recipe: Recipe,
    known: Groups | None,
    constraints: Constraints,
) -> Outcome:
    before = outcome.places
    fixed = torch.zeros_like(before, dtype=torch.bool) if known is None else known.places != UNKNOWN
    limit = max(recipe.k or recipe.max_k or graph.num_nodes, outcome.k)
    repair = Repair(graph, constraints, before, fixed, limit)
    repair.honour_rules(outcome.answer.recipe.parts_strangers)
    repair.dissolve_below(recipe.min_size, recipe.leaves_out)
    after = repair.labels
    labelling = Labelling.unrefined(after[None], after[None])
    places = labelling.numbered(None, known.places if known else None).labels[0]
    found = count_of(places)
    _warn_of_sizes(recipe, places, len(before[before != UNKNOWN].unique()))

    k = outcome.k if recipe.k else max(found, 1)
    evidence = outcome.evidence and replace(outcome.evidence, adjusted=k - outcome.k)
    names = None
    if known is not None:
        places, names = in_order_of_names(places, known.with_new(k), known)
    return replace(
        outcome, evidence=evidence, places=places, k=k, names=names, moved=after != before
    )


def _warn_of_sizes(recipe: Recipe, places: Tensor, before: int) -> None:
    sizes = (places + 1).bincount()[1:]
    sizes, wanted = sizes[sizes > 0], recipe.k or recipe.min_k
    if (sizes < recipe.min_size).any():
        warn(f"A known group has under min_size={recipe.min_size} nodes, and was kept as it is.")
    if len(sizes) < min(before, wanted) and not recipe.searches:
        cause = "the constraints emptied the others."
        if recipe.min_size > 1:
            cause = (
                f"the others had under min_size={recipe.min_size} nodes. Lower that to keep them."
            )
        warn(f"Only {len(sizes)} of the {wanted} clusters are left: {cause}")


def single_matrix(graph: SignedGraph, recipe: Recipe) -> tuple[Grouping, Matrix]:
    grouping, weight = group_graph(graph, recipe.spectral.solving)
    require_single(graph, grouping)
    return grouping, grouping.matrices(weight if torch.is_grad_enabled() else weight.detach())[0]


def require_single(graph: SignedGraph, grouping: Grouping | None = None) -> None:
    if graph.num_graphs > 1:
        raise ValueError(
            f"This is a batch of {graph.num_graphs} graphs. Use cluster(), which labels each, "
            "or pass one graph at a time: batch.subgraph(batch.batch == i)."
        )
    if grouping is not None:
        require_edges(grouping, None)


def require_edges(grouping: Grouping, batch: Tensor | None) -> None:
    numbers = [0] if batch is None else batch.unique().tolist()
    with_edges = {member for group in grouping.groups for member in group.members}
    if len(with_edges) < max(len(numbers), 1):
        subject = "The graph"
        if len(numbers) > 1:
            subject = f"Graph {min(set(numbers) - with_edges)} of the batch"
        raise ValueError(
            f"{subject} has no edges, once self-loops and zero weights are dropped, so there "
            "is nothing to cluster. Check the weights, and any threshold applied to them."
        )
