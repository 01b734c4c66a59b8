"""A balanced pencil of one graph, assembled for the iterative solvers' many products."""

import math
from abc import ABC, abstractmethod

import torch
from torch import Tensor

from torchsponge.linalg.matrices.csr import csr_product, csr_tensor
from torchsponge.linalg.matrices.dense import DenseMatrix
from torchsponge.linalg.matrices.full_pattern import OffDiagonal
from torchsponge.linalg.matrices.sparse import SparseMatrix
from torchsponge.linalg.pencil import Balanced, Spread, Symmetric
from torchsponge.linalg.tall import tall_product

# A dense entry takes about this share of a sparse one's time in a product.
_DENSE_ENTRY_COST = 0.2
# Beyond this size, a dense product takes longer than the rest of a solver's step.
_LARGEST_CHEAP = 2000
# Dense graphs mostly have wide gaps, and converge within these.
_PLAIN_STEPS = 12
# The graph, its two signs, and the three matrices assembled from them.
_SPARSE_BYTES_PER_ENTRY = 48


class Operator(ABC):
    """P and Q as two arrays of one shape, so that P - σQ is one array and takes one product.

    The stored P is really P - `origin` Q, whose eigenvalues lie around zero. The vectors are the
    same, and float32 no longer spends its digits on a large common diagonal.
    """

    p: Tensor
    q: Tensor
    diagonal: Tensor  # its positions in the flattened arrays
    product_cost: float  # for each row and column, in units of one sparse entry
    plain_steps: float = 0  # to take before a polynomial preconditioner is worth its set-up

    def _finish(self, pencil: Balanced) -> None:
        """With `p` and `q` filled off the diagonal, shift the origin and add the diagonals."""
        self.size, self.device, self.dtype = pencil.source.size, self.p.device, self.p.dtype
        p, q = self.p.view(-1), self.q.view(-1)
        products = [_dot(p, p), _dot(p, q), _dot(q, q)]
        spread = Spread.measure(pencil, torch.stack(products)[:, None]).on_host()
        self.origin: float = spread.centre
        self.spread = spread.shifted(self.origin)
        p.sub_(q, alpha=self.origin)
        p[self.diagonal] = (pencil.p.diagonal - self.origin * pencil.q.diagonal)[0].to(self.dtype)
        q[self.diagonal] = pencil.q.diagonal[0].to(self.dtype)

    @abstractmethod
    def multiply(self, values: Tensor, block: Tensor) -> Tensor:
        """The matrix with `values`, an array shaped like `p`, times `block` [size, m]."""

    @abstractmethod
    def times(self, block: Tensor) -> tuple[Tensor, Tensor]:
        """(P `block`, Q `block`)."""

    @abstractmethod
    def as_tensors(self) -> tuple[Tensor, Tensor]:
        """P and Q, as matrices that torch can multiply by."""

    def random_block(self, width: int, generator: torch.Generator) -> Tensor:
        # Always drawn in float32, so that a seed gives the same start in both precisions.
        block = torch.rand(
            self.size, width, generator=generator, dtype=torch.float32, device=self.device
        )
        return block.sub_(0.5).to(self.dtype)


def _dot(left: Tensor, right: Tensor) -> Tensor:
    """In runs, since one float32 sum of very many small terms would stop growing."""
    runs = zip(left.split(2**22), right.split(2**22), strict=True)
    return torch.stack([a @ b for a, b in runs]).sum(dtype=torch.float64)


def assemble(pencil: Balanced, dtype: torch.dtype) -> Operator:
    form = _DenseOperator if isinstance(pencil.source, DenseMatrix) else _SparseOperator
    return form(pencil, dtype)


def bytes_to_assemble(pencil: Balanced, dtype: torch.dtype) -> int:
    """With the graph's own."""
    values = pencil.source.values
    if isinstance(pencil.source, DenseMatrix):
        return values.numel() * (values.element_size() + 2 * dtype.itemsize)
    return values.numel() * _SPARSE_BYTES_PER_ENTRY


class _DenseOperator(Operator):
    def __init__(self, pencil: Balanced, dtype: torch.dtype) -> None:
        size = pencil.source.size
        self.p, self.q = (self._off_diagonal(term, size, dtype) for term in (pencil.p, pencil.q))
        self.diagonal = torch.arange(size, device=self.p.device) * (size + 1)
        self.product_cost = _DENSE_ENTRY_COST * size
        self.plain_steps = _PLAIN_STEPS if size <= _LARGEST_CHEAP else math.inf
        self._q_is_diagonal = pencil.q.matrix is None
        self._finish(pencil)

    @staticmethod
    def _off_diagonal(term: Symmetric, size: int, dtype: torch.dtype) -> Tensor:
        out = term.diagonal.new_empty(size, size, dtype=dtype)
        if not isinstance(term.matrix, DenseMatrix) or term.scale is None:
            return out.zero_()
        # Rounding first halves the work, where the entries are within the range of float32.
        is_moderate = bool((term.scale[term.scale > 0].log10().abs() < 10).all())
        scale = term.scale[0].to(dtype if is_moderate else torch.float64)
        negated = -scale[:, None]
        for rows, tile in term.matrix.tiles(scale.dtype):
            torch.mul(tile[0].mul_(scale), negated[rows], out=out[rows])
        return out

    def multiply(self, values: Tensor, block: Tensor) -> Tensor:
        return tall_product(values, block)

    def times(self, block: Tensor) -> tuple[Tensor, Tensor]:
        if self._q_is_diagonal:
            return self.multiply(self.p, block), self.q.diagonal()[:, None] * block
        return self.multiply(self.p, block), self.multiply(self.q, block)

    def as_tensors(self) -> tuple[Tensor, Tensor]:
        return self.p, self.q


class _SparseOperator(Operator):
    """One sign is usually far rarer. Its matrix is also kept apart, without its zeros."""

    def __init__(self, pencil: Balanced, dtype: torch.dtype) -> None:
        assert isinstance(pencil.source, SparseMatrix)
        self._pattern = pattern = pencil.source.pattern.with_diagonal
        self._rare_is_q = bool(_fill(pencil.q) <= _fill(pencil.p))
        common, rare = (pencil.p, pencil.q) if self._rare_is_q else (pencil.q, pencil.p)
        common_values, rare_values = (
            pattern.columns.new_zeros(len(pattern.columns), dtype=dtype) for _ in range(2)
        )
        self._rare: OffDiagonal | None = None
        if rare.matrix is not None and rare.scale is not None:
            self._rare = pattern.place_few(rare.matrix.values, rare.scale[0].to(dtype), rare_values)
        if common.matrix is not None and common.scale is not None:
            pattern.place(common.matrix.values, common.scale[0].to(dtype), common_values)
        self._rare_diagonal = rare.diagonal.to(dtype).T
        self.p, self.q = (common_values, rare_values)[:: 1 if self._rare_is_q else -1]
        self.diagonal = pattern.diagonal
        self.product_cost = len(self.p) / pencil.source.size
        self._finish(pencil)

    def multiply(self, values: Tensor, block: Tensor) -> Tensor:
        return csr_product(self._pattern.offsets, self._pattern.columns, values, block)

    def times(self, block: Tensor) -> tuple[Tensor, Tensor]:
        p_image = self.multiply(self.p, block)
        # Recovering Q from the two forms of P divides by the origin, which must not cost digits.
        if not self._rare_is_q and self.origin < 0.3:
            return p_image, self.multiply(self.q, block)
        if self._rare is None:
            image = self._rare_diagonal * block
        else:
            image = csr_product(*self._rare, block).addcmul_(self._rare_diagonal, block)
        return p_image, image if self._rare_is_q else image.sub_(p_image).div_(self.origin)

    def as_tensors(self) -> tuple[Tensor, Tensor]:
        offsets, columns = self._pattern.offsets, self._pattern.columns
        return csr_tensor(offsets, columns, self.p), csr_tensor(offsets, columns, self.q)


def _fill(term: Symmetric) -> Tensor | int:
    return 0 if term.matrix is None else term.matrix.sample(4096)[0].count_nonzero()
