"""Fit the block model from given labels, by expectation-maximization."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from torchsponge.cluster.refine.block_model import BlockModel, edge_kinds
from torchsponge.cluster.refine.propagation import BeliefPropagation, CorrectedMeanField
from torchsponge.linalg.matrices.sparse import Pattern
from torchsponge.progress import report

_LOW_DEGREE = 40
_RARE_DEGREE = 10
_MOST_MESSAGES = 2**27  # 512 MiB
_MAX_SWEEPS = 150
_SWEEPS_BETWEEN_CHECKS = 15
# The mean distance that a belief moves in a sweep, at which the fit has settled.
_SETTLED = 2e-3
# How far the first beliefs trust the given labels.
_TRUST = 0.3


@dataclass(frozen=True)
class Fit:
    beliefs: Tensor  # [k, n], the posterior
    method: str
    sweeps: int
    settled: bool


def fit_block_model(
    pattern: Pattern,
    weight: Tensor,
    labels: Tensor,
    k: int,
    is_hopeless: Callable[[Tensor], bool] | None = None,
) -> Fit:
    """Now and then `is_hopeless` sees the current labels, and may end the fit early."""
    kinds, positive = edge_kinds(weight)
    num_kinds = len(positive)
    degrees = pattern.counts.float()
    hard = degrees.new_zeros(k, pattern.size).scatter_(0, labels[None], 1.0)
    small_labels = labels.int()
    same = small_labels.index_select(0, pattern.row) == small_labels.index_select(0, pattern.col)
    counts = torch.add(same, kinds, alpha=2).bincount(minlength=2 * num_kinds).view(-1, 2).double()
    totals = counts.sum(1)
    model = BlockModel.estimate(counts[:, 1], totals, hard, degrees).sharpened(positive)

    beliefs = torch.lerp(model.shares[:, None], hard, _TRUST)
    exact = _kinds_with_messages(totals.tolist(), positive.tolist(), pattern.size, k)
    approximate = [kind for kind in range(num_kinds) if kind not in exact]
    passers = [
        passer(pattern, kinds, chosen, beliefs)
        for passer, chosen in ((CorrectedMeanField, approximate), (BeliefPropagation, exact))
        if chosen
    ]
    for sweep in range(1, _MAX_SWEEPS + 1):
        (evidence, inside), *more = (passer.sweep(beliefs, model.ratios) for passer in passers)
        for more_evidence, more_inside in more:
            evidence, inside = evidence.add_(more_evidence), inside + more_inside
        updated = _normalize(evidence.add_(model.prior(beliefs, degrees)))
        updated = _restrain_shares(updated, beliefs)
        if sweep > 2:
            model = BlockModel.estimate(inside, totals, beliefs, degrees)
        movement = float((updated - beliefs).abs_().sum()) / (2 * pattern.size)
        beliefs = updated
        report("refinement", f"sweep {sweep}, movement {movement:.1e}")
        # Faint beliefs move little even while they grow, so they must be stiller to count.
        knowledge = float(beliefs.amax(0).mean() - model.shares.max())
        if sweep > 4 and (movement < _SETTLED * min(1, 5 * knowledge) or movement < _SETTLED / 20):
            break
        if is_hopeless and sweep % _SWEEPS_BETWEEN_CHECKS == 0 and is_hopeless(beliefs.max(0)[1]):
            break
    return Fit(
        beliefs,
        " and ".join(passer.name for passer in passers),
        sweep,
        settled=movement < 5 * _SETTLED,
    )


def _kinds_with_messages(totals: list[float], positive: list[bool], size: int, k: int) -> list[int]:
    """The kinds of edge that get exact messages: all if the degree is low, or else a rare sign's.

    The mean field needs many edges at each node. On a few strong ones it never settles.
    """
    everything = list(range(len(totals)))
    signs = [[kind for kind in everything if positive[kind] == sign] for sign in (True, False)]
    for kinds, degree in ((everything, _LOW_DEGREE), *((side, _RARE_DEGREE) for side in signs)):
        if 0 < sum(totals[kind] for kind in kinds) <= min(degree * size, _MOST_MESSAGES / k):
            return kinds
    return []


def _restrain_shares(updated: Tensor, beliefs: Tensor) -> Tensor:
    """Let the clusters' shares move only as fast as the beliefs are sure.

    All nodes move at once, so while they know little they would rush into one cluster together.
    """
    before = beliefs.mean(1, keepdim=True)
    pace = float(beliefs.amax(0).mean()) ** 2
    target = before * (updated.mean(1, keepdim=True) / before).clamp(0.5, 2) ** pace
    for _ in range(3):
        updated *= target / updated.mean(1, keepdim=True)
        updated /= updated.sum(0)
    return updated


def _normalize(log_odds: Tensor) -> Tensor:
    # The floor keeps denormal numbers, which are very slow, out of every later step.
    odds = log_odds.sub_(log_odds.amax(0)).clamp_(min=-30).exp_()
    return odds.div_(odds.sum(0))
