"""The problem: a pair of symmetric matrices (P, Q), and the scale on which to judge answers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from torchsponge.linalg.matrices.base import Matrix
from torchsponge.linalg.tall import column_norms

_ORDINARY_Q_SHARE = 0.05


@dataclass(frozen=True)
class Symmetric:
    """diag(`diagonal`) - diag(`scale`) `matrix` diag(`scale`).

    The factors stay apart, so that normalizing a matrix costs O(n) and not a pass over its
    entries. `diagonal` and `scale` are float64 [graphs, size]. No `matrix` means a diagonal one.
    """

    diagonal: Tensor
    matrix: Matrix | None = None
    scale: Tensor | None = None

    def rescaled(self, scale: Tensor) -> "Symmetric":
        """diag(`scale`) @ self @ diag(`scale`)."""
        combined = scale if self.scale is None else scale * self.scale
        return Symmetric(self.diagonal * scale * scale, self.matrix, combined)

    def times(self, block: Tensor) -> Tensor:
        """The differentiable product with `block` [graphs, size, m]."""
        product = self.diagonal.to(block.dtype)[..., None] * block
        if self.matrix is None:
            return product
        if self.scale is None:
            return product - self.matrix.product(block)
        scale = self.scale.to(block.dtype)[..., None]
        return product - scale * self.matrix.product(scale * block)

    @property
    def factors(self) -> tuple[Tensor, Tensor | None, Tensor | None]:
        """What autograd may have recorded: the diagonal, the scale and the matrix's entries."""
        is_tracked = self.matrix is not None and self.matrix.tracks()
        return (
            self.diagonal,
            self.scale,
            self.matrix.entries if self.matrix and is_tracked else None,
        )

    def gradients(
        self, left: Tensor, right: Tensor, wanted: Sequence[bool]
    ) -> tuple[Tensor | None, Tensor | None, Tensor | None]:
        """Those of Σ `left` ∘ (self @ `right`) by the `wanted` ones of the `factors`."""
        by_diagonal = (left * right).sum(2) if wanted[0] else None
        if self.matrix is None:
            return by_diagonal, None, None
        by_scale = None
        if self.scale is not None:
            both = torch.cat([left, right], 2)
            scaled = both * self.scale.to(both.dtype)[..., None]
            if wanted[1]:
                swapped = torch.cat([right, left], 2)
                by_scale = (self.matrix.product(scaled) * swapped).sum(2).neg_()
            left, right = scaled.chunk(2, 2)
        return by_diagonal, by_scale, self.matrix.outer(-left, right) if wanted[2] else None


@dataclass(frozen=True)
class Pencil:
    """The problem P v = λ Q v. Q is positive definite, or else Q and P + Q are semi-definite.

    There is one for each graph of `source`, the matrix from which both were made.
    """

    source: Matrix
    p: Symmetric
    q: Symmetric
    dtype: torch.dtype

    @property
    def requires_grad(self) -> bool:
        factors = (self.p.diagonal, self.p.scale, self.q.diagonal, self.q.scale, self.source.values)
        return any(factor is not None and factor.requires_grad for factor in factors)

    def unit(self) -> Tensor:
        """[graphs, 1]: the size of P over that of Q, which is about the mean eigenvalue."""
        mean, matrix = self.source.mean, self.p.matrix
        p_mean = mean(self.p.diagonal.abs())
        if matrix is not None and not p_mean.all():
            # P has an empty diagonal, so its mean absolute row sum must serve.
            row_sums = matrix.positive.row_sums + matrix.negative.row_sums
            p_mean = p_mean.where(p_mean > 0, mean(row_sums))
        return p_mean / mean(self.q.diagonal)


class Balanced:
    """A pencil scaled to entries of order one: P' = S P S / `unit` and Q' = S Q S.

    This is Jacobi preconditioning, and it makes every tolerance blind to the units of the
    weights. The eigenpairs of the original are (`unit` λ', S v'). S is zero on padding.
    """

    def __init__(self, pencil: Pencil) -> None:
        self.source = source = pencil.source
        p_size, q_size = pencil.p.diagonal.abs(), pencil.q.diagonal
        self.unit = pencil.unit()
        self.scale = (q_size + p_size / self.unit).rsqrt()
        if source.present is not None:
            self.scale.masked_fill_(~source.present, 0)
        self.p = pencil.p.rescaled(self.scale * self.unit.rsqrt())
        self.q = pencil.q.rescaled(self.scale)


@dataclass(frozen=True)
class Spread:
    """How large P - λQ is, as the root mean square of its row norms.

    That is the residual of a random unit vector, and so the yardstick for every residual and gap.
    The norms of P and Q would not serve: when P is nearly a multiple of Q, any vector would pass.

    Each field is [graphs, 1], or a float after `on_host`, and the values must match.
    Around `centre`, spread² = `least` + `growth` (λ - `centre`)².
    """

    centre: Any
    least: Any
    growth: Any

    @classmethod
    def measure(cls, pencil: Balanced, products: Tensor) -> "Spread":
        """`products` [3, graphs] holds the sums of P∘P, P∘Q and Q∘Q off the diagonal."""
        p, q, mean = pencil.p.diagonal, pencil.q.diagonal, pencil.source.mean
        pp, pq, qq = products.double()[..., None] / pencil.source.sizes
        growth = qq + mean(q.square())
        centre = (pq + mean(p * q)) / growth
        on_diagonal = mean((p - centre * q).square())
        off_diagonal = (pp - 2 * centre * pq + centre.square() * qq).clamp_min(0)
        return cls(centre, (on_diagonal + off_diagonal).clamp_min(1e-200), growth)

    def shifted(self, origin: float) -> "Spread":
        """The same measure for the pencil (P - `origin` Q, Q)."""
        return replace(self, centre=self.centre - origin)

    def on_host(self) -> "Spread":
        """For a single graph, in floats."""
        return Spread(*torch.cat([self.centre, self.least, self.growth]).flatten().tolist())

    def at(self, values: Any) -> Any:
        offset = values - self.centre
        return (self.least + self.growth * offset * offset) ** 0.5

    def gap_unit(self, values: Any) -> Any:
        """The spread in units of the eigenvalue."""
        return self.at(values) / self.growth**0.5

    def rounding(self, values: Any, dtype: torch.dtype) -> Any:
        """The relative residual that rounding alone causes; nothing smaller can be certified."""
        size = self.at(0) + abs(values) * self.growth**0.5
        return 8 * torch.finfo(dtype).eps * size / self.at(values)

    def leverage(self, lengths: Any) -> Any:
        """The factor, at least 1, by which to enlarge the residuals of Q-unit vectors this long.

        Where Q all but annihilates a vector, a tiny residual still leaves its eigenvalue far off.
        """
        return (_ORDINARY_Q_SHARE * lengths**2 * self.growth**0.5).clip(min=1)

    def relative(self, values: Tensor, vectors: Tensor, residuals: Tensor) -> Tensor:
        """‖Pv - λQv‖ / (‖v‖ spread) for each column, as [graphs, m]."""
        return column_norms(residuals) / column_norms(vectors).clamp_min(1e-30) / self.at(values)
