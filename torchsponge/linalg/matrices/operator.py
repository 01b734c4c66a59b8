"""A balanced pencil assembled as CSR arrays, for the iterative solvers."""

import torch
from torch import Tensor

from torchsponge.linalg.matrices.csr import csr_product, csr_tensor
from torchsponge.linalg.matrices.full_pattern import OffDiagonal
from torchsponge.linalg.matrices.sparse import Pattern
from torchsponge.linalg.pencil import Balanced, Spread, Symmetric


def _fill(matrix: Symmetric) -> int:
    values = matrix.values
    return 0 if values is None else int(values[:: 1 + len(values) // 4096].count_nonzero())


class Operator:
    """P and Q on one CSR pattern, so that P - σQ is one array and takes one product.

    The stored P is really P - `origin` Q, whose eigenvalues lie around zero. The vectors are the
    same, and float32 no longer spends its digits on a large common diagonal.
    """

    def __init__(self, pattern: Pattern, balanced: Balanced, dtype: torch.dtype) -> None:
        self.pattern = pattern.with_diagonal
        self.size, self.device, self.dtype = pattern.size, pattern.device, dtype
        # One sign is usually far rarer. Its matrix is also kept apart, without its zeros.
        self._rare_is_q = _fill(balanced.q) <= _fill(balanced.p)
        common, rare = (balanced.p, balanced.q)[:: 1 if self._rare_is_q else -1]
        self._rare: OffDiagonal | None = None
        rare_values = torch.zeros_like(self.pattern.columns, dtype=dtype)
        if rare.values is not None and rare.scale is not None:
            self._rare = self.pattern.place_few(rare.values, rare.scale.to(dtype), rare_values)
        common_values = torch.zeros_like(rare_values)
        if common.values is not None and common.scale is not None:
            self.pattern.place(common.values, common.scale.to(dtype), common_values)
        self.p, self.q = (common_values, rare_values)[:: 1 if self._rare_is_q else -1]

        products = torch.stack([self.p @ self.p, self.p @ self.q, self.q @ self.q])
        p_diagonal, q_diagonal = balanced.p.diagonal, balanced.q.diagonal
        spread = Spread.measure(p_diagonal[None], q_diagonal[None], products[:, None])
        self.origin = float(spread.centre)
        self.spread = spread.shifted(self.origin)
        self.p.sub_(self.q, alpha=self.origin)
        self.p[self.pattern.diagonal] = (p_diagonal - self.origin * q_diagonal).to(dtype)
        self.q[self.pattern.diagonal] = q_diagonal.to(dtype)
        self._rare_diagonal = rare.diagonal.to(dtype)[:, None]

    @property
    def entries_per_row(self) -> float:
        return len(self.p) / self.size

    def times(self, block: Tensor) -> tuple[Tensor, Tensor]:
        """(P `block`, Q `block`), for the cost of one product and that of the rarer matrix."""
        p_image = self.pattern.product(self.p, block)
        # Recovering Q from the two forms of P divides by the origin, which must not cost digits.
        if not self._rare_is_q and self.origin < 0.3:
            return p_image, self.pattern.product(self.q, block)
        image = self._rare_diagonal * block
        if self._rare is not None:
            image += csr_product(*self._rare, block)
        return p_image, image if self._rare_is_q else image.sub_(p_image).div_(self.origin)

    def as_csr(self) -> tuple[Tensor, Tensor]:
        offsets, columns = self.pattern.offsets, self.pattern.columns
        return csr_tensor(offsets, columns, self.p), csr_tensor(offsets, columns, self.q)

    def random_block(self, width: int, generator: torch.Generator) -> Tensor:
        # Always drawn in float32, so that a seed gives the same start in both precisions.
        block = torch.rand(
            self.size, width, generator=generator, dtype=torch.float32, device=self.device
        )
        return block.sub_(0.5).to(self.dtype)
