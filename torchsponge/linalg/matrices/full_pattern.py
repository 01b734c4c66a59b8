"""A pattern with its diagonal merged in, which is what the iterative solvers multiply by."""

import torch
from torch import Tensor

from torchsponge.linalg.chunks import chunks

OffDiagonal = tuple[Tensor, Tensor, Tensor]


class FullPattern:
    """int32 CSR arrays for the sorted entries (`row`, `col`) and the whole diagonal."""

    def __init__(self, row: Tensor, col: Tensor, row_starts: Tensor) -> None:
        self._row, self._col, self._row_starts = row, col, row_starts
        nodes = torch.arange(len(row_starts), device=row.device)
        self.offsets = (row_starts + nodes).int()
        # Each entry moves up by the diagonal entries before it.
        self._positions = row.new_empty(len(row), dtype=torch.int32)
        self.columns = self.offsets.new_full((len(row) + len(nodes) - 1,), -1)
        for part in chunks(len(row), row.device):
            position = torch.arange(part.start, part.stop, device=row.device).add_(row[part])
            self._positions[part] = position.add_(col[part] > row[part])
            self.columns.scatter_(0, position, col[part].int())
        self.diagonal = (self.columns < 0).nonzero().squeeze(1)
        self.columns[self.diagonal] = nodes[:-1].int()

    def place(self, values: Tensor, scale: Tensor, out: Tensor) -> None:
        """Write -diag(`scale`) A diag(`scale`) to `out`, and leave its diagonal alone."""
        for part in chunks(len(values), values.device):
            scaled = _scaled(values[part], scale, self._row[part], self._col[part])
            out.scatter_(0, self._positions[part].long(), scaled)

    def place_few(self, values: Tensor, scale: Tensor, out: Tensor) -> OffDiagonal:
        """`place` for mostly zero `values`. Also returns the CSR arrays of the others alone."""
        kept = values.bool().nonzero().squeeze(1)
        row, col = self._row.gather(0, kept), self._col.gather(0, kept)
        offsets = torch.searchsorted(kept, self._row_starts, out_int32=True)
        scaled = _scaled(values.gather(0, kept), scale, row, col)
        out.scatter_(0, kept.add_(row).add_(col > row), scaled)
        return offsets, col.int(), scaled


def _scaled(values: Tensor, scale: Tensor, row: Tensor, col: Tensor) -> Tensor:
    return scale.gather(0, row).neg_().mul_(values).mul_(scale.gather(0, col))
