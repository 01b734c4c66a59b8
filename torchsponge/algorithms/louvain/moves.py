"""Louvain's local moves (Blondel et al. 2008) with annealing, and the grouping of nodes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, TypeVar

import torch
from torch import Tensor

from torchsponge.algorithms.louvain.level import BestMoves, Level, TensorLevel, row_maxima

# Gains are in units of a typical weight. One below this is a tie, which is broken at random.
TIE = 1e-4
# Half the nodes wait in each sweep, or neighbours would swap places for ever.
_MOVING_SHARE = 0.5
# Pointers are followed for 2 to this power steps.
_DOUBLINGS = 6

AnyLevel = TypeVar("AnyLevel", bound=Level)


@dataclass(frozen=True)
class Scored:
    """Labels, with the value of the objective that they reach."""

    objective: float
    labels: Tensor

    def or_better(self, other: "Scored") -> "Scored":
        """Return the better one. On a tie that is `other`, so the search drifts over plateaus."""
        return other if other.objective >= self.objective else self


class Mover(ABC, Generic[AnyLevel]):
    """The random steps of the search, which keep to at most `limit` clusters."""

    def __init__(self, limit: int, generator: torch.Generator) -> None:
        self._limit, self._generator = limit, generator

    def _uniform(self, level: Level, count: int) -> Tensor:
        return level.volumes.new_empty(count).uniform_(generator=self._generator)

    @abstractmethod
    def anneal(self, level: AnyLevel, labels: Tensor, heat: float, sweeps: int) -> Tensor:
        """Take bad moves too, ever more rarely: a heat bath between staying and the best move."""

    @abstractmethod
    def descend(self, level: AnyLevel, labels: Tensor, sweeps: int) -> Scored:
        """Move nodes that gain until none does, and return the best labels that were met."""

    @abstractmethod
    def group(self, level: AnyLevel, fences: Tensor) -> tuple[Tensor, int]:
        """Join each node to its closest friend with the same `fences`, and count the groups."""


class TensorMover(Mover[TensorLevel]):
    """The steps of the search by tensor operations, which move many nodes at once."""

    def _best_moves(self, level: TensorLevel, labels: Tensor) -> tuple[Tensor, BestMoves]:
        """Number the labels afresh, and find the best moves, which may be to a new cluster."""
        labels, k = compacted(labels)
        choices = level.best_moves(labels, k, self._uniform(level, k) * TIE)
        if k >= self._limit:
            return labels, choices
        leaves = (choices.best < 0) & (choices.own < 0)
        unused = torch.arange(level.size, device=labels.device) % (self._limit - k) + k
        best, target = choices.best.masked_fill(leaves, 0), unused.where(leaves, choices.target)
        return labels, BestMoves(choices.own, best, target, choices.objective)

    def anneal(self, level: TensorLevel, labels: Tensor, heat: float, sweeps: int) -> Tensor:
        for sweep in range(sweeps):
            labels, choices = self._best_moves(level, labels)
            odds = (choices.best - choices.own) / (heat * (1 - sweep / sweeps))
            moving = self._uniform(level, level.size) < odds.sigmoid_().mul_(_MOVING_SHARE)
            labels = choices.target.where(moving & ~level.pinned, labels)
        return labels

    def descend(self, level: TensorLevel, labels: Tensor, sweeps: int) -> Scored:
        best, share = Scored(-torch.inf, labels), _MOVING_SHARE
        for _ in range(sweeps + 1):
            labels, choices = self._best_moves(level, labels)
            # Moves made together can undo each other, and then fewer must be made.
            share = share / 2 if choices.objective < best.objective else min(2 * share, 0.5)
            best = best.or_better(Scored(choices.objective, labels))
            gains = (choices.best - choices.own).masked_fill_(level.pinned, -1)
            largest, node = gains.max(0)
            if largest <= 2 * TIE:
                break
            moving = (gains > 2 * TIE) & (self._uniform(level, level.size) < share)
            labels = choices.target.where(moving.index_fill_(0, node, True), labels)
        return best

    def group(self, level: TensorLevel, fences: Tensor) -> tuple[Tensor, int]:
        row, col, weight = level.neighbours()
        at = ((fences.gather(0, row) == fences.gather(0, col)) & (weight > 0)).nonzero().squeeze(1)
        row, col, weight = row.gather(0, at), col.gather(0, at), weight.gather(0, at)
        volumes = level.signed_volumes.index_select(0, row) * level.volumes.index_select(0, col)
        # Dividing by the friend's degree keeps hubs from swallowing everything at once.
        degrees = weight.new_zeros(level.size).index_add_(0, row, weight)
        appeal = (1 + self._uniform(level, level.size)) / degrees.clamp_min(TIE)
        closeness = (weight - volumes[:, 0] - volumes[:, 1]) * appeal.gather(0, col)
        nodes = torch.arange(level.size, device=row.device)
        friend = row_maxima((row, col, closeness), torch.zeros_like(appeal), nodes)[1]
        # Each chain of friends ends in a loop, whose lowest node names the group.
        lowest = nodes
        for _ in range(_DOUBLINGS):
            lowest, friend = lowest.minimum(lowest.gather(0, friend)), friend.gather(0, friend)
        return compacted(lowest.gather(0, friend))


def compacted(labels: Tensor) -> tuple[Tensor, int]:
    """Number the `labels` from 0 by falling size, and count them."""
    sizes = labels.bincount()
    used = sizes.nonzero().squeeze(1)
    ranks = torch.arange(len(used), device=labels.device)
    order = used[(-sizes[used]).argsort(stable=True)]
    return sizes.index_copy_(0, order, ranks).gather(0, labels), len(used)
