"""The layers' differentiable spectral embedding (SPONGE: Cucuringu et al. 2019), of any batch."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsponge.diagnostics import warn
from torchsponge.linalg import Eigenpairs, Matrix, SolverOptions
from torchsponge.spectral.alignment import align
from torchsponge.spectral.eigen import Taus, solve_matrix
from torchsponge.spectral.grouping import Grouping
from torchsponge.spectral.options import SpectralOptions
from torchsponge.spectral.points import make_points
from torchsponge.spectral.stages import EXTRA_VECTORS, solving_for_labels, vectors_needed
from torchsponge.spectral.weights import Weights

# The gradient grows as 1 / gap. Below this gap it is mostly that of two vectors about to swap.
_NARROW_GAP = 1e-3


class Embedded(NamedTuple):
    """A layer's rows, with what it keeps for its next call."""

    rows: Tensor  # [n, dim]
    basis: Tensor | None  # of a warm call: the detached vectors that they were scaled from
    gap: float  # the narrowest of the batch; see `Eigenpairs.gap_after`


def embed(
    grouping: Grouping,
    weight: Tensor,
    dim: int,
    options: SpectralOptions,
    *,
    taus: Taus | None = None,
    previous: Tensor | None = None,
    warm: bool = False,
) -> Embedded:
    """Embed each graph of the `grouping` in `dim` columns, under autograd.

    A `warm` call starts from the `previous` basis, and its result keeps to it. Without such a basis
    it still records the same operations, as gradient checkpointing demands.
    """
    if not grouping.groups:
        zeros = zero_with_history(weight, taus).repeat(grouping.num_nodes, dim)
        return Embedded(zeros, zeros.detach() if warm else None, math.inf)
    rows, bases, has_tie, gap = [], [], False, math.inf
    for group, matrix in zip(grouping.groups, grouping.matrices(weight), strict=True):
        start = None if previous is None else group.gather(previous)
        pairs, k, width = solve_for_layer(matrix, dim, options, taus, start)
        has_tie |= bool(pairs.is_flat().any() if options.gap_weighting else pairs.ties()[1].any())
        gap = min(gap, float(pairs.gap_after(width).min()))
        turn = partial(_aligned, start) if warm else None
        points, vectors = make_points(pairs, matrix.sizes, options, k, width, turn)
        if warm:
            bases.append(_widened(vectors.detach(), dim, weight.dtype))
        rows.append(_widened(points, dim, weight.dtype))
    if has_tie:
        _warn_of_tie(grouping, dim, first=1 if options.gap_weighting else dim)
    elif gap < _NARROW_GAP and rows[0].requires_grad and not options.gap_weighting:
        _warn_of_narrow_gap(grouping, dim)
    return Embedded(grouping.join(rows), grouping.join(bases) if warm else None, gap)


def _aligned(start: Tensor | None, vectors: Tensor) -> Tensor:
    return align(vectors, vectors.detach() if start is None else start[..., : vectors.shape[2]])


def _widened(vectors: Tensor, dim: int, dtype: torch.dtype) -> Tensor:
    missing = dim - vectors.shape[2]
    return (pad(vectors, (0, missing)) if missing else vectors).to(dtype).contiguous()


def zero_with_history(weight: Tensor, taus: Taus | None) -> Tensor:
    """Return a zero that depends on the inputs, so that a graph without edges still trains."""
    return 0 * (weight.sum() + sum(taus or ())).to(weight.dtype)


def solve_for_layer(
    matrix: Matrix,
    dim: int,
    options: SpectralOptions,
    taus: Taus | None = None,
    start: Tensor | None = None,
) -> tuple[Eigenpairs, int, int]:
    """Solve for an embedding of `dim` columns. Return the pairs, its k, and the width it gets."""
    k = max(dim - EXTRA_VECTORS, 1)
    weights = Weights.prepare(matrix, options.clip, options.balance)
    if not options.gap_weighting:
        pairs = solve_matrix(weights.balanced, dim, options, taus=taus, start=start)
        return pairs, k, pairs.vectors.shape[2]
    pairs, width = _solve_with_next(weights, k, dim, options, taus, start)
    # In this order of entries the rows round alike, with autograd and without.
    return replace(pairs, vectors=pairs.vectors.contiguous()), k, width


def _solve_with_next(
    weights: Weights,
    k: int,
    dim: int,
    options: SpectralOptions,
    taus: Taus | None,
    start: Tensor | None,
) -> tuple[Eigenpairs, int]:
    """Solve up to the first pair that is left out, and say how many the embedding takes."""
    width = min(dim, weights.given.size)
    if weights.is_large:
        # Which vectors a large graph does without is settled by the clustering's own solve.
        needed = int(vectors_needed(weights, k))
        settling, is_enough = options, weights.given.values.dtype != torch.float64
        if options.steady:
            settling, start = replace(options, solving=SolverOptions()), None
            is_enough &= replace(options.solving, seed=0) == settling.solving
        settling = solving_for_labels(weights, settling)
        pairs = solve_matrix(
            weights.balanced, dim + 1, settling, taus=taus, start=start, required=needed
        )
        width, start = min(dim, pairs.vectors.shape[2]), pairs.vectors
        if is_enough:
            return pairs, width
    return solve_matrix(weights.balanced, width + 1, options, taus=taus, start=start), width


def _where(grouping: Grouping) -> str:
    is_single = sum(len(group.members) for group in grouping.groups) == 1
    return "" if is_single else " in part of the batch"


def _warn_of_tie(grouping: Grouping, dim: int, first: int) -> None:
    warn(
        f"Eigenvalues {first} and {dim + 1} tie{_where(grouping)}, so dim={dim} keeps an arbitrary "
        "part of a repeated eigenvalue's space, and the gradient is approximate. Choose another "
        "dim."
    )


def _warn_of_narrow_gap(grouping: Grouping, dim: int) -> None:
    # Without the gap's value, Python shows this once, and not at every step.
    warn(
        f"Eigenvalues {dim} and {dim + 1} nearly tie{_where(grouping)}, so the gradient at "
        f"dim={dim} is huge and erratic. Choose a dim with a wider gap, which SPONGEEmbedding's "
        "attribute gap shows, or use for_clusters(k)."
    )
