"""The spectral embedding (Ng, Jordan and Weiss 2001): from eigenpairs to a point for each node."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsponge.linalg import Eigenpairs, row_masses, unit_rows
from torchsponge.spectral.options import SpectralOptions
from torchsponge.spectral.stages import (
    EXTRA_VECTORS,
    gap_weighted_rows,
    gap_weights,
    vectors_needed,
)
from torchsponge.spectral.weights import Weights, sign_totals

# The narrower views of a gap-weighted embedding leave out this many vectors.
_LEFT_OUT = (4, 2)
# A vector with less of its mass than this on one side of zero splits nothing.
_ONE_SIGNED = 0.02
# A component whose rows are this small beside the largest component's rows is not embedded.
_UNSEEN = 1e-3


@dataclass(frozen=True)
class Embedding:
    """The points from which k clusters are to be cut, and the eigenpairs behind them."""

    k: int
    pairs: Eigenpairs
    # [views, graphs, 1, d]: each vector's weight. The last view is the embedding itself.
    scales: Tensor
    points: Tensor  # [graphs, size, d]
    mass: Tensor  # [graphs, size]: how much each node counts
    seen: Tensor | None  # [graphs, size]: the nodes to cluster, unless that is all of them
    cuts_a_tie: Tensor  # [graphs]: whether k clusters take only a part of a repeated eigenvalue

    @property
    def used(self) -> Tensor:
        """The number of leading columns of `points` that are not zero, as [graphs]."""
        return self.scales[-1, :, 0].count_nonzero(1)

    def among(self, members: Tensor | None) -> "Embedding":
        """Let only the `members` [graphs, size] shape the clusters. None stands for all nodes."""
        return self if members is None else replace(self, seen=members, mass=self.mass * members)


def make_points(
    pairs: Eigenpairs,
    sizes: Tensor,
    options: SpectralOptions,
    k: int,
    width: int | Tensor,
    turn: Callable[[Tensor], Tensor] | None = None,
) -> tuple[Tensor, Tensor]:
    """Make a point of each node from the first `width` eigenvectors, under autograd.

    The layers, the clustering and the soft memberships all get their points here. `sizes`
    [graphs, 1] counts the nodes. Without gap weighting, each graph may have its own `width`.

    Returns:
        The points [graphs, size, width], and the rows that they were scaled from. `turn` may
        rotate the rows first.
    """
    if options.gap_weighting:
        rows = gap_weighted_rows(pairs, sizes, k, int(width))
    elif isinstance(width, Tensor):
        columns = torch.arange(int(width.max()), device=width.device)
        rows = pairs.vectors[..., : len(columns)] * (columns < width[:, None, None])
    else:
        rows = pairs.vectors[..., :width]
    if turn is not None:
        rows = turn(rows)
    return (unit_rows(rows, sizes) if options.normalize_rows else rows), rows


def embedding_of(
    pairs: Eigenpairs, weights: Weights, options: SpectralOptions, k: int, dim: int | None
) -> Embedding:
    """Make the embedding for k clusters from `pairs`, which may have been solved for more."""
    sizes = weights.given.sizes
    width: int | Tensor
    if options.gap_weighting:
        width = min(gap_width(k, dim), pairs.vectors.shape[2])
        scales, cuts_a_tie = _gap_weighted_views(pairs, sizes, width, k)
    else:
        width = vectors_used(pairs, weights, options, k, dim)
        scales, cuts_a_tie = _plain_view(pairs, width, k)
    exact = pairs.vectors.to(torch.promote_types(pairs.vectors.dtype, scales.dtype))
    points, rows = make_points(replace(pairs, vectors=exact), sizes, options, k, width)
    seen = weights.given.present if options.literal else _seen(rows, weights, k)
    mass = row_masses(rows, options.normalize_rows)
    return Embedding(k, pairs, scales, points, mass, seen, cuts_a_tie)


def gap_width(k: int, dim: int | None) -> int:
    """Return the number of vectors in a gap-weighted embedding, unless the user's `dim` sets it."""
    return dim or k + EXTRA_VECTORS


def fewest_vectors(weights: Weights, options: SpectralOptions, k: int, dim: int | None) -> Tensor:
    """Return how many eigenvectors k clusters need in each graph, as [graphs]."""
    ones = torch.ones_like(weights.given.sizes[:, 0])
    if dim is not None:
        return ones * weights.at_most_nodes("dim", dim)
    if options.own_solver:
        return ones * options.own_solver.width(k)
    if options.literal:
        has_no_negative_edge = sign_totals(weights.balanced)[1] == 0
        return (k - 1 + has_no_negative_edge).clamp_min(1)
    return vectors_needed(weights, k)


def vectors_used(
    pairs: Eigenpairs, weights: Weights, options: SpectralOptions, k: int, dim: int | None
) -> Tensor:
    """Return how many of the `pairs` an embedding without gap weighting takes, as [graphs]."""
    used = fewest_vectors(weights, options, k, dim).clamp(max=pairs.vectors.shape[2])
    if dim is None and options.own_solver:
        return used.minimum(pairs.vectors.any(1).sum(1))
    # If the first vector already splits the nodes in two, a second would only add noise.
    if dim is None and k == 2:
        return used.minimum(1 + _is_one_signed(pairs.vectors[..., 0].detach()))
    return used


def _gap_weighted_views(
    pairs: Eigenpairs, sizes: Tensor, width: int, k: int
) -> tuple[Tensor, Tensor]:
    """Return the vectors' weights in each view, and whether k cuts a repeated eigenvalue."""
    widths = {max(width - fewer, min(k, width)) for fewer in (*_LEFT_OUT, 0)}
    views = []
    for own_width in sorted(widths):
        weights, _ = gap_weights(pairs, sizes, k, own_width)
        views.append(pad(weights, (0, width - own_width)))
    # The embedding holds both sides of a tie, but k clusters still take only one of them.
    are_tied, _ = pairs.ties()
    cuts_a_tie = torch.zeros_like(are_tied[:, 0, 0])
    if 1 < k < are_tied.shape[1]:
        cuts_a_tie = are_tied[:, k - 2, k - 1] & are_tied[:, k - 1, k]
    return torch.stack(views)[:, :, None], cuts_a_tie


def _plain_view(pairs: Eigenpairs, used: Tensor, k: int) -> tuple[Tensor, Tensor]:
    """Return weights of 1 for the vectors `used`, and whether k cuts a repeated eigenvalue."""
    columns = torch.arange(int(used.max()), device=used.device)
    scales = (columns < used[None, :, None, None]).to(pairs.vectors)
    _, ties_with_next = pairs.ties()
    return scales, ties_with_next[:, : k - 1].any(1)


def _is_one_signed(vectors: Tensor) -> Tensor:
    mass = (vectors / vectors.abs().amax(1, keepdim=True)).square()
    share = (mass * (vectors > 0)).sum(1) / mass.sum(1)
    return torch.minimum(share, 1 - share) < _ONE_SIGNED


def _seen(rows: Tensor, weights: Weights, k: int) -> Tensor | None:
    """Mark the nodes to cluster: no padding, and no components on which the `rows` vanish."""
    present, components = weights.given.present, weights.components
    count = int(components.max()) + 1
    if count == 1:
        return present
    mass = (rows / rows.abs().amax((1, 2), keepdim=True)).square().sum(2)
    real = torch.ones_like(mass, dtype=torch.bool) if present is None else present
    zeros = mass.new_zeros(len(mass), count)
    sums = zeros.scatter_add(1, components, mass)
    means = sums / zeros.scatter_add(1, components, real.to(mass)).clamp_min(1)
    seen = (means > _UNSEEN * means.amax(1, keepdim=True)).gather(1, components) & real
    return seen.where(seen.sum(1, keepdim=True) >= k, real)
