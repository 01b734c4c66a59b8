"""The SPONGE objective on soft assignments."""

from typing import Any

import torch
from torch import Tensor

from torchsponge.graph.signed_graph import matrix_of, weights_of
from torchsponge.linalg.first_order import refuse_tangents
from torchsponge.linalg.uncompiled import uncompiled
from torchsponge.nn.functional_bridge import with_plain_tensors
from torchsponge.nn.inputs import LayerInput, layer_input
from torchsponge.option_types import Symmetrize
from torchsponge.spectral.objective import sponge_objective
from torchsponge.support.checks import positive_number
from torchsponge.support.docstrings import documented


@documented()
@uncompiled
def sponge_loss(
    assignments: Tensor,
    adj: Any,
    *,
    tau_pos: Tensor | float = 1.0,
    tau_neg: Tensor | float = 1.0,
    batch: Tensor | None = None,
    symmetrize: Symmetrize = "mean",
) -> Tensor:
    """Σ (cut⁺ + τ⁻vol⁻) / (cut⁻ + τ⁺vol⁺) over clusters, averaged over the graphs of a batch.

    Cuts and volumes are their expectations when each node draws its cluster from its row. So
    one-hot rows give the discrete objective, and uniform rows earn nothing.

    Args:
        assignments: [n, k], rows of probabilities, such as a softmax gives.
        adj: Any graph that `as_graph` takes, `(edge_index, edge_weight)` included.
        tau_pos: τ⁺: a positive number, or a tensor to differentiate by.
        tau_neg: τ⁻, likewise.
        batch: [n], each node's graph, if `adj` does not carry it.
        symmetrize: A pair's weight is the `"mean"` or the `"sum"` of its two directions.

    References:
        Cucuringu, Davies, Glielmo and Tyagi, AISTATS 2019. https://arxiv.org/abs/1904.08575

    Examples:
        >>> sponge_loss(torch.eye(2), [[0, -1], [-1, 0]])
        tensor(2.)
    """
    _check_assignments(assignments)
    for name, tau in (("tau_pos", tau_pos), ("tau_neg", tau_neg)):
        positive_number(name, tau.item() if isinstance(tau, Tensor) else tau)
    given = layer_input(adj, None, len(assignments), batch, symmetrize)
    refuse_tangents(assignments, tau_pos, tau_neg)
    return with_plain_tensors(_loss, assignments, tau_pos, tau_neg, *vars(given).values())[0]


def _loss(
    assignments: Tensor, tau_pos: Tensor | float, tau_neg: Tensor | float, *given: Any
) -> tuple[Tensor]:
    graph = LayerInput(*given).to_graph()
    dtype = torch.promote_types(assignments.dtype, weights_of(graph).dtype)
    soft, matrix = assignments.to(dtype), matrix_of(graph.to(dtype))

    def per_graph(rows: Tensor) -> Tensor:
        if graph.batch is None:
            return rows.sum(0, keepdim=True)
        return rows.new_zeros(graph.num_graphs, rows.shape[1]).index_add(0, graph.batch, rows)

    signs = matrix.positive, matrix.negative
    cut_pos, cut_neg = (per_graph(soft * part.product(1 - soft[None])[0]) for part in signs)
    vol_pos, vol_neg = (per_graph(soft * part.row_sums.T) for part in signs)
    return (sponge_objective((cut_pos, cut_neg), (vol_pos, vol_neg), tau_pos, tau_neg).mean(),)


def _check_assignments(assignments: Tensor) -> None:
    if not isinstance(assignments, Tensor) or assignments.ndim != 2:
        raise ValueError(
            "assignments must be a tensor [n, k]. For hard labels, pass one_hot(labels, k)."
        )
    rows = assignments.detach().float()
    # Loose enough for a half-precision softmax.
    if not ((rows >= -1e-3).all() and ((rows.sum(1) - 1).abs() < 0.03).all()):
        raise ValueError(
            "Each row of assignments must be probabilities that sum to 1. "
            "For logits, pass logits.softmax(dim=1)."
        )
