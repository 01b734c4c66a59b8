"""The operator: a pair of sparse symmetric matrices (P, Q) on one pattern."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torchsponge.linalg.matrices.sparse import Pattern
from torchsponge.linalg.tall import column_norms


@dataclass(frozen=True)
class Symmetric:
    """diag(`diagonal`) - diag(`scale`) A diag(`scale`), where A holds `values` on a pattern.

    The factors stay apart, so that normalizing a matrix costs O(n) and not a pass over its
    entries. `diagonal` and `scale` are float64 [n]. No `values` means a diagonal matrix.
    """

    diagonal: Tensor
    values: Tensor | None = None
    scale: Tensor | None = None

    def rescaled(self, scale: Tensor) -> "Symmetric":
        """diag(`scale`) @ self @ diag(`scale`)."""
        combined = scale if self.scale is None else scale * self.scale
        return Symmetric(self.diagonal * scale * scale, self.values, combined)

    def times(self, pattern: Pattern, block: Tensor) -> Tensor:
        """The differentiable product with `block` [n, m]."""
        product = self.diagonal.to(block.dtype)[:, None] * block
        if self.values is None:
            return product
        scale = 1.0 if self.scale is None else self.scale.to(block.dtype)[:, None]
        return product - scale * pattern.product(self.values.to(block.dtype), scale * block)


@dataclass(frozen=True)
class Pencil:
    """The problem P v = λ Q v. Q is positive definite, or else Q and P + Q are semi-definite.

    The matrices are block diagonal, with `blocks` independent problems of equal size.
    """

    pattern: Pattern
    p: Symmetric
    q: Symmetric
    dtype: torch.dtype
    blocks: int = 1

    @property
    def block_size(self) -> int:
        return self.pattern.size // self.blocks

    @property
    def requires_grad(self) -> bool:
        parts = (*vars(self.p).values(), *vars(self.q).values())
        return any(part is not None and part.requires_grad for part in parts)


class Balanced:
    """A pencil scaled to entries of order one: P' = S P S / `unit` and Q' = S Q S.

    This is Jacobi preconditioning, and it makes every tolerance blind to the units of the
    weights. The eigenpairs of the original are (`unit` λ', S v').
    """

    def __init__(self, pencil: Pencil) -> None:
        p_size = pencil.p.diagonal.abs().view(pencil.blocks, -1)
        q_size = pencil.q.diagonal.view(pencil.blocks, -1)
        unit = p_size.mean(1, keepdim=True) / q_size.mean(1, keepdim=True)
        self.unit = unit.where(unit > 0, self._entry_size(pencil) / q_size.mean(1, keepdim=True))
        self.scale = (q_size + p_size / self.unit).rsqrt()
        self.p = pencil.p.rescaled((self.scale * self.unit.rsqrt()).flatten())
        self.q = pencil.q.rescaled(self.scale.flatten())

    @staticmethod
    def _entry_size(pencil: Pencil) -> Tensor | float:
        """The unit for a P with an empty diagonal: its mean absolute row sum."""
        if pencil.p.values is None or pencil.p.diagonal.view(pencil.blocks, -1).any(1).all():
            return 1.0
        sums = pencil.pattern.row_sums(pencil.p.values.abs())
        return sums.double().view(pencil.blocks, -1).mean(1, keepdim=True)


@dataclass(frozen=True)
class Spread:
    """How large P - λQ is, as the root mean square of its row norms.

    That is the residual of a random unit vector, and so the yardstick for every residual and gap.
    The norms of P and Q would not serve: when P is nearly a multiple of Q, any vector would pass.

    Each field is [blocks, 1]. Around `centre`, spread² = `least` + `growth` (λ - `centre`)².
    """

    centre: Tensor
    least: Tensor
    growth: Tensor

    @classmethod
    def measure(cls, p_diagonal: Tensor, q_diagonal: Tensor, products: Tensor) -> "Spread":
        """`products` [3, blocks] holds the sums of P∘P, P∘Q and Q∘Q off the diagonal."""
        pp, pq, qq = products.double()[..., None] / p_diagonal.shape[1]
        growth = qq + q_diagonal.square().mean(1, keepdim=True)
        centre = (pq + (p_diagonal * q_diagonal).mean(1, keepdim=True)) / growth
        on_diagonal = (p_diagonal - centre * q_diagonal).square().mean(1, keepdim=True)
        off_diagonal = (pp - 2 * centre * pq + centre.square() * qq).clamp_min(0)
        return cls(centre, (on_diagonal + off_diagonal).clamp_min(1e-200), growth)

    def shifted(self, origin: float) -> "Spread":
        """The same measure for the pencil (P - `origin` Q, Q)."""
        return replace(self, centre=self.centre - origin)

    def at(self, values: Tensor) -> Tensor:
        return (self.least + self.growth * (values - self.centre).square()).sqrt()

    def gap_unit(self, values: Tensor) -> Tensor:
        """The spread in units of the eigenvalue."""
        return self.at(values) / self.growth.sqrt()

    def rounding(self, values: Tensor, dtype: torch.dtype) -> Tensor:
        """The relative residual that rounding alone causes; nothing smaller can be certified."""
        size = self.at(torch.zeros_like(values)) + values.abs() * self.growth.sqrt()
        return 8 * torch.finfo(dtype).eps * size / self.at(values)

    def relative(self, values: Tensor, vectors: Tensor, residuals: Tensor) -> Tensor:
        """‖Pv - λQv‖ / (‖v‖ spread) for each column, as [blocks, m]."""
        return column_norms(residuals) / column_norms(vectors).clamp_min(1e-30) / self.at(values)
