"""A test of overdispersion (McCullagh and Nelder 1989), for whether a graph is a block model.

If it is one, the fit is as good as labels can be. On a graph that is only close to one, the fit
must raise signed modularity as well.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import torch
from torch import Tensor

from torchsponge.algorithms.statistics import signed_modularity
from torchsponge.linalg import Matrix
from torchsponge.support.labels import count_of

# The most dispersion of a block model, under its fitted labels and under rough ones.
FITTED_DISPERSION, ROUGH_DISPERSION = 1.3, 2.0
# Residuals that correlate by ρ add ρ times a cluster's size to the dispersion. Neighbour graphs
# stay below this, and gain from the fit. Correlations and votes have far more, and lose.
_RESIDUAL_CORRELATION = 0.025
# A fit with too much dispersion is still kept if it raises signed modularity by this share, as it
# does on large neighbour graphs.
_CLEAR_GAIN = 0.02
# The model sees only bands of magnitude, and can merge clusters that the weights tell apart.
_MOST_UNEXPLAINED = 1.1
# Of a large graph, these suffice to estimate the rates between clusters.
_ROWS_PER_CLUSTER = 10
# Each matrix's last labels and k with their residuals, since several tests in a row read the same.
_LAST: WeakKeyDictionary[Matrix, tuple[Tensor, int, tuple[Tensor, Tensor]]] = WeakKeyDictionary()


def dispersion(matrix: Matrix, labels: Tensor, k: int) -> Tensor:
    """Measure how much nodes differ from their clusters, as [graphs]. Chance gives about 1.

    This is the mean square of a node's summed residuals towards a cluster, over what independent
    residuals would have.
    """
    summed, apart = _residuals(matrix, labels, k)
    return summed / apart


def is_block_model(matrix: Matrix, labels: Tensor, most: float = FITTED_DISPERSION) -> bool:
    """Tell whether one graph's dispersion under the `labels` [size] is that of a block model."""
    return bool(dispersion(matrix, labels[None], count_of(labels)) <= most)


def _residuals(matrix: Matrix, labels: Tensor, k: int) -> tuple[Tensor, Tensor]:
    """Sum the squared residuals of the model: after adding them by cluster, and one by one."""
    last = _LAST.get(matrix)
    if last is None or last[1] != k or not torch.equal(last[0], labels):
        last = _LAST[matrix] = labels.clone(), k, _measured_residuals(matrix, labels, k)
    return last[2]


def _measured_residuals(matrix: Matrix, labels: Tensor, k: int) -> tuple[Tensor, Tensor]:
    largest = matrix.sample(2**12)[0].abs().amax(1)
    unit = largest.where(largest > 0, 1)
    degrees = matrix.counts.float()
    volumes, volume_squares = (
        degrees.new_zeros(len(labels), k).scatter_add_(1, labels, each)[:, None]
        for each in (degrees, degrees.square())
    )
    nodes, sums, weighted, total = matrix.sums_by_cluster(
        labels, k, degrees, unit, _ROWS_PER_CLUSTER * k
    )
    degrees = degrees[:, nodes, None]
    members = torch.zeros_like(sums).scatter_(2, labels[:, nodes, None], 1.0)
    own = members * degrees
    others, squares = volumes - own, volume_squares - own * degrees
    rates = (members.mT @ sums) / (own.mT @ others).clamp_min(1)
    # An entry is expected to be this times the other node's degree.
    slopes = own @ rates
    unexplained = total + (slopes * (slopes * squares - 2 * weighted)).sum(2)
    summed = (sums - slopes * others).square_().sum(2)
    rows = sums.shape[1]
    if rows < matrix.size:
        summed *= (1 - k / matrix.size) / (1 - k / rows)  # Rates fit a sample better than all.
    # Hubs are tempered: their leaves' labels follow them, which makes any hub look unusual.
    say = degrees[..., 0].clamp_min(1).rsqrt()
    # The floor is rounding, which is all that a perfect fit leaves.
    return (say * summed).sum(1), (say * unexplained.maximum(1e-5 * total)).sum(1)


def excess_dispersion(matrix: Matrix, labels: Tensor, k: int) -> list[float]:
    """Return each graph's dispersion, or 0 if it is low enough to try a block model."""
    part, nodes = matrix.thinned()
    found = dispersion(part, labels if nodes is None else labels[:, nodes], k)
    allowed = ROUGH_DISPERSION + _RESIDUAL_CORRELATION * part.sizes[:, 0] / k
    return found.where(found > allowed, 0).tolist()


@dataclass(frozen=True)
class FitReview:
    """The test of whether a fit explains the graphs better than the labels that it began with."""

    matrix: Matrix
    before: Tensor  # [graphs, size]: the labels that the fit began with
    k: int

    def objections(self, beliefs: Tensor) -> list[str | None]:
        """Say for each graph why not to keep the fit's `beliefs` [k, graphs, size], or None."""
        matrix, k = self.matrix, self.k
        real = beliefs if matrix.present is None else beliefs * matrix.present
        found = sure_members(real, matrix.mean(beliefs)).count_nonzero(0).tolist()
        before = _residuals(matrix, self.before, k)[1].tolist()
        measures = self._measure(list(range(matrix.graphs)), beliefs.max(0).indices)
        reasons: list[str | None] = []
        for count, (spread, gains, left), earlier in zip(found, measures, before, strict=True):
            if spread > FITTED_DISPERSION and not (gains and count == k):
                reasons.append(misfit_note(spread))
            elif self._has_collapsed(count):
                reasons.append(f"the block model finds only {count} of the {k} clusters")
            elif left > _MOST_UNEXPLAINED * earlier:
                reasons.append("the block model's clusters explain less of the weights")
            else:
                reasons.append(None)
        return reasons

    def are_hopeless(self, graphs: list[int], labels: Tensor) -> list[bool]:
        """Tell whether the fits of those `graphs`, which are under way, may as well stop."""
        in_use = labels.new_zeros(len(labels), self.k).scatter_(1, labels, 1).sum(1).tolist()
        return [
            self._has_collapsed(count) or (spread > FITTED_DISPERSION and not gains)
            for count, (spread, gains, _) in zip(in_use, self._measure(graphs, labels), strict=True)
        ]

    def _has_collapsed(self, clusters: int) -> bool:
        """Tell whether the fit has merged nearly all clusters. It may merge some."""
        return clusters < max(2, self.k / 3)

    def _measure(self, graphs: list[int], labels: Tensor) -> list[tuple[float, bool, float]]:
        """Return the dispersion, whether modularity rose if that is too high, and the misfit."""
        matrix, k = self.matrix.select(graphs), self.k
        summed, apart = _residuals(matrix, labels, k)
        spreads = (summed / apart).tolist()
        gains = [False] * len(graphs)
        if max(spreads) > FITTED_DISPERSION:
            before, after = (_modularity(matrix, each, k) for each in (self.before[graphs], labels))
            gains = (after - before > _CLEAR_GAIN * before.abs()).tolist()
        return list(zip(spreads, gains, apart.tolist(), strict=True))


def sure_members(beliefs: Tensor, shares: Tensor) -> Tensor:
    """Count each cluster's nodes that are more than halfway from its share to certainty."""
    return (2 * beliefs > 1 + shares).sum(-1)


def misfit_note(spread: float) -> str:
    return f"nodes differ {spread:.1f} times more in their ties than a block model allows"


def _modularity(matrix: Matrix, labels: Tensor, k: int) -> Tensor:
    between = matrix.between(labels, k)
    return signed_modularity(between.diagonal(0, 2, 3), between.sum(3))
