"""Cut a graph, or a batch, into the matrices that are solved together.

Isolated nodes are left out. Each large graph is a group of its own. Small graphs of similar size
are padded to one size and stacked, so that a few tensor operations serve them all.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import accumulate

import torch
from torch import Tensor

from torchsponge.graph import DENSE_FILL, SignedGraph, dense_of, pattern_of
from torchsponge.linalg import SMALL, DenseMatrix, Matrix, Pattern, SolverOptions, SparseMatrix

# Entries in one stack, which bounds its memory.
_STACK_ENTRIES = 2**20
# A stack may waste this share of its entries on padding, and as many more as a call's overhead
# is worth.
_PADDING_SHARE, _PADDING_ALLOWANCE = 0.2, 20_000


@dataclass(frozen=True)
class Group:
    nodes: Tensor  # in the numbering of the whole
    slots: Tensor | None  # where they stand among the [graphs * size] rows, if some are padding
    members: list[int]  # its graphs' numbers in the batch
    size: int
    entries: int  # its share of the weights' first axis
    matrix: Callable[[Tensor], Matrix]  # from the group's weights

    def gather(self, rows: Tensor) -> Tensor:
        """The group's part of `rows` [n, ...], as [graphs, size, ...]."""
        shape = len(self.members), self.size, *rows.shape[1:]
        rows = rows.index_select(0, self.nodes)
        if self.slots is not None:
            rows = rows.new_zeros(shape).flatten(0, 1).index_copy(0, self.slots, rows)
        return rows.view(shape)


@dataclass(frozen=True)
class Grouping:
    """It holds no weights, so a layer can keep it."""

    num_nodes: int
    groups: list[Group]
    entry_order: Tensor | None = None  # which puts a batch's entries group by group

    def matrices(self, weight: Tensor) -> list[Matrix]:
        if self.entry_order is not None:
            weight = weight.index_select(0, self.entry_order)
        several = len(self.groups) > 1
        parts = weight.split([group.entries for group in self.groups]) if several else (weight,)
        return [group.matrix(part) for group, part in zip(self.groups, parts, strict=False)]

    @property
    def _is_in_order(self) -> bool:
        """Whether the one group holds every node, in order and without padding."""
        return self.entry_order is None and len(self.groups[0].nodes) == self.num_nodes

    def split(self, rows: Tensor) -> list[Tensor]:
        """`rows` [n, ...] as one [graphs, size, ...] tensor for each group, with 0 for padding."""
        if self._is_in_order:
            return [rows.unflatten(0, (-1, self.groups[0].size))]
        return [group.gather(rows) for group in self.groups]

    def join(self, parts: list[Tensor]) -> Tensor:
        """One [graphs, size, ...] tensor for each group, as [n, ...] with 0 for isolated nodes."""
        if self._is_in_order:
            return parts[0].flatten(0, 1)
        pieces = [
            part.flatten(0, 1) if group.slots is None else part.flatten(0, 1)[group.slots]
            for group, part in zip(self.groups, parts, strict=True)
        ]
        rows, nodes = torch.cat(pieces), torch.cat([group.nodes for group in self.groups])
        return rows.new_zeros(self.num_nodes, *rows.shape[1:]).index_copy(0, nodes, rows)


def group_graph(
    graph: SignedGraph, solving: SolverOptions, may_stack: bool = True
) -> tuple[Grouping, Tensor]:
    """The grouping, and the weights that its `matrices` takes."""
    if (dense := dense_of(graph)) is None:
        batch = graph.batch if graph.num_graphs > 1 else None
        return group_edges(pattern_of(graph), batch, solving, may_stack), graph.edge_weight
    n = graph.num_nodes
    nodes = torch.arange(n, device=dense.device)
    # Nearly always, each node is tied to one of its two neighbours in the numbering.
    unsure = nodes[(dense[nodes, nodes.roll(1)] == 0) & (dense[nodes, nodes.roll(-1)] == 0)]
    if len(unsure) and not (has_edges := DenseMatrix(dense[None]).counts[0] > 0).all():
        nodes = nodes[has_edges]
        dense = dense[nodes[:, None], nodes]
    group = Group(nodes, None, [0], len(nodes), dense.numel(), lambda w: DenseMatrix(w[None]))
    return Grouping(n, [group] * bool(len(nodes))), dense


def group_edges(
    whole: Pattern, batch: Tensor | None, solving: SolverOptions, may_stack: bool = True
) -> Grouping:
    nodes, num_nodes = whole.counts.nonzero().squeeze(1), whole.size
    if not len(nodes):
        return Grouping(num_nodes, [])
    if batch is not None:
        return _group_batch(whole, nodes, batch[nodes], may_stack and solving.solver != "lobpcg")
    if len(nodes) < num_nodes:
        numbers = (whole.counts > 0).cumsum(0, dtype=torch.int32).sub_(1)
        offsets = torch.cat([whole.offsets[nodes], whole.offsets[-1:]])
        whole = Pattern(offsets, numbers.index_select(0, whole.columns))
    return Grouping(num_nodes, [_alone(nodes, 0, whole)])


def group_stack(has_edges: Tensor) -> Grouping:
    """For canonical weights [graphs, n, n] of small graphs. `has_edges` is [graphs, n]."""
    graphs, n = has_edges.shape
    sizes = has_edges.sum(1).tolist()
    stacks = [[graph for graph in stack if sizes[graph]] for stack in _stacks(sizes, True)]
    stacks = [stack for stack in stacks if stack]
    order = [graph for stack in stacks for graph in stack]
    groups = [_part_of_stack(has_edges, stack, [sizes[g] for g in stack]) for stack in stacks]
    if order == list(range(graphs)):
        return Grouping(graphs * n, groups)
    return Grouping(graphs * n, groups, has_edges.new_tensor(order, dtype=torch.int64))


def _part_of_stack(has_edges: Tensor, members: list[int], sizes: list[int]) -> Group:
    n, size = has_edges.shape[1], sizes[-1]
    numbers = has_edges.new_tensor(members, dtype=torch.int64)[:, None]
    if sizes[0] == n:
        nodes = numbers * n + torch.arange(n, device=numbers.device)
        return Group(nodes.flatten(), None, members, n, len(members), DenseMatrix)
    # Each graph's nodes with edges come first. The others serve as its padding.
    is_isolated, kept = (~has_edges[members]).byte().sort(dim=1, stable=True)
    present, kept = is_isolated[:, :size] == 0, kept[:, :size]
    is_padded = sizes[0] < size

    def matrix(weight: Tensor) -> Matrix:
        rows = weight.gather(1, kept[:, :, None].expand(-1, -1, n))
        values = rows.gather(2, kept[:, None].expand(-1, size, -1))
        return DenseMatrix(values, present if is_padded else None)

    slots = present.flatten().nonzero()[:, 0] if is_padded else None
    return Group((numbers * n + kept)[present], slots, members, size, len(members), matrix)


def _alone(nodes: Tensor, number: int, pattern: Pattern) -> Group:
    size, entries = pattern.size, len(pattern.columns)

    def matrix(weight: Tensor) -> Matrix:
        sparse = SparseMatrix(pattern, weight)
        is_dense = size > SMALL and entries >= DENSE_FILL * size**2
        return DenseMatrix(sparse.to_dense(weight.dtype)) if is_dense else sparse

    return Group(nodes, None, [number], size, entries, matrix)


def _stacked(cells: Tensor, present: Tensor, is_padded: bool, weight: Tensor) -> Matrix:
    graphs, size = present.shape
    values = weight.new_zeros(graphs * size * size).index_copy(0, cells, weight)
    return DenseMatrix(values.view(graphs, size, size), present if is_padded else None)


def _group_batch(whole: Pattern, nodes: Tensor, graph_of: Tensor, may_stack: bool) -> Grouping:
    numbers, graph_of, counts = graph_of.unique(return_inverse=True, return_counts=True)
    stored = torch.zeros_like(counts).index_add_(0, graph_of, whole.counts[nodes])
    names, sizes, entries = torch.stack([numbers, counts, stored]).tolist()
    stacks = _stacks(sizes, may_stack)

    # Each graph's rank in the new order, its group, and its first row within that group.
    places = {
        graph: (number, place * sizes[stack[-1]])
        for number, stack in enumerate(stacks)
        for place, graph in enumerate(stack)
    }
    ranks = {graph: rank for rank, graph in enumerate(places)}
    firsts = dict(zip(places, accumulate((sizes[g] for g in places), initial=0), strict=False))
    table = counts.new_tensor([(ranks[g], firsts[g], *places[g]) for g in range(len(sizes))])
    # Nodes keep their order within a graph, so the columns stay sorted.
    order = table[graph_of, 0].argsort(stable=True)
    nodes, (_, first, group_of, first_row) = nodes[order], table[graph_of[order]].T
    local = torch.arange(len(nodes), device=nodes.device) - first
    by_node = nodes.new_zeros(3, whole.size)
    by_node[:, nodes] = torch.stack([group_of, first_row + local, local])
    entry_order = by_node[0].int()[whole.row].argsort(stable=True)
    index = torch.stack([by_node[1][whole.row[entry_order]], by_node[2][whole.col[entry_order]]])

    groups = []
    node_parts = nodes.split([sum(sizes[g] for g in stack) for stack in stacks])
    entry_parts = index.split([sum(entries[g] for g in stack) for stack in stacks], 1)
    for stack, part, piece in zip(stacks, node_parts, entry_parts, strict=True):
        size, members = sizes[stack[-1]], [names[g] for g in stack]
        if len(stack) == 1:
            groups.append(_alone(part, members[0], Pattern.of_index(piece, size)))
            continue
        present = torch.arange(size, device=nodes.device) < counts[stack][:, None]
        is_padded = sizes[stack[0]] < size
        matrix = partial(_stacked, piece[1].add(piece[0], alpha=size), present, is_padded)
        slots = by_node[1][part] if is_padded else None
        groups.append(Group(part, slots, members, size, piece.shape[1], matrix))
    return Grouping(whole.size, groups, entry_order)


def _stacks(sizes: list[int], may_stack: bool) -> list[list[int]]:
    """The graphs of each group, by rising size."""
    stacks: list[list[int]] = []
    filled = 0
    for graph in sorted(range(len(sizes)), key=sizes.__getitem__):
        own = sizes[graph] ** 2
        padded = (len(stacks[-1]) + 1) * own if stacks else _STACK_ENTRIES + 1
        allowed = min((1 + _PADDING_SHARE) * (filled + own) + _PADDING_ALLOWANCE, _STACK_ENTRIES)
        if may_stack and padded <= allowed and sizes[graph] <= SMALL:
            stacks[-1].append(graph)
            filled += own
        else:
            stacks.append([graph])
            filled = own
    return stacks
