"""Join graphs into one batch."""

from collections.abc import Iterable
from itertools import accumulate
from typing import Any

import torch
from torch import Tensor

from torchsponge.graph.convert import as_graph
from torchsponge.graph.signed_graph import SignedGraph
from torchsponge.linalg import breaks_the_graph


@breaks_the_graph
def collate(graphs: Iterable[Any]) -> SignedGraph:
    """Join graphs side by side; the `collate_fn` for a torch `DataLoader`.

    The result's `batch` [n] gives each node's graph. `x` and `y` are joined, and the labels in `y`
    keep their values, whether each node or each graph has one. Names, which may repeat between
    graphs, become `(graph, name)`.

    Args:
        graphs: Each in any form that `as_graph` takes, all on one device. Directions are kept
            only for a `SignedGraph` that is `directed`.

    Examples:
        >>> collate([[[0, 1], [1, 0]], [[0, -1], [-1, 0]]]).batch
        tensor([0, 0, 1, 1])
    """
    items = [as_graph(graph, directed=_is_directed(graph)) for graph in graphs]
    if not items:
        raise ValueError("collate got no graphs. Pass at least one.")
    if any(item.num_graphs > 1 for item in items):
        raise ValueError("collate got a batch among its graphs. Pass the single graphs.")
    if len({item.directed for item in items}) > 1:
        raise ValueError(
            "collate got both directed and undirected graphs. Pass each through as_graph first, "
            "all with directed=True or all without."
        )
    sizes = [item.num_nodes for item in items]
    starts = accumulate(sizes[:-1], initial=0)
    names = None
    if all(item.names is not None for item in items):
        names = tuple((i, name) for i, item in enumerate(items) for name in item.names or ())
    index = torch.cat([g.edge_index + s for g, s in zip(items, starts, strict=True)], 1)
    return items[0]._with(
        edge_index=index,
        edge_weight=torch.cat([item.edge_weight for item in items]),
        num_nodes=sum(sizes),
        names=names,
        x=_join(items, "x"),
        y=_join(items, "y"),
        batch=torch.repeat_interleave(items[0].edge_index.new_tensor(sizes)),
    )


def _is_directed(graph: Any) -> bool:
    return isinstance(graph, SignedGraph) and graph.directed


def _join(items: list[SignedGraph], field: str) -> Tensor | None:
    parts = [getattr(item, field) for item in items]
    shapes = {None if part is None else part.shape[1:] for part in parts}
    if len(shapes) > 1:
        raise ValueError(f"Give all graphs of a batch a {field} of the same width, or none.")
    if None in shapes:
        return None
    if sum(map(len, parts)) not in (len(items), sum(item.num_nodes for item in items)):
        raise ValueError(
            f"Give all graphs of a batch a {field} for each node, or all a single one."
        )
    if (layout := parts[0].layout) == torch.strided:
        return torch.cat([part.to_dense() for part in parts])
    return torch.cat([part.to_sparse_coo() for part in parts]).coalesce().to_sparse(layout=layout)
