"""What a layer keeps of its last graph.

Everything is matched by content against private copies. Identity and version counters would miss
a change made through `.data` or NumPy, and a stale embedding is a silent wrong answer.
"""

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


def _copy(result: Result) -> Result:
    return tuple(part.clone() for part in result)


def _same(kept: Tensor | None, given: Tensor | None) -> bool:
    if kept is None or given is None:
        return kept is given
    return kept.device == given.device and kept.dtype == given.dtype and torch.equal(kept, given)


class Memo:
    """One edge list, sorted and grouped, and the last result if nothing was being learned."""

    def __init__(self) -> None:
        self._warned = False  # Of directions that disagree: once, and not at every training step.
        self._settings: object = None
        self._index: Tensor | None = None
        self._batch: Tensor | None = None
        self._merger: EdgeMerger | None = None
        self._grouping: tuple[Tensor, Grouping] | None = None
        self._result: tuple[Tensor, SpectralOptions, Result] | None = None

    def for_edges(self, given: LayerInput, settings: object) -> "Memo":
        """This memo if it was made for the same edges, else an empty one for them."""
        # Tensors made in inference mode cannot be saved for a later backward pass.
        settings = settings, given.num_nodes, torch.is_inference_mode_enabled()
        same_edges = _same(self._index, given.index) and _same(self._batch, given.batch)
        if settings == self._settings and same_edges:
            return self
        memo = Memo()
        if given.batch is not None:
            memo._batch = checked_batch(given.batch, given.index, given.num_nodes).clone()
        memo._settings, memo._index, memo._warned = settings, given.index.clone(), self._warned
        return memo

    def prepare(self, given: LayerInput, solving: SolverOptions) -> tuple[Grouping, Tensor]:
        """The grouping and the canonical weights."""
        if given.is_dense:
            return group_graph(given.to_graph(), solving)
        self._merger = self._merger or EdgeMerger(given.index, given.num_nodes, warned=self._warned)
        index, weight = self._merger.merge(given.weight)
        self._warned = self._merger.warned
        # The merger returns its own index again unless zero weights have removed edges.
        if self._grouping is None or self._grouping[0] is not index:
            self._grouping = (
                index,
                group_edges(Pattern.of_index(index, given.num_nodes), self._batch, solving),
            )
        return self._grouping[1], weight

    def recall(self, weight: Tensor, options: SpectralOptions) -> Result | None:
        if self._result is None or self._result[1] != options or not _same(self._result[0], weight):
            return None
        return _copy(self._result[2])

    def remember(self, outcome: tuple[Tensor, SpectralOptions, Result] | None) -> None:
        """Keep (weights, options, result), or with None forget the last."""
        self._result = outcome and (outcome[0].detach().clone(), outcome[1], _copy(outcome[2]))
