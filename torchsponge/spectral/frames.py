"""Orthogonal Procrustes alignment of an embedding to a reference frame.

Eigenvectors Z are defined only up to a rotation. For a frame R and the overlap C = ZᵀR, the rows
Z (CCᵀ)^(-1/2) C are those nearest to R among all rotations of Z, so they don't depend on Z's basis.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsponge.linalg import first_order_only, full_precision
from torchsponge.spectral.grouping import Grouping

# The steady frame has so many columns for each eigenvector. What a change of the graph adds to the
# embedding then points mostly along columns that a trained model does not read.
COLUMNS_PER_VECTOR = 8
# A singular value of the overlap below this share of the largest is rounding.
_RANK_TOLERANCE = 1e-5
# The constants of the generator SplitMix64.
_STEP, _LAST_SHIFT = np.uint64(0x9E3779B97F4A7C15), np.uint64(31)
_ROUNDS = (
    (np.uint64(30), np.uint64(0xBF58476D1CE4E5B9)),
    (np.uint64(27), np.uint64(0x94D049BB133111EB)),
)


def steady_frame(ids: Tensor, dim: int) -> Tensor:
    """Noise [..., 8 dim] of odd numbers from -127 to 127, set by the id and the column alone.

    Trained models depend on every value, so this is a stored format. It is computed on the host, in
    unsigned integers, whose overflow is the same everywhere.
    """
    states = _scramble(ids.cpu().numpy().astype(np.uint64))
    steps = np.arange(1, dim + 1, dtype=np.uint64) * _STEP
    words = _scramble(states[..., None] + steps)
    # Each byte of a word is a column, the lowest first.
    columns = words.astype("<u8", copy=False).view(np.int8)
    return torch.from_numpy(columns | 1).to(ids.device)


def _scramble(words: np.ndarray) -> np.ndarray:
    """A one-to-one hash of 64-bit words, in place."""
    for shift, factor in _ROUNDS:
        words ^= words >> shift
        words *= factor
    words ^= words >> _LAST_SHIFT
    return words


def in_frame(rows: Tensor, frame: Tensor) -> Tensor:
    """Each graph's `rows` [graphs, size, dim], turned towards its `frame` [graphs, size, m].

    The result has the frame's shape. It loses those directions of the rows that the frame lacks.
    """
    return _Procrustes.apply(rows, frame.to(rows.dtype))


def in_frames(rows: Tensor, grouping: Grouping, frames: list[Tensor]) -> Tensor:
    """`in_frame` for the `rows` [n, dim] of a whole batch, with a frame for each of its groups."""
    return grouping.join(list(map(in_frame, grouping.split(rows), frames)))


class _Procrustes(torch.autograd.Function):
    """With C = U Σ Vᵀ, the result is Z U Vᵀ.

    Autograd's rule for the decomposition divides by differences of singular values, which are zero
    at ties and faded columns. That of the polar factor U Vᵀ divides only by their sums.
    """

    @staticmethod
    def forward(ctx: Any, rows: Tensor, frame: Tensor) -> Tensor:
        overlap = rows.mT.bmm(frame).double()
        squares, left = torch.linalg.eigh(overlap.bmm(overlap.mT))
        is_rounding = squares <= _RANK_TOLERANCE**2 * squares[:, -1:]
        inverses = squares.rsqrt().masked_fill_(is_rounding, 0)[..., None]
        right = left.mT.bmm(overlap).mul_(inverses)  # Vᵀ, with zero rows beyond the rank
        polar = left.bmm(right).to(rows.dtype)
        ctx.save_for_backward(rows, frame)
        ctx.parts = polar, left, right, inverses, squares[..., None] * inverses
        return rows.bmm(polar)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        (rows, frame), (polar, left, right, inverses, strengths) = ctx.saved_tensors, ctx.parts
        with torch.no_grad(), full_precision():
            by_polar = left.mT.bmm(rows.mT.bmm(grad).double())
            inside = by_polar.bmm(right.mT)
            sums = strengths + strengths.mT
            turn = ((inside - inside.mT) / sums).masked_fill(sums == 0, 0)
            outside = (by_polar - inside.bmm(right)) * inverses
            by_overlap = left.bmm(outside.baddbmm(turn, right)).to(rows.dtype)
            by_rows = grad.bmm(polar.mT).baddbmm(frame, by_overlap.mT)
            by_frame = rows.bmm(by_overlap) if ctx.needs_input_grad[1] else None
        return first_order_only((by_rows, by_frame), (grad, rows, frame))
