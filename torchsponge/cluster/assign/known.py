"""From spectral labels to those of the user's groups.

Where the graph's own clusters are those groups, they need only their names. Where they are not,
the groups must be learned. The known nodes judge which does better.
"""

from dataclasses import replace

import torch
from torch import Tensor

from torchsponge.cluster.assign.spreading import learn_labels
from torchsponge.cluster.embed import Embedding, embedding_of, gap_width
from torchsponge.cluster.graphs import Graphs
from torchsponge.cluster.labelling import UNKNOWN, Labelling, count_of
from torchsponge.cluster.recipe import Recipe
from torchsponge.spectral.stages import unit_rows

# Known labels can pick the telling directions from more vectors than clustering takes.
EXTRA_FOR_LEARNING = 5
_FOLDS, _MOST_HELPERS = 5, 3000


def follow_known(
    graphs: Graphs, recipe: Recipe, embedding: Embedding, first: Labelling, known: Tensor, k: int
) -> Labelling:
    """For a single graph. `known` [size] numbers at most k groups from 0, with no gaps."""
    is_known, confidence = known != UNKNOWN, first.confidence[0]
    labels = _matched(first.labels[0], known, k)
    agreeing = int((labels == known).sum())
    if agreeing < int(is_known.sum()):
        points = _points(graphs, recipe, embedding, k)
        seeds = _with_new_groups(known, labels, confidence, k)
        # Matching gets some nodes right by its freedom alone: about one for every two groups.
        if _held_out_hits(points, seeds, known, k) >= agreeing - count_of(known) / 2:
            two, order = learn_labels(points, seeds, k).topk(2, dim=1)
            labels, confidence = order[:, 0], two[:, 0] - two[:, 1]
    confidence = confidence.masked_fill(is_known, 1)
    return Labelling.unrefined(known.where(is_known, labels)[None], confidence[None])


def _points(graphs: Graphs, recipe: Recipe, embedding: Embedding, k: int) -> Tensor:
    if recipe.spectral.gap_weighting:
        wider = replace(recipe, dim=gap_width(recipe, k) + EXTRA_FOR_LEARNING)
        embedding = embedding_of(embedding.pairs, graphs, wider, k)
    return unit_rows(embedding.points, graphs.given.sizes)[0]


def _matched(labels: Tensor, known: Tensor, k: int) -> Tensor:
    """Renumbered to agree with as many known nodes as can be."""
    from scipy.optimize import linear_sum_assignment

    shared = (labels * k + known)[known != UNKNOWN].bincount(minlength=k * k).view(k, k)
    numbers = linear_sum_assignment(shared.cpu().numpy(), maximize=True)[1]
    return torch.from_numpy(numbers).to(labels)[labels]


def _with_new_groups(known: Tensor, labels: Tensor, confidence: Tensor, k: int) -> Tensor:
    """The surest nodes of each cluster that matched no group stand in for its known ones."""
    seeds, share = known.clone(), float((known != UNKNOWN).double().mean())
    for group in range(int(known.max()) + 1, k):
        nodes = ((labels == group) & (known == UNKNOWN)).nonzero().squeeze(1)
        surest = confidence[nodes].argsort(descending=True, stable=True)
        seeds[nodes[surest[: 1 + int(share * len(nodes))]]] = group
    return seeds


def _held_out_hits(points: Tensor, seeds: Tensor, known: Tensor, k: int) -> int:
    """How many known nodes are labelled rightly while they are hidden."""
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
