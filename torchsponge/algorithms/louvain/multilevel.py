"""Louvain-style multilevel search (Blondel et al. 2008) with annealing, on one signed graph.

Each cycle contracts the graph, moves its groups, and refines the labels on the way back.
"""

from functools import partial

import torch
from torch import Tensor

from torchsponge.algorithms.louvain.compiled import CompiledLevel, CompiledMover
from torchsponge.algorithms.louvain.level import Level, TensorLevel, volumes_of
from torchsponge.algorithms.louvain.moves import Mover, Scored, TensorMover, compacted
from torchsponge.linalg import Matrix, in_units_of_mean
from torchsponge.native import loops
from torchsponge.support.progress import report

_SWEEPS, _COARSE_SWEEPS, _LAST_SWEEPS = 5, 25, 50
# The rounds anneal from these temperatures in turn, in units of random neighbours' pull on a node.
_HEATS = (0.2, 0.12, 0.4)
# If grouping would keep more of the nodes than this, whole clusters are contracted.
_STALLED = 0.9
# Modularity has many optima that differ by whole groups. So the last merging of the starts anneals
# its coarse levels, up to so many nodes. Beyond, that takes a third of the time to gain 1%.
_MOST_SHAKEN = 20_000
_DWARFED = 0.01


class Search:
    """A search for the `objective` "modularity" or "violations". `pinned` nodes [n] never move."""

    def __init__(
        self,
        matrix: Matrix,
        objective: str,
        seed: int,
        pinned: Tensor | None = None,
        resolution: float = 1.0,
    ) -> None:
        matrix = in_units_of_mean(matrix)
        # Beside a few huge weights, the gains from all others would pass for ties.
        sizes = matrix.sample(2**14)[0].abs()
        typical = sizes[sizes > 0].median()
        if typical < _DWARFED:
            matrix = matrix.map(lambda weight: weight / typical.clamp_min(1e-12))
        self._strength = matrix.positive.row_sums[0] + matrix.negative.row_sums[0]
        self._random_pull = float((self._strength / matrix.counts[0].sqrt()).nanmedian())
        pinned = torch.zeros_like(self._strength, dtype=torch.bool) if pinned is None else pinned
        volumes = volumes_of(matrix, resolution * (objective == "modularity"))
        self._shakes_groups = objective == "modularity" and matrix.size <= _MOST_SHAKEN
        is_compiled = loops.can_run(volumes)
        self._level = (CompiledLevel if is_compiled else TensorLevel).of(matrix, volumes, pinned)
        generator = torch.Generator(matrix.device).manual_seed(seed)
        mover: type[Mover] = CompiledMover if is_compiled else TensorMover
        self._mover = partial(mover, generator=generator)

    def from_scratch(self) -> Tensor:
        """Grow any number of clusters from groups of close friends. Nothing may be pinned."""
        report("search", "without a limit")
        level, mover = self._level, self._mover(self._level.size)
        labels, _ = mover.group(level, level.pinned.long())
        labels = mover.descend(level, labels, _SWEEPS).labels
        return _cycle(mover, level, labels, labels).labels

    def improve(self, starts: list[Tensor], limit: int, rounds: int = 0, sweeps: int = 0) -> Tensor:
        """Find at most `limit` clusters, which are no worse than any start that keeps to it.

        Each of the `rounds` anneals for so many `sweeps`.
        """
        level, mover, trials = self._level, self._mover(limit), []
        for number, start in enumerate(starts):
            report("search", f"start {number + 1} of {len(starts)}")
            # Clusters beyond the limit share labels, from which they can move on as groups.
            start = self._by_contribution(start)
            # Single nodes move first. Or strays would hide that two groups are hostile, and once
            # those have merged, no small move parts them again.
            labels = mover.descend(level, start % limit, _SWEEPS).labels
            trials.append(_cycle(mover, level, labels, labels * level.size + start))
        best = trials[0]
        for trial in trials[1:]:
            heat = self._random_pull if self._shakes_groups and trial is trials[-1] else 0
            best = _combined(mover, level, best, trial, heat)
        for number in range(rounds):
            report("search", f"round {number + 1} of {rounds}")
            heat = _HEATS[number % len(_HEATS)] * self._random_pull
            shaken = mover.anneal(level, best.labels, heat, sweeps)
            best = _combined(mover, level, best, mover.descend(level, shaken, _SWEEPS))
        return mover.descend(level, best.labels, _LAST_SWEEPS).labels

    def contributions(self, labels: Tensor) -> Tensor:
        """Return each cluster's part of the objective, over all weight, in falling order."""
        return self._by_cluster(*compacted(labels)).sort(descending=True).values

    def margins(self, labels: Tensor) -> Tensor:
        """Return what each node would lose by its best move, as a share of its weight."""
        own, best = self._level.scores(*compacted(labels))
        loss = own - best.nan_to_num(neginf=0)
        return (loss / self._strength).nan_to_num_(0).clamp_(0, 1)

    def _by_cluster(self, labels: Tensor, k: int) -> Tensor:
        own, _ = self._level.scores(labels, k)
        return own.new_zeros(k).index_add_(0, labels, own) / self._strength.sum()

    def _by_contribution(self, labels: Tensor) -> Tensor:
        """Renumber from the cluster that adds most, but first those with pinned nodes."""
        labels, k = compacted(labels)
        worth = self._by_cluster(labels, k).index_fill_(0, labels[self._level.pinned], torch.inf)
        return worth.argsort(descending=True, stable=True).argsort()[labels]


def _combined(mover: Mover, level: Level, first: Scored, second: Scored, heat: float = 0) -> Scored:
    """Improve the better one by moving groups that neither cuts, and so adopt the other's best."""
    fences = first.labels * level.size + second.labels
    return _cycle(mover, level, first.or_better(second).labels, fences, heat)


def _cycle(mover: Mover, level: Level, labels: Tensor, fences: Tensor, heat: float = 0) -> Scored:
    """Coarsen, move and refine, in one V-cycle.

    Only nodes with equal `fences` are grouped at first. Those must have equal labels too. With a
    `heat`, the coarse levels are annealed, where one move takes a whole group along.
    """
    groups, count = mover.group(level, fences)
    if count > _STALLED * level.size:
        groups, count = compacted(fences.unique(return_inverse=True)[1])
    if count < level.size:
        coarse = level.contracted(groups, count)
        moved = mover.descend(coarse, labels.new_empty(count).scatter_(0, groups, labels), _SWEEPS)
        if heat:
            heat *= (level.size / count) ** 0.5  # So grows the random pull on a group.
            shaken = mover.anneal(coarse, moved.labels, heat, _COARSE_SWEEPS)
            moved = moved.or_better(mover.descend(coarse, shaken, _SWEEPS))
        labels = _cycle(mover, coarse, moved.labels, moved.labels, heat).labels.gather(0, groups)
    return mover.descend(level, labels, _SWEEPS)
