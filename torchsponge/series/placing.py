"""From a block of series to their clusters, by their correlations with a clustered sample."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchsponge.algorithms.outliers import DenseRows, Rows
from torchsponge.results import Extension
from torchsponge.series.build import Steps
from torchsponge.series.pairwise import Pearson
from torchsponge.series.panel import Panel, real_tensor
from torchsponge.series.returns import Observations, observations

_ENTRIES_IN_TILE = 2**20


class Placed(NamedTuple):
    """Each field has a row for each series."""

    labels: Tensor
    confidence: Tensor
    points: Tensor
    fits: Tensor  # whether it is tied to some cluster by more than chance
    has_edges: Tensor
    faults: Tensor
    gaps: Tensor


@dataclass(frozen=True)
class Preparation:
    """What a random sample has settled for all series, so that each can be prepared on its own."""

    steps: Steps
    panel: Panel  # without values: the names of all series, and the times that are kept
    times: Tensor  # the mask of those
    common: Tensor | None

    def observe(self, panel: Panel) -> Observations:
        values = panel.values if self.times.all() else panel.values[self.times]
        panel = replace(panel, values=values, times=self.panel.times)
        return observations(panel, self.steps.returns, self.steps.adjust, self.common)


@dataclass(frozen=True)
class Placer:
    """All that the work on a block needs, which may be sent to another process."""

    preparation: Preparation
    sample: Tensor  # the observations [T, n] of the clustered series
    extension: Extension

    @torch.no_grad()
    def __call__(self, block: Any, first: int) -> Placed:
        values = real_tensor(block, "series").to(self.sample.device)
        blank, numbers = self.preparation.panel, range(first, first + values.shape[1])
        names = blank.names and blank.names[first : numbers.stop]
        panel = replace(blank, values=values, names=names, numbers=numbers)
        observed = self.preparation.observe(panel)
        parts = [
            (*self.extension.place(rows), rows.counts > 0) for rows in self._rows(observed.values)
        ]
        labels, confidence, points, fits, has_edges = map(torch.cat, zip(*parts, strict=True))
        return Placed(labels, confidence, points, fits, has_edges, observed.faults, observed.gaps)

    @cached_property
    def _measure(self) -> Pearson:
        return self.preparation.steps.measure(self.sample).in_float32()

    def _rows(self, values: Tensor) -> Iterator[Rows]:
        steps, size = self.preparation.steps, self.sample.shape[1]
        height = max(_ENTRIES_IN_TILE // size, 1)
        if steps.selection.keeps_all and not self._measure.gappy.any():
            own = steps.measure(values).in_float32()
            if not own.gappy.any():
                counts = own.alive * self._measure.alive.sum()
                height = height if self.extension.reads_entries else len(counts)
                for run in zip(own.unit.T.split(height), counts.split(height), strict=True):
                    yield _Products(*run, self._measure.unit)
                return
        both = steps.measure(torch.cat([self.sample, values], 1)).in_float32()
        floors = both.unit.new_tensor(steps.selection.floors(len(values)))
        for top in range(size, size + values.shape[1], height):
            tile = slice(top, top + height), slice(0, size)
            yield DenseRows(_selected(both, tile, floors, steps.selection.neighbors))


def _selected(
    measure: Pearson, tile: tuple[slice, slice], floors: Tensor, neighbors: int | None
) -> Tensor:
    weights = measure.block(*tile)
    weights.masked_fill_(weights.abs() < floors[measure.overlap(*tile).long()], 0)
    if neighbors is None or neighbors >= weights.shape[1]:
        return weights
    kept = weights.abs().topk(neighbors, dim=1).indices
    return torch.zeros_like(weights).scatter_(1, kept, weights.gather(1, kept))


class _Products(DenseRows):
    """Correlations without gaps are inner products, so their sums need not form them."""

    def __init__(self, left: Tensor, counts: Tensor, right: Tensor) -> None:
        self._left, self._right, self.counts = left, right, counts

    @cached_property
    def values(self) -> Tensor:  # type: ignore[override]
        return self._left @ self._right

    def product(self, block: Tensor) -> Tensor:
        return (self._left @ (self._right @ block.to(self._right))).double()

    def by_cluster(self, labels: Tensor, k: int) -> Tensor:
        return (self._left @ DenseRows(self._right).by_cluster(labels, k).float()).double()
