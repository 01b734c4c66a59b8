"""A weighted vote of neighbours (Macskassy and Provost 2007), to place nodes as refining would."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsponge.algorithms.block_model import kind_boundaries
from torchsponge.algorithms.outliers import Rows
from torchsponge.results.quality import Quality
from torchsponge.spectral import Weights


@dataclass(frozen=True)
class Vote:
    """A rule in which each edge adds to the score of its far end's cluster, and to all scores."""

    labels: Tensor  # [n], with -1 for a node that has no say
    kinds: tuple[tuple[float, float], ...]  # weights above the first bound, and up to the second
    for_target: Tensor  # [kinds, k]
    for_all: Tensor  # [kinds, k]
    prior: Tensor  # [k]
    is_weighted: bool  # An edge counts by its magnitude. Otherwise the scores are log-likelihoods.

    @classmethod
    def of_search(cls, labels: Tensor, quality: Quality, resolution: float) -> "Vote":
        """Score by the gain in modularity, or at a `resolution` of 0 by the conflicts spared."""
        volumes = torch.stack(
            [
                2 * quality.negative_inside + quality.negative_outside,
                2 * quality.positive_inside + quality.positive_outside,
            ]
        )
        signs = volumes.new_tensor([[-1], [1]]).expand_as(volumes)
        expected = resolution * (volumes / volumes.sum(1, keepdim=True)).nan_to_num_(0)
        prior = torch.zeros_like(volumes[0]).masked_fill_(quality.sizes == 0, -torch.inf)
        kinds = (-torch.inf, 0.0), (0.0, torch.inf)
        return cls(labels, kinds, signs, -signs * expected, prior, is_weighted=True)

    @classmethod
    def of_block_model(cls, weights: Weights, labels: Tensor, k: int) -> "Vote":
        """Score by naive Bayes: a cluster has its mix of kinds of edge, and keeps a share."""
        matrix, floor = weights.significant, float(weights.negligible)
        edges = pairwise(kind_boundaries(matrix)[0].tolist())
        kinds = [(a, min(b, -floor)) if b <= 0 else (max(a, floor), b) for a, b in edges if a < b]
        bounds = matrix.values.new_tensor(kinds)[..., None]
        counts = [matrix.indicator(*each).inside_and_outside(labels, k).sum(0) for each in bounds]
        inside, volumes = torch.stack(counts)[:, 0], torch.stack(counts).sum(1)
        # Each estimate gets one more edge, which behaves as chance would have it.
        by_chance = (volumes + 1) / (volumes.sum(1, keepdim=True) + 2)
        kept = (inside + by_chance) / (volumes + 1)
        mix = (volumes + (volumes.sum(1, keepdim=True) + 1) / (volumes.sum() + 1)).log()
        leaving = ((1 - kept) / (1 - by_chance)).log()
        sizes = (labels + 1).bincount(minlength=k + 1)[1:]
        for_target, for_all = (kept / by_chance).log() - leaving, leaving + mix.log_softmax(0)
        return cls(labels, tuple(kinds), for_target, for_all, sizes.double().log(), False)

    def or_none(self) -> "Vote":
        """Add one more class, which wins where no cluster has a score above zero."""
        return replace(
            self,
            for_target=pad(self.for_target, (0, 1)),
            for_all=pad(self.for_all, (0, 1)),
            prior=pad(self.prior, (0, 1), value=torch.finfo(self.prior.dtype).tiny),
        )

    def choose(self, rows: Rows) -> tuple[Tensor, Tensor]:
        """Return labels [m], with their probabilities or their lead as a share of the weight."""
        scores, total = self.prior, torch.zeros_like(self.prior[:1])
        for kind, for_target, for_all in zip(
            self.kinds, self.for_target, self.for_all, strict=True
        ):
            counted = rows.map(partial(self._counted, *kind))
            sums = counted.by_cluster(self.labels, len(self.prior))[:, :-1]
            degrees = sums.sum(1, keepdim=True)
            scores, total = scores + sums * for_target + degrees * for_all, total + degrees[:, 0]
        best, labels = scores.max(1)
        if not self.is_weighted:
            return labels, scores.softmax(1).amax(1)
        lead = best - scores.scatter_(1, labels[:, None], -torch.inf).amax(1)
        return labels, (lead / total).nan_to_num_(0).clamp_(0, 1)

    def _counted(self, low: float, high: float, weights: Tensor) -> Tensor:
        is_of_kind = (weights > low) & (weights <= high)
        return weights.abs() * is_of_kind if self.is_weighted else is_of_kind.to(weights)
