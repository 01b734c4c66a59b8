"""Lower the weight of violated edges by local search from several starts.

An edge is violated if it is negative inside a cluster or positive across two. Lowering that weight
is the same as raising the signed weight inside clusters.
"""

import torch
from torch import Tensor

from torchsponge.linalg.matrices.base import Matrix
from torchsponge.progress import report

_ANNEALING_SWEEPS = 40
_MAX_DESCENT_SWEEPS = 1000
# First temperatures, in units of the pull that random neighbours have on a node.
_HEATS = (0.0, 0.1, 0.3, 0.6)


class _Search:
    def __init__(self, matrix: Matrix, k: int, seed: int) -> None:
        unit = matrix.sample(2**18)[0].abs().max()
        self._matrix = matrix = matrix.map(lambda weight: (weight / unit).float())
        self._weight, self._k, self._size = matrix.values, k, matrix.size
        self._generator = torch.Generator(matrix.device).manual_seed(seed)
        self._random_pull = float(matrix.map(torch.square).row_sums.sqrt().median())
        self.strength = matrix.map(torch.abs).row_sums[0]
        self._rounding = 1e-6 * self.strength

    def _uniform(self, *shape: int) -> Tensor:
        return self._weight.new_empty(shape).uniform_(generator=self._generator)

    def pulls(self, labels: Tensor) -> Tensor:
        """[n, k]: the signed weight from each node to each cluster."""
        members = self._weight.new_zeros(self._size, self._k).scatter_(1, labels[:, None], 1.0)
        return self._matrix.product(members[None])[0]

    @staticmethod
    def score(pulls: Tensor, labels: Tensor) -> float:
        return float(pulls.gather(1, labels[:, None]).sum(dtype=torch.float64))

    def anneal(self, labels: Tensor, heat: float) -> Tensor:
        for sweep in range(_ANNEALING_SWEEPS if heat else 0):
            temperature = heat * self._random_pull * (1 - sweep / _ANNEALING_SWEEPS) ** 2
            noise = self._uniform(self._size, self._k).clamp_(1e-9, 1 - 1e-6).log_().neg_().log_()
            drawn = self.pulls(labels).sub_(noise, alpha=temperature).max(1).indices
            # Half the nodes wait, or neighbours would swap places for ever.
            labels = drawn.where(self._uniform(self._size) < 0.5, labels)
        return labels

    def descend(self, labels: Tensor) -> tuple[float, Tensor]:
        """Move nodes and merge clusters until no single move or merger helps."""
        pulls, share = self.pulls(labels), 0.5
        score = self.score(pulls, labels)
        for _ in range(_MAX_DESCENT_SWEEPS):
            best, targets = pulls.max(1)
            gains = best - pulls.gather(1, labels[:, None]).squeeze(1) - self._rounding
            if gains.max() > 0:
                moving = (gains > 0) & (self._uniform(self._size) < share)
                moving[gains.argmax()] = True
                trial = targets.where(moving, labels)
            else:
                between = pulls.new_zeros(self._k, self._k).index_add_(0, labels, pulls)
                if between.fill_diagonal_(0).max() <= self._rounding.mean():
                    break
                first, second = divmod(int(between.argmax()), self._k)
                trial = labels.masked_fill(labels == second, first)
            trial_pulls = self.pulls(trial)
            if (trial_score := self.score(trial_pulls, trial)) > score:
                labels, pulls, score, share = trial, trial_pulls, trial_score, min(2 * share, 0.5)
            elif (share := share / 4) * self._size < 0.01:
                break
        return score, labels


def minimize_violations(matrix: Matrix, labels: Tensor, k: int, seed: int) -> tuple[Tensor, Tensor]:
    """Labels with at most k clusters, never worse than the given ones, and their confidence.

    The confidence is the share of a node's weight that its best move would newly violate, net.
    """
    search = _Search(matrix, k, seed)
    # On a mostly positive graph the search stalls from balanced labels, but not from one cluster.
    starts = [(start, heat) for start in (labels, torch.zeros_like(labels)) for heat in _HEATS]
    results: list[tuple[float, Tensor]] = []
    for start, heat in starts:
        report("refinement", f"start {len(results) + 1} of {len(starts)}")
        results.append(search.descend(search.anneal(start, heat)))
    _, labels = max(results, key=lambda result: result[0])
    first, second = search.pulls(labels).topk(2, dim=1).values.T
    return labels, ((first - second) / search.strength).nan_to_num_(0).clamp_(0, 1)
