"""What a layer keeps of its last graphs.

Everything is matched by content against private copies. Identity and version counters would miss
a change made through `.data` or NumPy, and a stale embedding is a silent wrong answer.
"""

from collections.abc import Callable, Hashable
from copy import copy
from typing import NamedTuple
from weakref import WeakKeyDictionary

import torch
from torch import Tensor

from torchsponge.diagnostics import warn
from torchsponge.graph import (
    EdgeMerger,
    checked_batch,
    listed_stack,
    merged_stack,
    warn_of_disagreements,
)
from torchsponge.linalg import Pattern, SolverOptions, refuse_tangents
from torchsponge.nn.inputs import LayerInput, looks_like_a_batch, warn_of_zero_weights
from torchsponge.nn.lost_basis import WarmCalls
from torchsponge.nn.turning import TURNED, Sighting, Watch
from torchsponge.spectral import (
    Grouping,
    SpectralOptions,
    Taus,
    group_edges,
    group_graph,
    group_stack,
)

Result = tuple[Tensor, ...]
# The last argument holds earlier vectors to start from, if any are to be used and kept.
Solve = Callable[[Grouping, Tensor, dict[int, Tensor] | None], Result]
# A solve resumes from its last vectors unless some weight has changed by more than this factor.
_LEAP = 2
_NO_BATCH = (
    "The edges fall into several separate graphs, but no batch says so. Solved as one, they share "
    "the columns, and some get rows of zeros. Pass batch; if this is one graph, a batch of zeros."
)
_NAMES_MOVED = (
    "Some named nodes have other positions than in the last graph, and steady=True takes a node's "
    "position for its id. Number the names once, for all graphs, and pass those as node_ids."
)
_MEMORIES: WeakKeyDictionary[torch.UntypedStorage, "Memory"] = WeakKeyDictionary()


class _Solved(NamedTuple):
    weight: Tensor
    options: SpectralOptions
    result: Result
    grouping: Grouping


def new_key() -> Tensor:
    """Stands for a `Memory`, which lives as long as it does. An operator can take only tensors."""
    with torch.inference_mode(False):
        return torch.zeros(1, dtype=torch.uint8, device="cpu")


def memory_of(key: Tensor | None) -> "Memory":
    return Memory() if key is None else _MEMORIES.setdefault(key.untyped_storage(), Memory())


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
        self.gap: float | None = None  # of the last embedding that was solved
        self.warm = WarmCalls()
        self._warnings: set[str] = set()
        self._sighting: Sighting | None = None
        self._sighting_is_trained = False
        self._names: tuple[Hashable, ...] = ()

    def warn_once(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.add(message)
            warn(message)

    def watch(
        self, given: LayerInput, rows: Tensor, grouping: Grouping, watch: Watch, is_training: bool
    ) -> None:
        """Compare the `rows` with those of the last training step, or without one the last call."""
        if watch is None or TURNED in self._warnings or not grouping.groups:
            return
        now, earlier = Sighting.of(given, rows), self._sighting
        if is_training or not self._sighting_is_trained:
            self._sighting, self._sighting_is_trained = now, is_training
        if earlier is not None and now.has_turned_from(earlier, grouping, watch == "magnitudes"):
            self.warn_once(TURNED)

    def watch_names(self, names: tuple[Hashable, ...] | None) -> None:
        """For a steady layer that takes the nodes' positions for their ids."""
        if names is None or names == self._names:
            return
        places = {name: place for place, name in enumerate(self._names)}
        if any(places.get(name, place) != place for place, name in enumerate(names)):
            self.warn_once(_NAMES_MOVED)
        self._names = names

    def recall_or_solve(
        self,
        given: LayerInput,
        settings: object,
        options: SpectralOptions,
        taus: Taus,
        solve: Solve,
        capacity: int = 1,
    ) -> tuple[Result, Grouping]:
        """An earlier result if nothing has changed or is being learned, and else `solve`'s.

        `settings` are what `solve` depends on, beside the `options` and the graph.
        """
        refuse_tangents(*taus)
        learning = torch.is_grad_enabled() and any(
            isinstance(source, Tensor) and source.requires_grad for source in (given.weight, *taus)
        )
        memo = self._memo_for(given, (settings, options.solving), capacity)
        if not learning and (known := memo.recall(given.weight, options)) is not None:
            return known
        # Outside training a solve starts afresh, so that a reloaded model gives the same.
        starts = memo.starts_for(given.weight) if learning and capacity > 1 else None
        grouping, weight = memo.prepare(given, options.solving)
        if not grouping.groups:
            warn_of_zero_weights(given)
        if memo.may_be_batch:
            self.warn_once(_NO_BATCH)
        result = solve(grouping, weight, starts)
        memo.remember(None if learning else _Solved(given.weight, options, result, grouping))
        return result, grouping

    def _memo_for(self, given: LayerInput, settings: object, capacity: int) -> "Memo":
        """The one for these edges with these signs, which may be new."""
        # Tensors made in inference mode cannot be saved for a later backward pass.
        form = given.num_nodes, given.weight.shape, given.symmetrize
        settings = settings, form, torch.is_inference_mode_enabled()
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
        self.may_be_batch = False
        self._merger: EdgeMerger | None = None
        self._grouping: tuple[Tensor, Grouping] | None = None
        self._solved: _Solved | None = None
        self._starts: tuple[Tensor, dict[int, Tensor]] | None = None

    def has_edges_of(self, given: LayerInput, settings: object) -> bool:
        is_alike = settings == self._settings and _same(self._batch, given.batch)
        return is_alike and _same(self._index, given.index)

    def with_signs(self, signs: Tensor | None) -> "Memo":
        """A new memo that shares the sorting."""
        memo = copy(self)
        memo.signs, memo._solved, memo._starts = signs, None, None
        return memo

    def prepare(self, given: LayerInput, solving: SolverOptions) -> tuple[Grouping, Tensor]:
        """The grouping and the canonical weights."""
        if given.is_dense:
            return group_graph(given.to_graph(), solving)
        if given.is_stack:
            return self._prepare_stack(given, solving)
        self._merger = self._merger or EdgeMerger(given.index, given.num_nodes, warned=self.warned)
        index, weight = self._merger.merge(given.weight, given.symmetrize)
        self.warned = self._merger.warned
        # The merger returns its own index again unless zero weights have removed edges.
        if self._grouping is None or self._grouping[0] is not index:
            pattern = Pattern.of_index(index, given.num_nodes)
            self._grouping = index, group_edges(pattern, self._batch, solving)
            self.may_be_batch = self._batch is None and looks_like_a_batch(pattern, weight)
        return self._grouping[1], weight

    def _prepare_stack(self, given: LayerInput, solving: SolverOptions) -> tuple[Grouping, Tensor]:
        matrices, disagreements = merged_stack(given.weight, given.symmetrize)
        self.warned = self.warned or warn_of_disagreements(disagreements)
        if solving.solver == "lobpcg":  # It takes one graph at a time.
            index, weight = listed_stack(matrices)
            pattern = Pattern.of_index(index, given.num_nodes)
            return group_edges(pattern, self._batch, solving), weight
        has_edges = matrices.detach().any(2)
        if self._grouping is None or not _same(self._grouping[0], has_edges):
            self._grouping = has_edges, group_stack(has_edges)
        return self._grouping[1], matrices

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

    def recall(self, weight: Tensor, options: SpectralOptions) -> tuple[Result, Grouping] | None:
        solved = self._solved
        if solved is None or solved.options != options or not _same(solved.weight, weight):
            return None
        return _copy(solved.result), solved.grouping

    def remember(self, solved: _Solved | None) -> None:
        """Keep a copy of a solve, or with None forget the last."""
        if solved is not None:
            solved = solved._replace(
                weight=solved.weight.detach().clone(), result=_copy(solved.result)
            )
        self._solved = solved
