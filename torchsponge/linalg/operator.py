"""A balanced pencil assembled as CSR arrays, for the iterative solvers."""

import torch
from torch import Tensor

from torchsponge.linalg.pencil import Balanced, Spread, Symmetric
from torchsponge.linalg.sparse import Pattern, csr_product, csr_tensor


def _fill(values: Tensor) -> int:
    return int(values[:: 1 + len(values) // 4096].count_nonzero())


class Operator:
    """P and Q on one CSR pattern, so that P - σQ is one array and takes one product.

    The stored P is really P - `origin` Q, whose eigenvalues lie around zero. The vectors are the
    same, and float32 no longer spends its digits on a large common diagonal.
    """

    def __init__(self, pattern: Pattern, balanced: Balanced, dtype: torch.dtype) -> None:
        self.pattern = pattern.with_diagonal
        self.size, self.device, self.dtype = pattern.size, pattern.device, dtype
        self.p, self.q = self._off_diagonal(balanced.p), self._off_diagonal(balanced.q)
        products = torch.stack([self.p @ self.p, self.p @ self.q, self.q @ self.q])
        diagonals = balanced.p.diagonal, balanced.q.diagonal
        spread = Spread.measure(diagonals[0][None], diagonals[1][None], products[:, None])
        self.origin = float(spread.centre)
        self.spread = spread.shifted(self.origin)
        self._q_diagonal = diagonals[1].to(dtype)[:, None]
        self._p_diagonal = diagonals[0].to(dtype)[:, None]
        self._part_is_q = balanced.q.values is None or not (
            0.3 < self.origin < 3 and _fill(self.p) < _fill(self.q)
        )
        self._part = None
        if balanced.q.values is not None:
            self._part = self.pattern.nonzero_part(self.q if self._part_is_q else self.p)
        self.p.sub_(self.q, alpha=self.origin)
        self.p[self.pattern.diagonal] = (diagonals[0] - self.origin * diagonals[1]).to(dtype)
        self.q[self.pattern.diagonal] = diagonals[1].to(dtype)

    def _off_diagonal(self, matrix: Symmetric) -> Tensor:
        if matrix.values is None or matrix.scale is None:
            return torch.zeros_like(self.pattern.columns, dtype=self.dtype)
        return self.pattern.place(matrix.values, matrix.scale.to(self.dtype)).neg_()

    @property
    def entries_per_row(self) -> float:
        return len(self.p) / self.size

    def times(self, block: Tensor) -> tuple[Tensor, Tensor]:
        """(P `block`, Q `block`), for the cost of one product and that of the sparser matrix."""
        p_image = self.pattern.product(self.p, block)
        if self._part is None:
            return p_image, self._q_diagonal * block
        part = csr_product(*self._part, block)
        if self._part_is_q:
            return p_image, part.addcmul_(self._q_diagonal, block)
        return p_image, part.addcmul_(self._p_diagonal, block).sub_(p_image).div_(self.origin)

    def as_csr(self) -> tuple[Tensor, Tensor]:
        offsets, columns = self.pattern.offsets, self.pattern.columns
        return csr_tensor(offsets, columns, self.p), csr_tensor(offsets, columns, self.q)

    def random_block(self, width: int, generator: torch.Generator) -> Tensor:
        # Always drawn in float32, so that a seed gives the same start in both precisions.
        block = torch.rand(
            self.size, width, generator=generator, dtype=torch.float32, device=self.device
        )
        return block.sub_(0.5).to(self.dtype)
