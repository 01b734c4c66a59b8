"""The Lanczos iteration (1950), for a few steps, to bound the spectrum of a symmetric matrix."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True)
class Ends:
    """The ends of the spectrum of P - `shift` Q. `edge` is an estimate from above of the top.

    A lone eigenvalue far above the rest, as the constant vector of a mostly negative graph has,
    would stretch a polynomial's interval for nothing. It is split off as `outlier`.
    """

    shift: float
    lowest: float
    lowest_vector: Tensor
    edge: float
    outlier: Tensor | None = None
    outlier_value: float = 0.0

    def without_outlier(self, block: Tensor) -> Tensor:
        """Project the outlier's eigenvector out of `block`, in place."""
        if self.outlier is None:
            return block
        return block.addmm_(self.outlier, self.outlier.T @ block, alpha=-1)


def measure_ends(
    multiply: Callable[[Tensor], Tensor], shift: float, start: Tensor, steps: int
) -> Ends:
    """Estimate both ends of the spectrum of the matrix that `multiply` applies."""
    basis = start.new_empty(steps + 1, len(start))
    basis[0] = start[:, 0] / start.norm()
    tridiagonal = start.new_empty(2, steps)
    for step in range(steps):
        image, known = multiply(basis[step][:, None])[:, 0], basis[: step + 1]
        # Against all earlier vectors, or an outlier that has converged would come back as a ghost.
        overlaps = known @ image
        length = image.sub_(overlaps @ known).norm()
        tridiagonal[0, step], tridiagonal[1, step] = overlaps[-1], length
        torch.div(image, length, out=basis[step + 1])
    alphas, betas = _until_breakdown(*tridiagonal.tolist())
    diagonal, below = torch.tensor([alphas, betas], dtype=torch.float64, device="cpu")
    ritz, mixtures = torch.linalg.eigh(diagonal.diag() + below[:-1].diag(-1))
    vectors = mixtures[:, [0, -1]].T.to(start) @ basis[: len(ritz)]
    bottom, top = (vector[:, None] / vector.norm() for vector in vectors)

    # The Ritz values move outwards by at most about their residuals.
    values, margins = torch.stack([ritz, betas[-1] * mixtures[-1].abs()]).tolist()
    slack = 0.01 * (max(map(abs, values)) + 1e-30)
    edges = [max(v + margin + slack, slack) for v, margin in zip(values, margins, strict=True)]
    if len(edges) > 2 and edges[-2] < 0.7 * edges[-1] and margins[-1] < 0.05 * edges[-2]:
        return Ends(shift, values[0], bottom, edges[-2], top, edges[-1])
    return Ends(shift, values[0], bottom, max(edges[-2:]))


def _until_breakdown(alphas: list[float], betas: list[float]) -> tuple[list[float], list[float]]:
    """Drop the steps after one that adds next to nothing, since those are rounding."""
    for steps in range(1, len(betas)):
        if not betas[steps - 1] > 1e-5 * max(map(abs, alphas[:steps] + betas[:steps])):
            return alphas[:steps], betas[:steps]
    return alphas, betas
