"""The SPONGE objective on soft assignments."""

from typing import Any

import torch
from torch import Tensor

from torchsponge.graph import matrix_of, merged_stack, warn_of_disagreements
from torchsponge.linalg import DenseMatrix, Matrix, refuse_tangents
from torchsponge.nn.inputs import LayerInput, layer_input, warn_of_zero_weights, zero_padding
from torchsponge.nn.tracing import Graph, run_task
from torchsponge.option_types import Symmetrize
from torchsponge.spectral import Taus, sponge_objective
from torchsponge.support.checks import positive_number
from torchsponge.support.docstrings import documented

# A cluster with less of a graph's volume counts as empty. Its own ratio's gradient would overflow.
_LEAST_VOLUME = 1e-15


@documented()
def sponge_loss(
    assignments: Tensor,
    adj: Any,
    *,
    tau_pos: Tensor | float = 1.0,
    tau_neg: Tensor | float = 1.0,
    batch: Tensor | None = None,
    symmetrize: Symmetrize = "mean",
    mask: Tensor | None = None,
) -> Tensor:
    """Σ (cut⁺ + τ⁻vol⁻) / (cut⁻ + τ⁺vol⁺) over clusters, averaged over the graphs of a batch.

    Cuts and volumes are their expectations when each node draws its cluster from its row. So
    one-hot rows give the discrete objective, and uniform rows earn nothing. An empty cluster costs
    as much as one with a vanishing share of every node.

    Args:
        assignments: [n, k], rows of probabilities, such as a softmax gives. For a dense batch
            [graphs, n, n], they may be [graphs, n, k].
        adj: Any graph that `as_graph` takes, `(edge_index, edge_weight)` included.
        tau_pos: τ⁺: a positive number, or a tensor to differentiate by.
        tau_neg: τ⁻, likewise.
        batch: [n], each node's graph, if `adj` does not carry it.
        symmetrize: A pair's weight is the `"mean"` or the `"sum"` of its two directions.
        mask: [graphs, n], for a dense batch. It is false for padding, which may hold anything.

    References:
        Cucuringu, Davies, Glielmo and Tyagi, AISTATS 2019. https://arxiv.org/abs/1904.08575

    Examples:
        >>> sponge_loss(torch.eye(2), [[0, -1], [-1, 0]])
        tensor(2.)
    """
    if not isinstance(assignments, Tensor) or assignments.ndim not in (2, 3):
        raise ValueError(
            "assignments must be a tensor [n, k]. For hard labels, pass one_hot(labels, k)."
        )

    def output(_: list[int], dtype: torch.dtype) -> tuple[list[int], torch.dtype]:
        return [], torch.promote_types(assignments.dtype, dtype)

    graph = {"adj": adj, "batch": batch, "mask": mask, "symmetrize": symmetrize}
    return run_task("loss", output, graph, assignments=assignments, taus=(tau_pos, tau_neg))


def expected_objective(graph: Graph, assignments: Tensor, taus: Taus) -> Tensor:
    """The task of `sponge_loss`."""
    for name, tau in zip(("tau_pos", "tau_neg"), taus, strict=True):
        positive_number(name, tau.item() if isinstance(tau, Tensor) else tau)
    refuse_tangents(assignments, *taus)
    given = _graph_for(assignments, graph)
    soft = _checked_rows(assignments, given.mask)
    soft = soft.to(torch.promote_types(soft.dtype, given.weight.dtype))
    matrix = _matrix_of(given, soft.dtype)
    soft = soft.reshape(matrix.graphs, matrix.size, soft.shape[-1])

    def per_graph(rows: Tensor) -> Tensor:
        if given.batch is None or given.is_stack:
            return rows.sum(1)
        totals = rows.new_zeros(int(given.batch.max()) + 1, rows.shape[2])
        return totals.index_add(0, given.batch, rows[0])

    cuts, volumes = [], []
    for part in (matrix.positive, matrix.negative):
        cuts.append(per_graph(soft * part.product(1 - soft)))
        volumes.append(per_graph(soft * part.row_sums[..., None]))
    if not (volumes[0] + volumes[1]).any():
        warn_of_zero_weights(given)
    return sponge_objective(*_with_empty_clusters(cuts, volumes), *taus).mean()


def _graph_for(assignments: Tensor, graph: Graph) -> LayerInput:
    if assignments.ndim == 2 and graph["mask"] is None:
        return layer_input(**{**graph, "num_nodes": len(assignments)})
    adj, mask = graph["adj"], graph["mask"]
    if not isinstance(adj, Tensor) or adj.shape[:-1] != assignments.shape[:-1]:
        raise ValueError(
            "In a dense batch, assignments are [graphs, n, k] and adj is a tensor [graphs, n, n], "
            f"but the assignments have shape {list(assignments.shape)}, which does not fit adj."
        )
    if mask is None:
        mask = torch.ones(adj.shape[:-1], dtype=torch.bool, device=adj.device)
    return layer_input(**{**graph, "mask": mask})


def _checked_rows(assignments: Tensor, mask: Tensor | None) -> Tensor:
    rows = assignments.detach().float()
    rows = rows if mask is None else rows[mask]
    # Loose enough for a half-precision softmax.
    if not ((rows >= -1e-3).all() and ((rows.sum(-1) - 1).abs() < 0.03).all()):
        raise ValueError(
            "Each row of assignments must be probabilities that sum to 1. "
            "For logits, pass logits.softmax(dim=-1)."
        )
    return zero_padding(assignments, mask)


def _matrix_of(given: LayerInput, dtype: torch.dtype) -> Matrix:
    if not given.is_stack:
        return matrix_of(given.to_graph().to(dtype))
    matrices, disagreements = merged_stack(given.weight, given.symmetrize)
    warn_of_disagreements(disagreements)
    return DenseMatrix(matrices.to(dtype))


def _with_empty_clusters(
    cuts: list[Tensor], volumes: list[Tensor]
) -> tuple[tuple[Tensor, Tensor], tuple[Tensor, Tensor]]:
    """An even, vanishing share of all nodes has its graph's ratio of signs, and all of it is cut.

    Each list holds the two signs' [graphs, k].
    """
    positive, negative = (volume.sum(1, keepdim=True) for volume in volumes)
    is_empty = volumes[0] + volumes[1] <= _LEAST_VOLUME * (positive + negative)

    def filled(parts: list[Tensor]) -> tuple[Tensor, Tensor]:
        return positive.where(is_empty, parts[0]), negative.where(is_empty, parts[1])

    return filled(cuts), filled(volumes)
