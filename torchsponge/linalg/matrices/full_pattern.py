"""A pattern with its diagonal merged in, which is what the iterative solvers multiply by."""

from collections.abc import Iterator

import torch
from torch import Tensor

from torchsponge.linalg.chunks import chunks
from torchsponge.linalg.matrices.csr import csr_product

OffDiagonal = tuple[Tensor, Tensor, Tensor]


class FullPattern:
    """int32 CSR arrays for the sorted entries (`row`, `col`) and the whole diagonal."""

    def __init__(self, row: Tensor, col: Tensor, row_starts: Tensor) -> None:
        self._row, self._col, self._row_starts = row, col, row_starts
        nodes = torch.arange(len(row_starts), device=row.device)
        self.offsets = (row_starts + nodes).int()
        self.columns = self.offsets.new_full((len(row) + len(nodes) - 1,), -1)
        for part, position in self._positions():
            self.columns.index_copy_(0, position, col[part].int())
        self.diagonal = (self.columns < 0).nonzero().squeeze(1)
        self.columns[self.diagonal] = nodes[:-1].int()

    def _positions(self) -> Iterator[tuple[slice, Tensor]]:
        """Each entry moves up by the diagonal entries before it."""
        for part in chunks(len(self._row), self._row.device):
            row, col = self._row[part], self._col[part]
            yield (
                part,
                torch.arange(part.start, part.stop, device=row.device).add_(row).add_(col > row),
            )

    def place(self, values: Tensor, scale: Tensor, out: Tensor) -> None:
        """Write -diag(`scale`) A diag(`scale`) to `out`, and leave its diagonal alone."""
        for part, position in self._positions():
            out.index_copy_(
                0, position, _scaled(values[part], scale, self._row[part], self._col[part])
            )

    def place_few(self, values: Tensor, scale: Tensor, out: Tensor) -> OffDiagonal:
        """`place` for mostly zero `values`. Also returns the CSR arrays of the others alone."""
        kept = values.bool().nonzero().squeeze(1)
        row, col = self._row.gather(0, kept), self._col.gather(0, kept)
        offsets = torch.searchsorted(kept, self._row_starts, out_int32=True)
        scaled = _scaled(values.gather(0, kept), scale, row, col)
        out.index_copy_(0, kept.add_(row).add_(col > row), scaled)
        return offsets, col.int(), scaled

    def product(self, values: Tensor, block: Tensor) -> Tensor:
        return csr_product(self.offsets, self.columns, values, block)


def _scaled(values: Tensor, scale: Tensor, row: Tensor, col: Tensor) -> Tensor:
    return scale.gather(0, row).neg_().mul_(values).mul_(scale.gather(0, col))
