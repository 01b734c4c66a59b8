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
from torchsponge.cluster.pipeline import Answer, labels_of_isolated
from torchsponge.cluster.recipe import Recipe
from torchsponge.cluster.with_known import cluster_with_known, in_order_of_names
from torchsponge.diagnostics import warn
from torchsponge.graph.signed_graph import SignedGraph, matrix_of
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
    repeats_at_k: bool = True  # whether the route, if told this k, would end in these labels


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
            joined = (matrix_of(graph).counts[0] > 0).nonzero()[:, 0]
            are_records = constraints.among(joined).largest_source ** 2 >= len(joined)
            recipe = recipe.starting_from("contraction") if are_records else recipe
        if recipe.k and recipe.searches:  # Its k is only a limit.
            recipe = replace(recipe, k=min(recipe.k, merged.graph.num_nodes))
        _require_edges_left(graph, merged)
        known_merged, start = known and known.merged(merged.nodes), merged.rows(start)
        outcome, grouping = _unconstrained(merged.graph, recipe, known_merged, start)
        outcome = replace(outcome, places=outcome.places[merged.nodes], merged=merged.nodes)
    if constraints or recipe.min_size > 1:
        is_isolated = torch.ones(grouping.num_nodes, dtype=torch.bool, device=graph.device)
        is_isolated[grouping.groups[0].nodes] = False
        is_isolated = is_isolated if outcome.merged is None else is_isolated[outcome.merged]
        outcome = _repaired(outcome, graph, recipe, known, constraints, is_isolated)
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


def _require_edges_left(graph: SignedGraph, merged: Merged) -> None:
    if graph.num_edges and not merged.graph.num_edges:
        raise ValueError(
            "Once the nodes of must_link are joined, the weights between the joined sets cancel "
            "out, so nothing says how to cluster them. Drop some links."
        )


def _repaired(
    outcome: Outcome,
    graph: SignedGraph,
    recipe: Recipe,
    known: Groups | None,
    constraints: Constraints,
    is_isolated: Tensor,
) -> Outcome:
    """Nodes without edges come last, so that they change nothing for the others."""
    before, ran = outcome.places, outcome.answer.recipe
    pinned = None if known is None else known.places
    fixed = torch.zeros_like(is_isolated) if pinned is None else pinned != UNKNOWN
    limit = max(min(recipe.k or recipe.max_k or graph.num_nodes, graph.num_nodes), outcome.k)
    is_late = is_isolated & ~fixed

    def repaired(labels: Tensor, unmoved: Tensor) -> tuple[Tensor, int]:
        """The new labels, and how many clusters had to be opened for them."""
        repair = Repair(graph, constraints, labels, fixed, limit)
        repair.honour_rules(ran.parts_strangers, unmoved)
        repair.dissolve_below(recipe.min_size, recipe.leaves_out)
        return repair.labels, repair.clusters_opened

    after, opened = repaired(before.masked_fill(is_late, UNKNOWN), fixed)
    moved, places = (after != before) & ~is_late, _by_falling_size(after, pinned)
    if is_late.any():
        units, unit_of = constraints.units[is_late].unique(return_inverse=True)
        alone = min(len(units), limit - count_of(places)) * (recipe.min_size == 1)
        late = labels_of_isolated(places[~is_late], len(units), alone, ran)[unit_of]
        places, opened_late = repaired(places.masked_scatter(is_late, late), ~is_late)
        places, opened = _without_gaps(places, known), opened + opened_late
    _warn_of_lost_clusters(recipe, places, len(before[before != UNKNOWN].unique()))

    k = outcome.k if recipe.k else max(count_of(places), 1)
    evidence = outcome.evidence and replace(outcome.evidence, adjusted=k - outcome.k)
    may_be_given = constraints.largest_source <= k <= count_of(constraints.units)
    repeats = bool(recipe.k) or (may_be_given and k == outcome.k and not opened)
    names = None
    if known is not None:
        places, names = in_order_of_names(places, known.with_new(k), known)
    return replace(
        outcome,
        evidence=evidence,
        places=places,
        k=k,
        names=names,
        moved=moved,
        repeats_at_k=repeats,
    )


def _by_falling_size(labels: Tensor, pinned: Tensor | None) -> Tensor:
    return Labelling.unrefined(labels[None], labels[None]).numbered(None, pinned).labels[0]


def _without_gaps(places: Tensor, known: Groups | None) -> Tensor:
    """The clusters keep their order, and the known groups their numbers."""
    kept = torch.arange(-1, 0 if known is None else len(known.names), device=places.device)
    return torch.searchsorted(torch.cat([kept, places]).unique(), places) - 1


def _warn_of_lost_clusters(recipe: Recipe, places: Tensor, before: int) -> None:
    found = len(places[places != UNKNOWN].unique())
    if recipe.k and found < min(before, recipe.k) and not recipe.searches:
        cause = "the constraints emptied the others."
        if recipe.min_size > 1:
            cause = (
                f"the others had under min_size={recipe.min_size} nodes. Lower that to keep them."
            )
        warn(f"Only {found} of the {recipe.k} clusters are left: {cause}")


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
