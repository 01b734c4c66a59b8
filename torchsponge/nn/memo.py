"""What a layer keeps of its last graphs.

Everything is matched by content against private copies. Identity and version counters would miss
a change made through `.data` or NumPy, and a stale embedding is a silent wrong answer.
"""

from copy import copy

import torch
from torch import Tensor

from torchsponge.graph.canonical import EdgeMerger
from torchsponge.graph.signed_graph import checked_batch
from torchsponge.linalg.matrices.pattern import Pattern
from torchsponge.linalg.solve import SolverOptions
from torchsponge.nn.inputs import LayerInput
from torchsponge.spectral.grouping import Grouping, group_edges, group_graph
from torchsponge.spectral.options import SpectralOptions

Result = tuple[Tensor, ...]
_LEAP = 2


def _copy(result: Result) -> Result:
    return tuple(part.clone() for part in result)


def _same(kept: Tensor | None, given: Tensor | None) -> bool:
    if kept is None or given is None:
        return kept is given
    return kept.device == given.device and kept.dtype == given.dtype and torch.equal(kept, given)


class Memory:
    """The memos of the graphs that were seen last, the latest first."""

    def __init__(self) -> None:
        self._memos: list[Memo] = []

    def memo_for(self, given: LayerInput, settings: object, capacity: int) -> "Memo":
        """The one for these edges with these signs, which may be new."""
        # Tensors made in inference mode cannot be saved for a later backward pass.
        settings = settings, given.num_nodes, given.symmetrize, torch.is_inference_mode_enabled()
        signs = given.weight.detach().sign().to(torch.int8) if capacity > 1 else None
        alike = [memo for memo in self._memos if memo.has_edges_of(given, settings)]
        memo = next((each for each in alike if _same(each.signs, signs)), None)
        if memo is None and alike:
            memo = alike[0].with_signs(signs)
        elif memo is None:
            memo = Memo(given, settings, signs, any(each.warned for each in self._memos))
        self._memos = [memo, *(each for each in self._memos if each is not memo)][:capacity]
        return memo


class Memo:
    """One edge list, sorted and grouped, and what its last solve left.

    That came from the same edges with the same `signs`, so it cannot tell of an edge that has since
    been hidden, even by a weight of zero.
    """

    def __init__(
        self, given: LayerInput, settings: object, signs: Tensor | None, warned: bool
    ) -> None:
        self.warned = warned  # Of directions that disagree: once, and not at every training step.
        self.signs, self._settings, self._index = signs, settings, given.index.clone()
        self._batch: Tensor | None = None
        if given.batch is not None:
            self._batch = checked_batch(given.batch, given.index, given.num_nodes).clone()
        self._merger: EdgeMerger | None = None
        self._grouping: tuple[Tensor, Grouping] | None = None
        self._result: tuple[Tensor, SpectralOptions, Result] | None = None
        self._starts: tuple[Tensor, dict[int, Tensor]] | None = None

    def has_edges_of(self, given: LayerInput, settings: object) -> bool:
        is_alike = settings == self._settings and _same(self._batch, given.batch)
        return is_alike and _same(self._index, given.index)

    def with_signs(self, signs: Tensor | None) -> "Memo":
        """A new memo that shares the sorting."""
        memo = copy(self)
        memo.signs, memo._result, memo._starts = signs, None, None
        return memo

    def prepare(self, given: LayerInput, solving: SolverOptions) -> tuple[Grouping, Tensor]:
        """The grouping and the canonical weights."""
        if given.is_dense:
            return group_graph(given.to_graph(), solving)
        self._merger = self._merger or EdgeMerger(given.index, given.num_nodes, warned=self.warned)
        index, weight = self._merger.merge(given.weight, given.symmetrize)
        self.warned = self._merger.warned
        # The merger returns its own index again unless zero weights have removed edges.
        if self._grouping is None or self._grouping[0] is not index:
            self._grouping = (
                index,
                group_edges(Pattern.of_index(index, given.num_nodes), self._batch, solving),
            )
        return self._grouping[1], weight

    def starts_for(self, weight: Tensor) -> dict[int, Tensor]:
        """Each group's last block of vectors, for a solve to resume from and to replace."""
        sizes, starts = weight.detach().abs(), {}
        if self._starts is not None:
            earlier = self._starts[0].to(sizes)
            # After a leap, the smallest eigenvector may be one that the block knows nothing of.
            if (sizes.maximum(earlier) <= _LEAP * sizes.minimum(earlier)).all():
                starts = self._starts[1]
        self._starts = sizes, starts
        return starts

    def recall(self, weight: Tensor, options: SpectralOptions) -> Result | None:
        if self._result is None or self._result[1] != options or not _same(self._result[0], weight):
            return None
        return _copy(self._result[2])

    def remember(self, outcome: tuple[Tensor, SpectralOptions, Result] | None) -> None:
        """Keep (weights, options, result), or with None forget the last."""
        self._result = outcome and (outcome[0].detach().clone(), outcome[1], _copy(outcome[2]))
