"""A pattern with its diagonal merged in, which is what the iterative solvers multiply by."""

import torch
from torch import Tensor

from torchsponge.linalg.buffers import empty
from torchsponge.linalg.chunks import chunks

OffDiagonal = tuple[Tensor, Tensor, Tensor]


class FullPattern:
    """int32 CSR arrays for the sorted entries (`row`, `col`) and the whole diagonal."""

    def __init__(self, row: Tensor, col: Tensor, row_starts: Tensor) -> None:
        self._row, self._col, self._row_starts = row, col, row_starts
        nodes = torch.arange(len(row_starts), device=row.device)
        self.offsets = (row_starts + nodes).int()
        # Each entry moves up by the diagonal entries before it.
        self._positions = empty(row, len(row), dtype=torch.int32)
        self.columns = empty(self.offsets, len(row) + len(nodes) - 1)
        for part in chunks(len(row), row.device):
            position = torch.arange(part.start, part.stop, device=row.device).add_(row[part])
            self._positions[part] = position.add_(col[part] > row[part])
            self.columns.scatter_(0, position, col[part].int())
        nodes = nodes[:-1]
        self.diagonal = _first_above(col, row_starts[:-1], row_starts[1:], nodes).add_(nodes)
        self.columns[self.diagonal] = nodes.int()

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


def _first_above(col: Tensor, low: Tensor, high: Tensor, nodes: Tensor) -> Tensor:
    """For each node, the first place in [`low`, `high`) whose column is greater, by bisection."""
    for _ in range(int((high - low).max()).bit_length()):
        middle = (low + high) >> 1
        right = (col[middle.clamp_max(len(col) - 1)] < nodes) & (low < high)
        low, high = torch.where(right, middle + 1, low), torch.where(right, high, middle)
    return low.clone()


def _scaled(values: Tensor, scale: Tensor, row: Tensor, col: Tensor) -> Tensor:
    return scale.gather(0, row).neg_().mul_(values).mul_(scale.gather(0, col))
