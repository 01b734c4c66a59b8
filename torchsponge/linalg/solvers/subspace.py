"""The Rayleigh-Ritz step of LOBPCG, on an orthonormal basis (Hetmaniuk and Lehoucq 2006).

The space holds the current vectors X and the directions D of the last step. Each step adds new
columns W. Only those are multiplied by P and Q; the other images follow by recombination.
The small matrices stay on the host, where a factorization does not stall a GPU.
"""

import torch
from torch import Tensor

from torchsponge.linalg.matrices.operator import Operator
from torchsponge.linalg.tall import column_dots, column_norms, inner_products

# A direction whose squared length falls below this share in orthogonalization is rounding.
_LEAST_STRENGTH = {torch.float32: 1e-4, torch.float64: 1e-9}
# So is one that still overlaps the basis this much afterwards.
_MOST_LEAK = 0.01


class Subspace:
    """A Q-orthonormal basis [X, D] with its images under P and Q."""

    values: Tensor  # float64 [width], the Ritz values of X
    highest: Tensor  # the highest Ritz value of the last step's whole space

    def __init__(self, operator: Operator, start: Tensor) -> None:
        self._operator, self.width = operator, start.shape[1]
        self._basis = self._p_basis = self._q_basis = self._spare = start[:, :0]
        self._projected = torch.zeros(0, 0, dtype=torch.float64, device="cpu")  # basisᵀ P basis
        self.extend(start)

    @property
    def vectors(self) -> Tensor:
        return self._basis[:, : self.width]

    @property
    def images(self) -> tuple[Tensor, Tensor]:
        return self._p_basis[:, : self.width], self._q_basis[:, : self.width]

    def residuals(self) -> Tensor:
        p_x, q_x = self.images
        return torch.addcmul(p_x, q_x, self.values.to(p_x.dtype), value=-1)

    def drift(self) -> Tensor:
        """Measure how far the vectors' Q-norms are from the 1 that the recurrences assume."""
        return (column_dots(self.vectors, self.images[1]) - 1).abs().max()

    def extend(self, new: Tensor) -> None:
        """Add the columns of `new`, which is overwritten. Then keep the best X, and its D."""
        old = self._basis.shape[1]
        if old:
            new = new.addmm_(self._basis, inner_products(self._q_basis, new).to(new), alpha=-1)
        p_new, q_new = self._operator.times(new)

        to_orthonormal = self._orthonormalizer(new, q_new)
        cross, inner = inner_products(self._p_basis, new).cpu(), inner_products(new, p_new).cpu()
        projected = torch.cat(
            [torch.cat([self._projected, cross], 1), torch.cat([cross.T, inner], 1)]
        )
        projected = to_orthonormal.T @ projected @ to_orthonormal
        if len(projected) < self.width:
            raise torch.linalg.LinAlgError("the starting block is rank deficient")

        values, ritz = torch.linalg.eigh((projected + projected.T) / 2)
        kept, rest = ritz[:, : self.width], ritz[:, self.width :]
        if old and rest.shape[1]:
            # D spans what the old X has outside the new one.
            kept = torch.cat([kept, rest @ torch.linalg.qr(rest[: self.width].T).Q], 1)
        values = values.to(new.device)
        self.values, self.highest = values[: self.width], values[-1]
        self._projected = kept.T @ projected @ kept

        from_old, from_new = (to_orthonormal @ kept).to(new).split([old, new.shape[1]])
        self._basis = self._recombine(self._basis, from_old, new, from_new)
        self._p_basis = self._recombine(self._p_basis, from_old, p_new, from_new)
        self._q_basis = self._recombine(self._q_basis, from_old, q_new, from_new)

    def _recombine(self, held: Tensor, from_held: Tensor, new: Tensor, from_new: Tensor) -> Tensor:
        """Combine two blocks into the memory of the last one replaced, as fresh is slow."""
        shape = len(new), from_new.shape[1]
        out = self._spare if self._spare.shape == shape else new.new_empty(*shape)
        self._spare = held
        return torch.mm(new, from_new, out=out).addmm_(held, from_held)

    def _orthonormalizer(self, new: Tensor, q_new: Tensor) -> Tensor:
        """Return T, such that [basis, new] T is Q-orthonormal. So small, float64 is free."""
        leak, gram = inner_products(self._q_basis, new).cpu(), inner_products(new, q_new).cpu()
        # The plain length counts too, or a null vector of Q would be scaled up from rounding.
        sizes = gram.diagonal() + 0.1 * column_norms(new).square().cpu()
        scale = sizes.rsqrt().where(sizes > 0, 0)
        strength, directions = torch.linalg.eigh((gram - leak.T @ leak) * scale * scale[:, None])
        whiten = scale[:, None] * directions * strength.rsqrt()
        sound = (strength > _LEAST_STRENGTH[new.dtype]) & (column_norms(leak @ whiten) < _MOST_LEAK)
        whiten, old = whiten[:, sound], len(leak)
        result = torch.block_diag(torch.eye(old, dtype=gram.dtype, device=gram.device), whiten)
        result[:old, old:] = -leak @ whiten
        return result
