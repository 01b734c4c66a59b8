"""The matrix of a single graph, and the errors for input that is a batch or has no edges."""

import torch
from torch import Tensor

from torchsponge.graph import SignedGraph
from torchsponge.linalg import Matrix, SolverOptions
from torchsponge.spectral.grouping import Grouping, group_graph


def single_matrix(graph: SignedGraph, solving: SolverOptions) -> tuple[Grouping, Matrix]:
    """Return the matrix of one graph's nodes with edges, and the grouping that leads back."""
    grouping, weight = group_graph(graph, solving)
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
