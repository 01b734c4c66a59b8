"""Consensus clustering (Strehl and Ghosh 2002) over Ward trees, for clusters of unequal shape.

The points are smoothed, merged by Ward's rule, and reassigned in a metric that is learned from the
clusters. One early merger can tip the whole tree, so a close call is repeated in narrower views of
the embedding, and the results are merged by how often they agree. Each node counts by its mass, so
one that is related to nothing moves nothing. All tensors have a leading axis for the graphs.
"""

import torch
from torch import Tensor
from torch.nn.functional import normalize, one_hot

from torchsponge.algorithms.points.centres import (
    cluster_sums,
    nearest_centres,
    reassign,
    reassign_with_margins,
)
from torchsponge.algorithms.points.ward_linkage import ward
from torchsponge.linalg import row_masses, unit_rows
from torchsponge.native import loops

_BISECTIONS = 12
_WIDEST = 2
# No other view is asked if the next merger would cost this many times the last.
_CLEAR_CUT = 2
_GOLDEN = (5**0.5 - 1) / 2


def agglomerate(
    points: Tensor,
    mass: Tensor,
    vectors: Tensor,
    scales: Tensor,
    k: int,
    has_unit_rows: bool,
    landmarks: int | None,
) -> tuple[Tensor, Tensor]:
    """Cut `points` [graphs, n, d], each of which has a `mass` [graphs, n], into k clusters.

    Each view of the points is the `vectors` [graphs, n, d or more] times one of the `scales`
    [views, graphs, 1, d]. The last view gives the points themselves. If there is a number of
    `landmarks`, only so many points are merged, and the others join the nearest centre.

    Returns:
        The labels [graphs, n], and each one's margin over the next cluster, from 0 to 1.
    """
    points, mass = _in_unit_ball(points.double()), mass.double()
    vectors = vectors[..., : points.shape[2]]
    if landmarks is None:
        labels = _consensus(vectors, scales, mass.sign(), k, has_unit_rows)
        return reassign_with_margins(points, mass, labels, k)
    nodes, shares = _landmarks(mass, landmarks)
    sample, vectors = (each.take_along_dim(nodes[..., None], 1) for each in (points, vectors))
    labels = _consensus(vectors, scales, shares, k, has_unit_rows)
    sums, totals = cluster_sums(sample, mass.gather(1, nodes) * shares, labels, k)
    return reassign_with_margins(points, mass, nearest_centres(points, mass, sums / totals), k)


def _consensus(
    vectors: Tensor, scales: Tensor, shares: Tensor, k: int, has_unit_rows: bool
) -> Tensor:
    """Return labels [graphs, n], by a vote if need be. Each point stands for its `shares`."""

    def cut(graphs: Tensor | slice, views: slice) -> tuple[Tensor, Tensor, Tensor]:
        rows = vectors[graphs].double() * scales[views, graphs]
        count, rows = len(rows), rows.flatten(0, 1)
        points = unit_rows(rows, rows.any(2).sum(1, keepdim=True)) if has_unit_rows else rows
        points = _in_unit_ball(points)
        mass = row_masses(rows, has_unit_rows) * shares[graphs].repeat(count, 1)
        labels, clarity = ward(_smooth(points, mass, k), mass, k)
        return reassign(points, mass, labels, k), mass, clarity

    labels, mass, clarity = cut(slice(None), slice(-1, None))
    doubtful = (clarity < _CLEAR_CUT).nonzero().squeeze(1)
    if len(scales) > 1 and len(doubtful):
        others = cut(doubtful, slice(-1))[0].view(-1, len(doubtful), labels.shape[1])
        labels[doubtful] = _merge_votes(
            torch.cat([others, labels[None, doubtful]]), mass[doubtful], k
        )
    return labels


def _merge_votes(votes: Tensor, mass: Tensor, k: int) -> Tensor:
    """Apply Ward's rule to the nodes' labels in all views, `votes` [views, graphs, n]."""
    # Nodes on which all views agree become one point first, which leaves few to merge.
    codes = (votes * k ** torch.arange(len(votes), device=votes.device)[:, None, None]).sum(0)
    ordered, order = codes.sort(stable=True)
    first = order.gather(1, torch.searchsorted(ordered, codes))
    points = one_hot(votes, k).permute(1, 2, 0, 3).flatten(2).double() / len(votes)
    return ward(points, torch.zeros_like(mass).scatter_add_(1, first, mass), k)[0].gather(1, first)


def _in_unit_ball(points: Tensor) -> Tensor:
    points = points / points.abs().amax((1, 2), keepdim=True)
    return points.div_(points.norm(dim=2).amax(1)[:, None, None])


def _landmarks(mass: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Draw a priority sample of the nodes, and say how many nodes each one stands for.

    Half of a node's chance goes by its squared mass, of which each eigenvector has a like share
    however few nodes it lies on. So a small cluster is sampled in a graph of any size.
    """
    chances = normalize(mass, p=1) + normalize(mass.square(), p=1)
    # Fixed draws, so that a slight change of the weights leaves the sample as it was.
    draws = torch.arange(1, mass.shape[1] + 1, device=mass.device).double().mul_(_GOLDEN).frac_()
    priorities, nodes = (chances / draws).topk(count + 1)
    nodes = nodes[:, :count].sort().values
    own = chances.gather(1, nodes)
    return nodes, (priorities[:, count:] / own).clamp_min_(1).where(own > 0, 0)


def _smooth(points: Tensor, mass: Tensor, k: int) -> Tensor:
    """Take one step of mean shift: turn each point towards a weighted mean of its neighbours.

    The neighbourhood holds a k-th of all mass. Its edge, a cosine, is found by bisection. None
    is much wider than the mean, or a small cluster would be drawn into the large ones.
    """
    lengths = points.norm(dim=2, keepdim=True)
    cosines = points @ points.mT
    edge = _neighbourhood_edges(cosines, mass, mass.sum(1) / k)[..., None]
    edge = edge.maximum(1 - _WIDEST * (1 - normalize(mass, p=1)[:, None] @ edge))
    kernel = cosines.sub_(edge - 2**-_BISECTIONS).clamp_min_(0)
    return normalize(kernel @ (points * mass[..., None]), dim=2, eps=1e-300) * lengths


def _neighbourhood_edges(cosines: Tensor, mass: Tensor, wanted: Tensor) -> Tensor:
    """Find the cosine [graphs, n] above which each point's neighbours have the `wanted` mass."""
    if loops.can_run(cosines):
        return loops.neighbourhood_edges(cosines, mass, wanted, _BISECTIONS)
    edges, within = torch.zeros_like(mass), torch.empty_like(cosines)
    for bisection in range(1, _BISECTIONS + 1):
        # In a batch, a row times a matrix is twice as fast as a matrix times a column.
        held = mass[:, None] @ torch.gt(cosines, edges[..., None], out=within).mT
        edges += (held[:, 0] - wanted[:, None]).sign_() * 2**-bisection
    return edges
