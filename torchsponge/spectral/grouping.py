"""Cut a graph, or a batch, into the problems that are solved together.

Isolated nodes are left out. Each large graph is a problem of its own, and small graphs of equal
size share one.
"""

from dataclasses import dataclass
from itertools import groupby

import torch
from torch import Tensor

from torchsponge.linalg.matrices.sparse import Pattern
from torchsponge.linalg.solve import SolverOptions

# Dense entries in one group, which bounds its memory.
_GROUP_ENTRIES = 2**22


@dataclass(frozen=True)
class Group:
    nodes: Tensor  # [blocks * size], in the numbering of the whole
    pattern: Pattern
    blocks: int


class Grouping:
    """The groups for one canonical `edge_index`. It holds no weights, so a layer can keep it."""

    def __init__(
        self,
        edge_index: Tensor,
        num_nodes: int,
        batch: Tensor | None,
        count: int,
        solving: SolverOptions,
    ) -> None:
        self.num_nodes = num_nodes
        whole = Pattern(edge_index, num_nodes)
        nodes = whole.counts.nonzero().squeeze(1)
        self._entry_order: Tensor | None = None
        shapes = [(1, len(nodes))] if len(nodes) else []
        if batch is not None and len(nodes):
            nodes, shapes = _arrange(nodes, batch[nodes], whole.counts[nodes], count, solving)
        in_order = batch is None or bool((nodes.diff() > 0).all())
        if in_order and len(nodes) == num_nodes and len(shapes) == 1:
            self.groups = [Group(nodes, whole, shapes[0][0])]
            return

        position = nodes.new_empty(num_nodes)
        position[nodes] = torch.arange(len(nodes), device=nodes.device)
        index = position.index_select(0, edge_index.flatten()).view(2, -1)
        if not in_order:
            # Nodes keep their order within a graph, so the columns stay sorted.
            self._entry_order = index[0].argsort(stable=True)
            index = index.index_select(1, self._entry_order)
        members = nodes.split([blocks * size for blocks, size in shapes])
        pieces = index.split([int(whole.counts[part].sum()) for part in members], 1)
        self.groups = [
            Group(part, Pattern(piece.sub_(position[part[0]]), len(part)), blocks)
            for part, piece, (blocks, _) in zip(members, pieces, shapes, strict=True)
        ]

    def split(self, edge_weight: Tensor) -> tuple[Tensor, ...]:
        """Each group's weights."""
        if self._entry_order is not None:
            edge_weight = edge_weight.index_select(0, self._entry_order)
        if len(self.groups) <= 1:
            return (edge_weight,) * len(self.groups)
        return edge_weight.split([len(group.pattern.row) for group in self.groups])

    def join(self, parts: list[Tensor]) -> Tensor:
        """One [blocks, size, m] tensor for each group, as [n, m] with zeros for isolated nodes."""
        rows = torch.cat([part.flatten(0, 1) for part in parts])
        if len(rows) == self.num_nodes and self._entry_order is None:
            return rows
        nodes = torch.cat([group.nodes for group in self.groups])
        return rows.new_zeros(self.num_nodes, rows.shape[1]).index_copy(0, nodes, rows)


def _arrange(
    nodes: Tensor, graph_of: Tensor, degrees: Tensor, count: int, solving: SolverOptions
) -> tuple[Tensor, list[tuple[int, int]]]:
    """Order `nodes` group by group, and give each group's (blocks, size)."""
    _, graph_of, sizes = graph_of.unique(return_inverse=True, return_counts=True)
    entries = torch.zeros_like(sizes).index_add_(0, graph_of, degrees)
    kinds = [
        (size, solving.goes_dense(size, stored, min(count, size)))
        for size, stored in zip(sizes.tolist(), entries.tolist(), strict=True)
    ]
    order = sorted(range(len(kinds)), key=kinds.__getitem__)
    shapes = []
    for (size, dense), members in groupby(kinds[graph] for graph in order):
        total, most = len(list(members)), max(1, _GROUP_ENTRIES // size**2) if dense else 1
        shapes += [(min(most, total - done), size) for done in range(0, total, most)]
    rank = sizes.new_tensor(order).argsort()
    return nodes[rank[graph_of].argsort(stable=True)], shapes
