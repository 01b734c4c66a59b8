"""The passes over a sparse matrix that several stages need, each made once."""

from functools import cached_property
from itertools import pairwise

import torch
from torch import Tensor

from torchsponge.linalg.chunking import chunks
from torchsponge.linalg.matrices.csr import csr_product
from torchsponge.linalg.matrices.pattern import Pattern
from torchsponge.native import loops


class SignSplit:
    """One sign is usually far rarer, so its entries are listed apart. The other's stay in place."""

    def __init__(self, whole: Pattern, values: Tensor) -> None:
        self._whole, self.values = whole, values

    def _fill_in_one_pass(self) -> bool:
        """Let the compiled loop cache `places`, `common_sums` and `extremes`, if it can."""
        if not (loops.can_run(self.values) and len(self.values)):
            return False
        found = loops.split_signs(self._whole.checked, self.values, self.rare_sign)
        self.places, self.common_sums, self.extremes = found
        return True

    @cached_property
    def extremes(self) -> Tensor:
        """[2]: the least magnitude and the largest."""
        if self._fill_in_one_pass():
            return self.extremes
        parts = chunks(len(self.values), self.values.device)
        found = torch.stack([each for part in parts for each in self.values[part].abs().aminmax()])
        return torch.stack(found.aminmax())

    @cached_property
    def rare_sign(self) -> int:
        return -1 if self.values[:: 1 + len(self.values) // 4096].sign().sum() > 0 else 1

    @cached_property
    def places(self) -> Tensor:
        """int64, of the rare sign's entries."""
        if self._fill_in_one_pass():
            return self.places
        return (self.values > 0 if self.rare_sign > 0 else self.values < 0).nonzero().squeeze(1)

    @cached_property
    def pattern(self) -> Pattern:
        return self._whole.subset(self.places)

    @cached_property
    def rare(self) -> Tensor:
        return self.values.index_select(0, self.places)

    @cached_property
    def common_sums(self) -> Tensor:
        """[n]: each row's total magnitude in the other sign, a run of rows at a time."""
        if self._fill_in_one_pass():
            return self.common_sums
        whole, ones = self._whole, self.values.new_ones(self._whole.size, 1)
        runs = -(-len(self.values) // 2**20)
        rows = [whole.size * run // max(runs, 1) for run in range(runs)] + [whole.size]
        starts = whole.offsets[rows].tolist() if runs > 1 else [0, len(self.values)]
        sums = torch.zeros_like(ones)
        for (first, last), (start, stop) in zip(pairwise(rows), pairwise(starts), strict=False):
            values = self.values[start:stop]
            values = values.clamp(max=0) if self.rare_sign > 0 else values.clamp(min=0)
            offsets = whole.offsets[first : last + 1] - start
            sums[first:last] = csr_product(offsets, whole.columns[start:stop], values, ones)
        return sums[:, 0].abs_()
