"""The discrete objective that SPONGE relaxes, shared by the quality report and the loss."""

import torch
from torch import Tensor


def sum_of_ratios(numerators: Tensor, denominators: Tensor) -> Tensor:
    """Sum over the last axis. An empty cluster's 0/0 counts as 0, with a finite gradient."""
    defined = denominators > 0
    ratios = numerators / denominators.where(defined, 1)
    return ratios.masked_fill(~defined & (numerators > 0), torch.inf).sum(-1)


def sponge_objective(
    cuts: tuple[Tensor, Tensor],
    volumes: tuple[Tensor, Tensor],
    tau_pos: Tensor | float,
    tau_neg: Tensor | float,
) -> Tensor:
    """Σ (cut⁺ + τ⁻vol⁻) / (cut⁻ + τ⁺vol⁺) over clusters, from (positive, negative) pairs."""
    return sum_of_ratios(cuts[0] + tau_neg * volumes[1], cuts[1] + tau_pos * volumes[0])
