"""A balanced pencil of one graph, assembled for the iterative solvers' many products."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import torch
from torch import Tensor

from torchsponge.linalg.chunking import chunks
from torchsponge.linalg.matrices.csr import csr_product, csr_tensor
from torchsponge.linalg.matrices.dense import DenseMatrix
from torchsponge.linalg.matrices.pattern import Pattern
from torchsponge.linalg.matrices.sparse import SparseMatrix
from torchsponge.linalg.pencil import Balanced, Spread, Symmetric
from torchsponge.linalg.tall import tall_product
from torchsponge.native import loops

# A dense entry takes about this share of a sparse one's time in a product.
_DENSE_ENTRY_COST = 0.2
# Beyond this size, a dense product takes longer than the rest of a solver's step.
_LARGEST_CHEAP = 2000
# Dense graphs mostly have wide gaps, and converge within these.
_PLAIN_STEPS = 12
# The graph, its rarer sign, and the two matrices assembled from them.
_SPARSE_BYTES_PER_ENTRY = 40


class Product(Protocol):
    """A matrix times a `block`, less another block, which may be overwritten."""

    def __call__(self, block: Tensor, less: Tensor | None = None) -> Tensor: ...


class Operator(ABC):
    """P and Q, and any P - σQ as one matrix that takes one product.

    P here is really P - `origin` Q, whose eigenvalues lie around zero. The vectors are the same,
    and float32 no longer spends its digits on a large common diagonal.
    """

    product_cost: float  # for each row and column, in units of one sparse entry
    plain_steps: float = 0  # to take before a polynomial preconditioner is worth its set-up

    def _centre(self, pencil: Balanced, dtype: torch.dtype, products: list[Tensor]) -> None:
        """`products` are the sums of P∘P, P∘Q and Q∘Q off the diagonal."""
        self.size, self.device, self.dtype = pencil.source.size, pencil.source.device, dtype
        spread = Spread.measure(pencil, torch.stack(products)[:, None]).on_host()
        self.origin: float = spread.centre
        self.spread = spread.shifted(self.origin)
        # Both are [size, 1].
        self.p_diagonal = (pencil.p.diagonal - self.origin * pencil.q.diagonal).T.to(dtype)
        self.q_diagonal = pencil.q.diagonal.T.to(dtype)

    @abstractmethod
    def new_buffer(self) -> Tensor:
        """Room for one `combination`."""

    @abstractmethod
    def combination(self, shift: float, factor: float, offset: float, buffer: Tensor) -> Product:
        """The float32 product with `factor` (P - `shift` Q) + `offset` I, held in `buffer`."""

    @abstractmethod
    def times(self, block: Tensor) -> tuple[Tensor, Tensor]:
        """(P `block`, Q `block`)."""

    @abstractmethod
    def as_tensors(self) -> tuple[Tensor, Tensor]:
        """Two tensors that stand for P and Q. Products with them must go through `times`."""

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


def _minus(block: Tensor, less: Tensor | None) -> Tensor:
    return block if less is None else block.sub_(less)


def assemble(pencil: Balanced, dtype: torch.dtype, is_thin: bool = False) -> Operator:
    """Assemble the pencil. If it `is_thin`, a sparse Q is replaced by a cheap likeness."""
    if isinstance(pencil.source, DenseMatrix):
        return _DenseOperator(pencil, dtype)
    return (_ThinOperator if is_thin else _SparseOperator)(pencil, dtype)


def bytes_to_assemble(pencil: Balanced, dtype: torch.dtype) -> int:
    """With the graph's own."""
    values = pencil.source.values
    if isinstance(pencil.source, DenseMatrix):
        return values.numel() * (values.element_size() + 2 * dtype.itemsize)
    return values.numel() * _SPARSE_BYTES_PER_ENTRY


class _DenseOperator(Operator):
    def __init__(self, pencil: Balanced, dtype: torch.dtype) -> None:
        size = pencil.source.size
        p, q = (self._off_diagonal(term, size, dtype) for term in (pencil.p, pencil.q))
        self.product_cost = _DENSE_ENTRY_COST * size
        self.plain_steps = _PLAIN_STEPS if size <= _LARGEST_CHEAP else math.inf
        self._q_is_diagonal = pencil.q.matrix is None
        pairs = (p, p), (p, q), (q, q)
        self._centre(pencil, dtype, [_dot(left.view(-1), right.view(-1)) for left, right in pairs])
        p.sub_(q, alpha=self.origin).diagonal().copy_(self.p_diagonal[:, 0])
        q.diagonal().copy_(self.q_diagonal[:, 0])
        self._p, self._q = p, q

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

    def new_buffer(self) -> Tensor:
        return torch.empty_like(self._p, dtype=torch.float32)

    def combination(self, shift: float, factor: float, offset: float, buffer: Tensor) -> Product:
        torch.add(self._p, self._q, alpha=-shift, out=buffer).mul_(factor).diagonal().add_(offset)
        return lambda block, less=None: _minus(tall_product(buffer, block), less)

    def times(self, block: Tensor) -> tuple[Tensor, Tensor]:
        if self._q_is_diagonal:
            return tall_product(self._p, block), self.q_diagonal * block
        return tall_product(self._p, block), tall_product(self._q, block)

    def as_tensors(self) -> tuple[Tensor, Tensor]:
        return self._p, self._q


@dataclass(frozen=True)
class _OffDiagonal:
    pattern: Pattern
    values: Tensor
    places: Tensor | None  # in the graph's pattern, if this has only some of its entries

    @classmethod
    def of(cls, term: Symmetric, whole: Pattern, dtype: torch.dtype) -> "_OffDiagonal | None":
        matrix = term.matrix
        if not isinstance(matrix, SparseMatrix) or term.scale is None or not len(matrix.values):
            return None
        pattern, scale = matrix.pattern, term.scale[0].to(dtype)
        values, negated = scale.new_empty(len(matrix.values)), -scale
        for part in chunks(len(values), values.device):
            scaled = torch.index_select(negated, 0, pattern.rows[part], out=values[part])
            scaled.mul_(matrix.read(part)).mul_(scale.index_select(0, pattern.columns[part]))
        return cls(pattern, values, None if pattern is whole else matrix.places)

    def times(
        self, block: Tensor, less: Tensor | None = None, diagonal: Tensor | None = None
    ) -> Tensor:
        """The `Product` of these entries, and of a `diagonal` [size, 1] if there is one."""
        if loops.can_multiply(block):
            return loops.sparse_product(self.pattern.checked, self.values, block, diagonal, less)
        image = csr_product(self.pattern.offsets, self.pattern.columns, self.values, block)
        return _minus(image if diagonal is None else image.addcmul_(diagonal, block), less)

    def as_tensor(self) -> Tensor:
        return csr_tensor(self.pattern.offsets, self.pattern.columns, self.values)


class _SparseOperator(Operator):
    """The diagonals stay apart, so the graph's own pattern serves. P and Q share no entry."""

    def __init__(self, pencil: Balanced, dtype: torch.dtype) -> None:
        assert isinstance(pencil.source, SparseMatrix)
        self._pattern = pencil.source.pattern
        self._p, self._q = (
            _OffDiagonal.of(term, self._pattern, dtype) for term in (pencil.p, pencil.q)
        )
        self.product_cost = 1 + len(self._pattern.columns) / pencil.source.size
        zero = pencil.unit.new_zeros(())
        pp, qq = (_dot(each.values, each.values) if each else zero for each in (self._p, self._q))
        self._centre(pencil, dtype, [pp, zero, qq])

    def new_buffer(self) -> Tensor:
        return torch.empty_like(self._pattern.columns, dtype=torch.float32)

    def combination(self, shift: float, factor: float, offset: float, buffer: Tensor) -> Product:
        weights = (self._p, factor), (self._q, -factor * (self.origin + shift))
        terms = [(term, weight) for term, weight in weights if term]
        if covering := [(term.values, weight) for term, weight in terms if term.places is None]:
            torch.mul(*covering[0], out=buffer)
        else:
            buffer.zero_()
        for term, weight in terms:
            if term.places is not None:
                buffer.index_copy_(0, term.places, (term.values * weight).float())
        diagonal = ((self.p_diagonal - shift * self.q_diagonal) * factor + offset).float()
        return partial(_OffDiagonal(self._pattern, buffer, None).times, diagonal=diagonal)

    def times(self, block: Tensor) -> tuple[Tensor, Tensor]:
        p_image, q_image = (
            each.times(block) if each else torch.zeros_like(block) for each in (self._p, self._q)
        )
        p_image.sub_(q_image, alpha=self.origin).addcmul_(self.p_diagonal, block)
        return p_image, q_image.addcmul_(self.q_diagonal, block)

    def as_tensors(self) -> tuple[Tensor, Tensor]:
        either = self._p or self._q
        assert either is not None
        return (self._p or either).as_tensor(), (self._q or either).as_tensor()


class _ThinOperator(_SparseOperator):
    """The pencil with Q's entries replaced by their rank-one mean, ddᵀ / Σd for row sums d.

    With many clusters nearly all edges are negative, and each says little. Their mean still keeps
    the constant vector from the low end of the spectrum, and a product reads only positive edges.
    """

    def __init__(self, pencil: Balanced, dtype: torch.dtype) -> None:
        positive, negative, scale = pencil.p.matrix, pencil.q.matrix, pencil.q.scale
        assert isinstance(positive, SparseMatrix) and negative is not None and scale is not None
        self._pattern = positive.pattern
        self._p, self._q = _OffDiagonal.of(pencil.p, self._pattern, dtype), None
        assert self._p is not None
        degrees = negative.row_sums.double()
        mean = (scale * degrees / degrees.sum().sqrt())[0]
        self._mean = mean[:, None].to(dtype)
        self.product_cost = 1 + len(self._pattern.columns) / pencil.source.size
        pp, qq = _dot(self._p.values, self._p.values), mean.square().sum().square()
        self._centre(pencil, dtype, [pp, torch.zeros_like(pp), qq])

    def combination(self, shift: float, factor: float, offset: float, buffer: Tensor) -> Product:
        sparse_part = super().combination(shift, factor, offset, buffer)
        mean, weight = self._mean.float(), factor * (self.origin + shift)

        def product(block: Tensor, less: Tensor | None = None) -> Tensor:
            return sparse_part(block, less).addmm_(mean, mean.T @ block, alpha=weight)

        return product

    def times(self, block: Tensor) -> tuple[Tensor, Tensor]:
        p_image, q_image = super().times(block)
        along = self._mean.T @ block
        p_image.addcmul_(self._mean, along, value=self.origin)
        return p_image, q_image.addcmul_(self._mean, along, value=-1)
