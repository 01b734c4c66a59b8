"""Semi-supervised labels, by the Hungarian method (Kuhn 1955) or else by label spreading.

Where the graph's own clusters are the user's groups, they need only those names. Where they are
not, the groups must be learned. The known nodes judge which does better.
"""

import torch
from torch import Tensor

from torchsponge.algorithms.points.spreading import learn_labels
from torchsponge.support.labels import UNKNOWN, count_of

_FOLDS, _MOST_HELPERS = 5, 3000


def follow_known(
    points: Tensor, labels: Tensor, confidence: Tensor, known: Tensor, k: int
) -> tuple[Tensor, Tensor]:
    """Turn the `labels` [n] of k clusters, and their `confidence`, into those of known groups.

    `points` [n, d] has unit rows. `known` [n] numbers at most k groups from 0 without gaps, and
    is -1 for all other nodes.
    """
    is_known, labels = known != UNKNOWN, _matched(labels, known, k)
    agreeing = int((labels == known).sum())
    if agreeing < int(is_known.sum()):
        seeds = _with_new_groups(known, labels, confidence, k)
        # Matching gets some nodes right by its freedom alone: about one for every two groups.
        if _held_out_hits(points, seeds, known, k) >= agreeing - count_of(known) / 2:
            two, order = learn_labels(points, seeds, k).topk(2, dim=1)
            labels, confidence = order[:, 0], two[:, 0] - two[:, 1]
    return known.where(is_known, labels), confidence.masked_fill(is_known, 1)


def _matched(labels: Tensor, known: Tensor, k: int) -> Tensor:
    """Renumber the clusters so that they agree with as many known nodes as they can."""
    from scipy.optimize import linear_sum_assignment

    shared = (labels * k + known)[known != UNKNOWN].bincount(minlength=k * k).view(k, k)
    numbers = linear_sum_assignment(shared.cpu().numpy(), maximize=True)[1]
    return torch.from_numpy(numbers).to(labels)[labels]


def _with_new_groups(known: Tensor, labels: Tensor, confidence: Tensor, k: int) -> Tensor:
    """Let the surest nodes of each cluster that matched no group stand in for known ones."""
    seeds, share = known.clone(), float((known != UNKNOWN).double().mean())
    for group in range(int(known.max()) + 1, k):
        nodes = ((labels == group) & (known == UNKNOWN)).nonzero().squeeze(1)
        surest = confidence[nodes].argsort(descending=True, stable=True)
        seeds[nodes[surest[: 1 + int(share * len(nodes))]]] = group
    return seeds


def _held_out_hits(points: Tensor, seeds: Tensor, known: Tensor, k: int) -> int:
    """Count by cross-validation the known nodes that are labelled rightly while hidden."""
    # Some of the other nodes stand for all, since this only chooses between two labellings.
    others = (seeds == UNKNOWN).nonzero().squeeze(1)
    spaced = others[:: 1 + len(others) // max(_MOST_HELPERS, 10 * k)]
    kept = (seeds != UNKNOWN).index_fill_(0, spaced, True)
    points, seeds, known = points[kept], seeds[kept], known[kept]
    nodes = known.argsort(stable=True)[int((known == UNKNOWN).sum()) :]
    hits = 0
    for fold in range(min(_FOLDS, len(nodes))):
        hidden = nodes[fold::_FOLDS]
        beliefs = learn_labels(points, seeds.index_fill(0, hidden, UNKNOWN), k)
        hits += int((beliefs[hidden].argmax(1) == known[hidden]).sum())
    return hits
