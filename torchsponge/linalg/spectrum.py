"""The eigenpairs that a user gets."""

from dataclasses import dataclass

from torch import Tensor


@dataclass(frozen=True, repr=False, eq=False)
class Spectrum:
    """The smallest solutions of P v = λ Q v.

    Attributes:
        values: [m], ascending.
        vectors: [n, m], with VᵀQV = I. The largest entry of each column is positive.
        residuals: [m], the size of Pv - λQv relative to what a random vector would leave.
        iterations: Steps taken by an iterative solver; 0 for the dense one.
        converged: Whether every residual met the tolerance.
        solver: `"dense"` or `"lobpcg"`, followed by any retry or fallback that was needed.

    Examples:
        >>> from torchsponge import SPONGE
        >>> found = SPONGE(2).spectrum([[0, 1, -1], [1, 0, -1], [-1, -1, 0]], count=2)
        >>> found.values.shape, found.converged
        (torch.Size([2]), True)
    """

    values: Tensor
    vectors: Tensor
    residuals: Tensor
    iterations: int
    converged: bool
    solver: str

    def __repr__(self) -> str:
        values = ", ".join(f"{value:.6g}" for value in self.values[:8].tolist())
        return (
            f"Spectrum(values=[{values}{', ...' * (len(self.values) > 8)}], "
            f"converged={self.converged}, residual={float(self.residuals.max()):.1e}, "
            f"iterations={self.iterations}, solver={self.solver!r})"
        )
