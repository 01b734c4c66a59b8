"""Correlations of some series with all series, each pair on the times that both have."""

from typing import Self

import torch
from torch import Tensor

from torchsponge.series.returns import centred


class Pearson:
    """Pearson's r for `values` [T, n], with NaN for gaps. An undefined r is 0."""

    def __init__(self, values: Tensor) -> None:
        self.unit = centred(values)
        self.seen = (~values.isnan()).to(values.dtype)
        counts = self.seen.sum(dim=0)
        self.alive = counts > 0
        self.gappy = self.alive & (counts < len(values))

    def in_float32(self) -> Self:
        """Once the series are centred and scaled, that is enough to place them."""
        self.unit, self.seen = self.unit.float(), self.seen.float()
        return self

    def overlap(self, rows: slice, columns: slice) -> Tensor:
        """The number of shared times: [rows, columns], or a scalar if there are no gaps."""
        if not self.gappy.any():
            return self.seen.new_tensor(len(self.seen))
        return self.seen[:, rows].T @ self.seen[:, columns]

    def block(self, rows: slice, columns: slice) -> Tensor:
        x, y = self.unit[:, rows], self.unit[:, columns]
        if not self.gappy.any():
            return x.T @ y
        has_x, has_y = self.seen[:, rows], self.seen[:, columns]
        count = self.overlap(rows, columns).clamp(min=1)
        sum_x, sum_y = x.T @ has_y, has_x.T @ y
        squares_x, squares_y = x.square().T @ has_y, has_x.T @ y.square()
        spread_x, spread_y = squares_x - sum_x**2 / count, squares_y - sum_y**2 / count
        # A series may be constant on just this overlap, which leaves only rounding error.
        noise = 64 * torch.finfo(x.dtype).eps
        flat = (spread_x <= noise * squares_x) | (spread_y <= noise * squares_y)
        scale = (spread_x * spread_y).masked_fill(flat, 1.0).rsqrt()
        return ((x.T @ y - sum_x * sum_y / count) * scale).masked_fill(flat, 0.0)


class Spearman(Pearson):
    """Pearson's r of ranks. A pair with gaps is ranked again on its overlap, as it must be."""

    def __init__(self, values: Tensor) -> None:
        series = values.detach().T.nan_to_num(torch.inf, posinf=torch.inf).contiguous()
        ordered, self.order = series.sort(dim=1)
        # In sorted order, the run of values that tie with each entry is [first, last).
        self.first = torch.searchsorted(ordered, series)
        self.last = torch.searchsorted(ordered, series, right=True)
        ranks = (self.first + self.last).T.to(values.dtype)
        super().__init__(ranks.masked_fill(values.isnan(), torch.nan))
        self.has = self.seen.T.contiguous()

    def block(self, rows: slice, columns: slice) -> Tensor:
        result = self.unit[:, rows].T @ self.unit[:, columns]
        everyone = torch.arange(len(self.has), device=result.device)[columns]
        with_gaps = everyone[self.gappy[columns]]
        for position, i in enumerate(range(len(self.has))[rows]):
            others = everyone if self.gappy[i] else with_gaps
            if len(others) and self.alive[i]:
                result[position, others - everyone[0]] = self._on_overlap(i, others).to(result)
        return result

    def _on_overlap(self, i: int, others: Tensor) -> Tensor:
        shared = self.has[others] * self.has[i]
        x, y = self._ranks(shared, slice(i, i + 1)), self._ranks(shared, others)
        scale = x.norm(dim=1) * y.norm(dim=1)
        return (x * y).sum(dim=1) / scale.masked_fill(scale == 0, 1.0)

    def _ranks(self, shared: Tensor, series: slice | Tensor) -> Tensor:
        """Centred mid-ranks among the `shared` times [m, T], from one running count."""
        order, first, last = (
            t[series].expand_as(shared) for t in (self.order, self.first, self.last)
        )
        below = torch.nn.functional.pad(
            shared.gather(1, order).cumsum(1, dtype=torch.int32), (1, 0)
        )
        return (below.gather(1, first) + below.gather(1, last) - below[:, -1:]) * shared
