"""Locate the two ends of a symmetric matrix's spectrum, by a few Lanczos steps."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torchsponge.linalg.matrices.full_pattern import FullPattern

_STEPS = 8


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
        """Project `block`, in place."""
        if self.outlier is None:
            return block
        return block.addmm_(self.outlier, self.outlier.T @ block, alpha=-1)


def measure_ends(pattern: FullPattern, values: Tensor, shift: float, start: Tensor) -> Ends:
    basis = start.new_empty(_STEPS + 1, len(start))
    basis[0] = start[:, 0] / start.norm()
    alphas: list[float] = []
    betas: list[float] = []
    for step in range(_STEPS):
        image, known = pattern.product(values, basis[step][:, None])[:, 0], basis[: step + 1]
        # Against all earlier vectors, or an outlier that has converged would come back as a ghost.
        overlaps = known @ image
        alphas.append(float(overlaps[-1]))
        betas.append(float(image.sub_(overlaps @ known).norm()))
        if not betas[-1] > 1e-5 * max(map(abs, alphas + betas)):
            break
        torch.div(image, betas[-1], out=basis[step + 1])
    diagonal, below = torch.tensor([alphas, betas], dtype=torch.float64, device="cpu")
    ritz, mixtures = torch.linalg.eigh(diagonal.diag() + below[:-1].diag(-1))
    vectors = mixtures[:, [0, -1]].T.to(start) @ basis[: len(ritz)]
    bottom, top = (vector[:, None] / vector.norm() for vector in vectors)

    # The Ritz values move outwards by at most about their residuals.
    margins = betas[-1] * mixtures[-1].abs()
    size, lowest = float(ritz.abs().max()) + 1e-30, float(ritz[0])
    edges = (ritz + margins + 0.01 * size).clamp_min(0.01 * size).tolist()
    if len(edges) > 2 and edges[-2] < 0.7 * edges[-1] and margins[-1] < 0.05 * edges[-2]:
        return Ends(shift, lowest, bottom, edges[-2], top, edges[-1])
    return Ends(shift, lowest, bottom, max(edges[-2:]))
