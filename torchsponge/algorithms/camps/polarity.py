"""Local search for polarized communities (Bonchi et al. 2019; Tzeng, Ordozgoiti and Gionis 2020).

It raises polarity: (weight inside camps - weight between them / (k - 1)) / members. On a real
network that alone ends in one dense camp and almost empty others. So every camp keeps a least size,
for which it takes in the best of the nodes that are for it and not for its rivals.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from torchsponge.linalg import Matrix
from torchsponge.support.labels import BYSTANDER

# What a node must score to be a member, sweep by sweep, as a share of polarity. One half is the
# rule. A spell of more squeezes the camps to their cores, which may be more polarized still.
_DEMANDS = (0.5,) * 20 + (0.9,) * 20 + (0.5,) * 30
# Most nodes wait in each sweep, so that a small camp shrinks to its core and does not vanish.
_MOVING_SHARE = 0.3


@dataclass(frozen=True)
class Camps:
    """The k camps of one graph, with each node's weight to them. Bystanders have the label -1."""

    labels: Tensor  # [n]
    members: Tensor  # [n, k], 1 or 0
    pulls: Tensor  # [n, k], the signed weight from each node to each camp

    @classmethod
    def measure(cls, matrix: Matrix, labels: Tensor, k: int) -> "Camps":
        members = (labels[:, None] == torch.arange(k, device=labels.device)).float()
        return cls(labels, members, matrix.product(members[None])[0])

    @property
    def scores(self) -> Tensor:
        """Each node's score for each camp [n, k]. Joining raises polarity above half of that."""
        rivals = self.pulls.sum(1, keepdim=True) - self.pulls
        return self.pulls - rivals / (self.pulls.shape[1] - 1)

    @property
    def polarity(self) -> float:
        return float((self.scores * self.members).sum() / self.members.sum().clamp_min(1))

    def are_real(self, least_size: float) -> bool:
        """Tell whether each camp is friendly inside, hostile to the rest, and no one's ally."""
        between = self.members.T @ self.pulls
        inside = between.diagonal().clone()
        between.fill_diagonal_(0)
        is_opposed = (between.sum(1) < 0) & (between.amax(1) <= 0)
        return bool((is_opposed & (inside > 0) & (self.members.sum(0) >= least_size)).all())

    def beat_chance(self, matrix: Matrix) -> bool:
        """Tell whether each camp is tighter than the luckiest pick of as many nodes would be."""
        sizes, n = self.members.sum(0).double(), matrix.size
        mean_square = matrix.row_squares(self.pulls.new_ones(1)).mean() / n
        picks = math.lgamma(n + 1) - (sizes + 1).lgamma() - (n - sizes + 1).lgamma()
        by_luck = 2 * (picks * sizes * (sizes - 1) * mean_square).sqrt()
        return bool(((self.members * self.pulls).sum(0) > by_luck).all())

    def margins(self) -> Tensor:
        """Return how far each node is from joining, leaving or changing its camp, in [0, 1]."""
        half = self.polarity / 2
        options = torch.cat([self.scores, torch.full_like(self.pulls[:, :1], half)], 1)
        own = self.labels.remainder(options.shape[1])[:, None]
        chosen = options.gather(1, own)[:, 0]
        return ((chosen - options.scatter_(1, own, -torch.inf).amax(1)) / half).clamp_(0, 1)


def least_camp(size: int, k: int, members: int = 0) -> float:
    """Return a camp's least size: a sixth of an even share, and ten unless the graph is tiny."""
    return max(members / (6 * k), min(10, size / (4 * k)), 2)


def most_polarized(matrix: Matrix, starts: list[Tensor], k: int, seed: int) -> Camps | None:
    """Return the real camps of the highest polarity that were met from any start, or None."""
    generator = torch.Generator(matrix.device).manual_seed(seed)
    best, highest = None, 0.0
    for labels in starts:
        for demand in _DEMANDS:
            camps = Camps.measure(matrix, labels, k)
            polarity = camps.polarity
            least = least_camp(matrix.size, k, int(camps.members.sum()))
            if polarity > highest and camps.are_real(least):
                best, highest = camps, polarity
            wanted = _wanted(camps, demand * polarity, math.ceil(1.1 * least))
            chances = torch.empty_like(camps.pulls[:, 0]).uniform_(generator=generator)
            labels = wanted.where(chances < _MOVING_SHARE, labels)
    return best


def _wanted(camps: Camps, threshold: float, least: int) -> Tensor:
    """Return the camp in which each node belongs if the others stay, or -1."""
    scores, camp = camps.scores.max(1, keepdim=True)
    friends = camps.pulls.gather(1, camp)
    rivals = camps.pulls.scatter(1, camp, -torch.inf).amax(1, keepdim=True)
    is_loyal = (friends > 0) & (rivals <= 0)
    loyal_scores = torch.zeros_like(camps.pulls).scatter_(1, camp, scores * is_loyal)
    last_needed = loyal_scores.topk(min(least, len(scores)), 0).values[-1]
    joins = ((friends > 0) & (scores > threshold)) | (is_loyal & (scores >= last_needed[camp]))
    return camp.where(joins, BYSTANDER)[:, 0]
