"""The block model's fit by expectation-maximization (Dempster, Laird and Rubin 1977)."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from torchsponge.algorithms.block_model.model import (
    KINDS,
    BlockModel,
    Tally,
    split_by_kind,
)
from torchsponge.algorithms.block_model.propagation import (
    BeliefPropagation,
    CorrectedMeanField,
    MeanField,
)
from torchsponge.linalg import SMALL, Matrix
from torchsponge.support.progress import report

_FEWEST_SWEEPS, _MAX_SWEEPS = 5, 150
_SWEEPS_BETWEEN_CHECKS = 10
# The first sweeps keep the sharpened model, which the beliefs have yet to reflect.
_SWEEPS_BEFORE_LEARNING = 2
# The mean distance that a belief moves in a sweep, at which the fit has settled.
_SETTLED = 2e-3
# How far the first beliefs trust the given labels.
_TRUST = 0.3
# Clear clusters: the same for them, the most sweeps and the movement that settle them, and the
# least mean confidence after each sweep and after the last.
_CLEAR_TRUST, _CLEAR_SWEEPS, _CLEAR_SETTLED = 0.9, 6, 5e-3
_PROMISING, _CLEAR = 0.95, 0.985
_SAMPLED_EDGES = 2**15
# Belief propagation is for mean degrees up to these, and for messages that take up to 512 MiB.
_LOW_DEGREE, _LOW_DEGREE_OF_SIGN, _MOST_MESSAGES = 40, 10, 2**27

# Given some graphs' numbers and their current labels, which of them may as well stop.
Hopeless = Callable[[list[int], Tensor], list[bool]]


@dataclass(frozen=True)
class Fit:
    """The posterior of each graph's labels, and how the iteration ended."""

    beliefs: Tensor  # [k, graphs, size], the posterior
    method: str
    sweeps: list[int]
    settled: list[bool]


def fit_block_model(
    matrix: Matrix,
    labels: Tensor,
    k: int,
    pinned: Tensor | None = None,
    are_hopeless: Hopeless | None = None,
    most_sweeps: int = _MAX_SWEEPS,
    may_be_clear: bool = False,
) -> Fit:
    """Fit k clusters from the first `labels` [graphs, size], for up to `most_sweeps`.

    The `pinned` nodes [size] of a single graph are sure of their labels. On a single graph that
    `may_be_clear`, a few cheap sweeps are tried first.
    """
    by_kind = split_by_kind(matrix)
    if may_be_clear:
        clear = fit_clear_clusters(matrix, labels, k, pinned, by_kind)
        if clear:
            return clear
    state = _State(matrix, by_kind, labels, k, pinned, is_cheap=False)
    beliefs = torch.empty_like(state.beliefs)
    sweeps, settled = [0] * matrix.graphs, [False] * matrix.graphs
    running = list(range(matrix.graphs))
    for sweep in range(1, most_sweeps + 1):
        movements, is_still = state.sweep(learns=sweep > _SWEEPS_BEFORE_LEARNING)
        report("refinement", f"sweep {sweep}, movement {max(movements):.1e}")
        stops = [(still and sweep >= _FEWEST_SWEEPS) or sweep == most_sweeps for still in is_still]
        if are_hopeless and sweep % _SWEEPS_BETWEEN_CHECKS == 0:
            hopeless = are_hopeless(running, state.beliefs.max(0).indices)
            stops = [first or second for first, second in zip(stops, hopeless, strict=True)]
        if not any(stops):
            continue
        done = [place for place, stop in enumerate(stops) if stop]
        beliefs[:, [running[place] for place in done]] = state.beliefs[:, done]
        for place in done:
            sweeps[running[place]] = sweep
            settled[running[place]] = movements[place] < 5 * _SETTLED
        if all(stops):
            break
        running = [graph for graph, stop in zip(running, stops, strict=True) if not stop]
        state.keep(~labels.new_tensor(stops, dtype=torch.bool))
    return Fit(beliefs, state.method, sweeps, settled)


def fit_clear_clusters(
    matrix: Matrix,
    labels: Tensor,
    k: int,
    pinned: Tensor | None = None,
    by_kind: dict[int, Matrix] | None = None,
) -> Fit | None:
    """Fit one graph by a few mean-field sweeps. Return None unless nearly all nodes are sure."""
    state = _State(matrix, by_kind or split_by_kind(matrix), labels, k, pinned, is_cheap=True)
    for sweep in range(1, _CLEAR_SWEEPS + 1):
        (movement,), _ = state.sweep(learns=True)
        report("refinement", f"sweep {sweep}, movement {movement:.1e}")
        has_settled = movement < _CLEAR_SETTLED
        if state.beliefs.amax(0).mean() < (_CLEAR if has_settled else _PROMISING):
            break
        if has_settled:
            return Fit(state.beliefs, state.method, [sweep], [True])
    return None


class _State:
    """The beliefs, messages and models of the graphs whose fit is still running."""

    def __init__(
        self,
        matrix: Matrix,
        by_kind: dict[int, Matrix],
        labels: Tensor,
        k: int,
        pinned: Tensor | None,
        is_cheap: bool,
    ) -> None:
        self._degrees, self._sizes = matrix.counts.float(), matrix.sizes
        self._present, self._is_cheap = matrix.present, is_cheap
        self._totals = self._degrees.new_zeros(matrix.graphs, KINDS, dtype=torch.float64)
        tally = self._new_tally(k)
        for kind, part in by_kind.items():
            self._totals[:, kind] = total = part.row_sums.sum(1, dtype=torch.float64)
            if is_cheap:
                own, other = labels[0][part.edges(_SAMPLED_EDGES)[0]]
                tally.weights[kind] = weight = total[0] / max(len(own), 1)
                tally.inside[:, 0, kind] = weight * own[own == other].bincount(minlength=k)
            else:
                tally.inside[..., kind] = part.between(labels, k)[0].diagonal(0, 1, 2).T
        hard = self._degrees.new_zeros(k, *labels.shape).scatter_(0, labels[None], 1.0)
        self._model = self._estimate(tally, hard).sharpened()
        trust = _CLEAR_TRUST if is_cheap else _TRUST
        self.beliefs = torch.lerp(self._model.shares.T[..., None], hard, trust)
        self._pins = None if pinned is None else (pinned, hard[..., pinned])
        self._pin()

        totals = self._totals[0].tolist()
        exact = range(0) if is_cheap else _kinds_with_messages(totals, matrix.size, k)
        self._exact = BeliefPropagation(
            {t: by_kind[t] for t in by_kind if t in exact}, self.beliefs
        )
        others = {t: by_kind[t] for t in by_kind if t not in exact}
        field = MeanField if is_cheap else CorrectedMeanField
        self._mean_field = field(others, self.beliefs) if others else None
        names = []
        if others:
            names.append(field.name)
        if exact:
            names.append(BeliefPropagation.name)
        self.method = " and ".join(names)

    def _pin(self) -> None:
        if self._pins:
            self.beliefs[..., self._pins[0]] = self._pins[1]

    def _sum(self, per_node: Tensor) -> Tensor:
        real = per_node if self._present is None else per_node * self._present
        return real.sum(-1, keepdim=True)

    def _mean(self, per_node: Tensor) -> Tensor:
        return self._sum(per_node) / self._sizes

    def _new_tally(self, k: int) -> Tally:
        zeros = self._totals.new_zeros(k, *self._totals.shape)
        return Tally(zeros, torch.full_like(self._totals[0], 2))

    def _estimate(self, tally: Tally, beliefs: Tensor) -> BlockModel:
        sizes = self._sum(beliefs)[..., 0].T
        return BlockModel.estimate(tally, self._totals, beliefs, self._degrees, sizes)

    def keep(self, kept: Tensor) -> None:
        """Go on with only the graphs in the mask `kept`."""
        self._exact.keep(kept)
        self.beliefs, self._model = self.beliefs[:, kept], self._model.select(kept)
        self._degrees, self._sizes = self._degrees[kept], self._sizes[kept]
        self._totals = self._totals[kept]
        self._present = None if self._present is None else self._present[kept]

    def sweep(self, learns: bool) -> tuple[list[float], list[bool]]:
        """Update all beliefs once. Say how far each graph's moved, and whether it has settled."""
        beliefs, tally = self.beliefs, self._new_tally(len(self.beliefs))
        evidence = self._model.prior(beliefs, self._degrees).contiguous()
        if self._mean_field:
            self._mean_field.sweep(beliefs, self._model.odds, evidence, tally)
        self._exact.sweep(beliefs, self._model.odds, evidence, tally)
        updated = _normalize(evidence)
        self.beliefs = updated if self._is_cheap else self._restrain_shares(updated, beliefs)
        self._pin()
        if learns:
            self._model = self._estimate(tally, beliefs)
        movement = self._mean((self.beliefs - beliefs).abs_().sum(0))[:, 0] / 2
        # Faint beliefs move little even while they grow, so they must be stiller to count.
        knowledge = self._mean(self.beliefs.amax(0))[:, 0] - self._model.shares.amax(1)
        limit = _SETTLED * (5 * knowledge).clamp(1 / 20, 1)
        movements, excess = torch.stack([movement, movement - limit]).tolist()
        return movements, [value < 0 for value in excess]

    def _restrain_shares(self, updated: Tensor, beliefs: Tensor) -> Tensor:
        """Let the clusters' shares move only as fast as the beliefs are sure.

        All nodes move at once, so while they know little they would rush into one cluster together.
        """
        before, pace = self._mean(beliefs), self._mean(beliefs.amax(0)).square()
        target = before * (self._mean(updated) / before).clamp(0.5, 2) ** pace
        for _ in range(3):
            updated *= target / self._mean(updated)
            updated /= updated.sum(0)
        return updated


def _kinds_with_messages(totals: list[float], size: int, k: int) -> range:
    """Choose the kinds of edge that get exact messages: all if they are few, or a rare sign's.

    The cheaper mean field needs many edges at each node. On a few strong ones it never settles.
    """
    if size <= SMALL:
        return range(KINDS)
    positive, negative = range(KINDS // 2, KINDS), range(KINDS // 2)
    for kinds, degree in (
        (range(KINDS), _LOW_DEGREE),
        (positive, _LOW_DEGREE_OF_SIGN),
        (negative, _LOW_DEGREE_OF_SIGN),
    ):
        entries = sum(totals[kind] for kind in kinds)
        if 0 < entries <= degree * size and entries * k <= _MOST_MESSAGES:
            return kinds
    return range(0)


def _normalize(log_odds: Tensor) -> Tensor:
    # The floor keeps denormal numbers, which are very slow, out of every later step.
    odds = log_odds.sub_(log_odds.amax(0)).clamp_(min=-30).exp_()
    return odds.div_(odds.sum(0))
