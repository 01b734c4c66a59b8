"""The evidence that `k="auto"` gathers for the user: each cluster's worth, and other scales."""

from torch import Tensor

from torchsponge.algorithms import renumbered
from torchsponge.algorithms.louvain import Search
from torchsponge.linalg import Matrix
from torchsponge.results import KEvidence, is_other_scale
from torchsponge.spectral.rank import Contrasts

_ALTERNATIVES, _SCORES_KEPT = 3, 30
# There is a coarser level where the next contrast is at least this much weaker.
_LEVEL_DROP = 0.25


def search_evidence(
    matrix: Matrix, objective: str, labels: Tensor, resolution: float = 1.0
) -> KEvidence:
    if objective == "violations":
        return conflict_evidence(objective, matrix, labels)
    shares = Search(matrix, objective, seed=0, resolution=resolution).contributions(labels)
    return _evidence_of_shares(objective, shares)


def conflict_evidence(rule: str, matrix: Matrix, labels: Tensor) -> KEvidence:
    """Score each cluster by the net weight inside it."""
    sums = matrix.inside_and_outside(*renumbered(labels))
    shares = (sums[0, 0] - sums[1, 0]) / sums.sum()
    return _evidence_of_shares(rule, shares.sort(descending=True).values)


def _evidence_of_shares(rule: str, shares: Tensor) -> KEvidence:
    gains = shares.clamp_min(0)
    # A cluster that adds less to the objective is tiny: a twentieth of a typical one.
    least = float((gains.square().sum() / (20 * gains.sum())).nan_to_num(0))
    kept = max(int((shares > least).sum()) + 1, _SCORES_KEPT)
    return KEvidence(rule, tuple(shares[1:kept].tolist()), least)


def other_scales(contrasts: Contrasts, best: int, *tables: dict[int, float]) -> tuple[int, ...]:
    """Name other good values of k: where the contrasts drop, and the peaks of the `tables`."""
    found = _coarser_levels(contrasts.scores, min(best, contrasts.count + 1))[:_ALTERNATIVES]
    for scores in tables:
        good = [k for k in scores if scores[k] > max(scores.values()) / 2]
        padded = [-1.0, *(scores[k] for k in sorted(scores)), -1.0]
        around = {k: max(padded[place : place + 3]) for place, k in enumerate(sorted(scores))}
        peaks = [k for k in good if scores[k] >= around[k]]
        found = found[:1] + sorted(peaks, key=lambda k: -scores[k])[:2] + found[1:]
    # One for each further scale, and then the best of the same scale.
    scales = [best]
    for k in found:
        if all(is_other_scale(k, other) for other in scales):
            scales.append(k)
    near = [max(scores, key=scores.__getitem__) for scores in tables[:1]]
    return tuple(dict.fromkeys(scales[:_ALTERNATIVES] + near + scales))[1 : 1 + _ALTERNATIVES]


def _coarser_levels(scores: tuple[float, ...], k: int) -> list[int]:
    """List the values below k after which the contrasts drop sharply, the sharpest first."""
    drops = {coarse: 1 - scores[coarse - 1] / scores[coarse - 2] for coarse in range(2, k)}
    return sorted((c for c in drops if drops[c] >= _LEVEL_DROP), key=lambda c: -drops[c])
