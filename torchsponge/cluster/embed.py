"""The second stage: eigenpairs, and the point that they give each node."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsponge.cluster.graphs import Graphs, sign_totals
from torchsponge.cluster.recipe import Recipe
from torchsponge.linalg.solve import Eigenpairs
from torchsponge.spectral.pipeline import solve_matrix, unit_rows

# The gap-weighted embedding takes this many vectors beyond k.
EXTRA_VECTORS = 5
# Chosen on labelled graphs: 0 lets noise count as much as signal, and 1/2 hides small clusters.
_GAP_POWER = 0.2
# A gap below this share of the widest is rounding, which the root would blow up.
_LEAST_GAP = 1e-6
# The narrower views of a gap-weighted embedding leave out this many vectors.
_LEFT_OUT = (4, 2)
# With more of the weight positive, one of the smallest eigenvectors is nearly constant.
_MOSTLY_POSITIVE = 0.55
# A vector with less of its mass than this on one side of zero splits nothing.
_ONE_SIGNED = 0.02
# A component whose rows are this small beside the largest component's rows is not embedded.
_UNSEEN = 1e-3


@dataclass(frozen=True)
class Embedding:
    pairs: Eigenpairs
    # [views, graphs, 1, d]: each vector's weight. The last view is the embedding itself.
    scales: Tensor
    points: Tensor  # [graphs, size, d]
    mass: Tensor  # [graphs, size]: how much each node counts
    seen: Tensor | None  # [graphs, size]: the nodes to cluster, unless that is all of them
    cuts_a_tie: Tensor  # [graphs]

    @property
    def used(self) -> Tensor:
        """[graphs]: the leading columns of `points` that are not zero."""
        return self.scales[-1, :, 0].count_nonzero(1)


def may_be_rough(graphs: Graphs, recipe: Recipe, k: int) -> bool:
    """Whether the labels only start a fit of the block model, and a full solve would be dear."""
    solving = recipe.spectral.solving
    is_left_to_us = recipe.gap_weighting and solving.tol is None and solving.max_iter is None
    is_a_start = recipe.refine == "likelihood" and not recipe.bystanders and k > 1
    return is_left_to_us and is_a_start and graphs.is_dear(k) and not graphs.is_full


def solve(
    graphs: Graphs,
    recipe: Recipe,
    k: int,
    start: Tensor | None = None,
    spare: int = 0,
    is_rough: bool = False,
) -> Eigenpairs:
    """The pairs for up to k clusters, as exactly as labels need them.

    `start` [graphs, size, any] may hold similar eigenvectors. A gap-weighted embedding gets `spare`
    further ones.
    """
    is_large, solving = graphs.is_large, recipe.spectral.solving
    # The last digit moves only nodes on a boundary, so a large or wide solve is spared its cost.
    tol = solving.tol or (1e-3 if is_large or recipe.gap_weighting else 1e-4)
    solving = replace(solving, tol=tol, prefers_exact=False, is_rough=is_rough)
    options, required = replace(recipe.spectral, solving=solving), None
    count = int(fewest_vectors(graphs, recipe, k).max())
    if recipe.gap_weighting:
        # A large graph does without the extra vectors if they lie in the bulk, and converge slowly.
        count, required = gap_width(recipe, k) + spare + 1, count if is_large or is_rough else None
    if (key := (count, required, options)) not in graphs.solved:
        pairs = solve_matrix(graphs.balanced, count, options, start=start, required=required)
        graphs.solved[key] = pairs
    return graphs.solved[key]


def fewest_vectors(graphs: Graphs, recipe: Recipe, k: int) -> Tensor:
    """[graphs]: k clusters differ in k - 1 ways, and a constant vector may come before those."""
    counts = torch.full_like(graphs.given.sizes[:, 0], max(k - 1, 1))
    if recipe.dim is not None:
        return counts.fill_(graphs.at_most_nodes("dim", recipe.dim))
    if own := recipe.spectral.own_solver:
        return counts.fill_(own.width(k))
    positive, negative = sign_totals(graphs.balanced)
    spare = negative == 0 if recipe.literal else positive > _MOSTLY_POSITIVE * (positive + negative)
    return counts + spare * (k > 1)


def vectors_used(pairs: Eigenpairs, graphs: Graphs, recipe: Recipe, k: int) -> Tensor:
    """[graphs]: how many of the `pairs` an embedding without gap weighting takes."""
    used = fewest_vectors(graphs, recipe, k).clamp(max=pairs.vectors.shape[2])
    if recipe.dim is None and recipe.spectral.own_solver:
        return used.minimum(pairs.vectors.any(1).sum(1))
    # If the first vector already splits the nodes in two, a second would only add noise.
    if recipe.dim is None and k == 2:
        return used.minimum(1 + _is_one_signed(pairs.vectors[..., 0].detach()))
    return used


def embedding_of(pairs: Eigenpairs, graphs: Graphs, recipe: Recipe, k: int) -> Embedding:
    """`pairs` may have been solved for more than k clusters."""
    vectors, (among, with_next) = pairs.vectors, pairs.ties()
    if recipe.gap_weighting:
        width = min(gap_width(recipe, k), vectors.shape[2])
        widths = sorted({max(width - fewer, min(k, width)) for fewer in (*_LEFT_OUT, 0)})
        views = [pad(_gap_weights(pairs, graphs, k, each), (0, width - each)) for each in widths]
        scales, vectors = torch.stack(views)[:, :, None], vectors[..., :width].double()
        # The embedding holds both sides of a tie, but k clusters still take only one of them.
        tie = torch.zeros_like(with_next[:, 0])
        if 1 < k < among.shape[1]:
            tie = among[:, k - 2, k - 1] & among[:, k - 1, k]
    else:
        used = vectors_used(pairs, graphs, recipe, k)
        vectors, tie = vectors[..., : int(used.max())], with_next[:, : k - 1].any(1)
        columns = torch.arange(vectors.shape[2], device=used.device)
        scales = (columns < used[None, :, None, None]).to(vectors)
    rows = vectors * scales[-1]
    points, mass = as_points(rows, graphs.given.sizes, recipe.spectral.normalize_rows)
    seen = graphs.given.present if recipe.literal else _seen(rows, graphs, k)
    return Embedding(pairs, scales, points, mass, seen, tie)


def as_points(rows: Tensor, sizes: Tensor, normalize: bool) -> tuple[Tensor, Tensor]:
    """The points, and their masses. A unit row counts by its former length."""
    lengths = (rows / rows.abs().amax((1, 2), keepdim=True)).norm(dim=2)
    return (unit_rows(rows, sizes), lengths) if normalize else (rows, (lengths > 0).to(rows))


def gap_width(recipe: Recipe, k: int) -> int:
    return recipe.dim or k + EXTRA_VECTORS


def _gap_weights(pairs: Eigenpairs, graphs: Graphs, k: int, width: int) -> Tensor:
    """[graphs, width]: a root of how far each eigenvalue lies below the first one left out.

    A vector thus fades out before another can take its place, which keeps the embedding continuous
    in the weights. Beyond the k-th, so do those that are no better than a random vector.
    """
    values = torch.cat([pairs.solution.values, pairs.solution.next_value], 1)
    finite = values.isfinite()
    values = values.where(finite, values.where(finite, 0).amax(1, keepdim=True))
    # The solver's units make the mean eigenvalue about 1, so a strong first one lifts the others.
    bulk = 1 + (1 - values[:, :1]) / (graphs.given.sizes - 1)
    level = values[:, width, None].minimum(values[:, min(k, width), None].maximum(bulk))
    gaps = level - values[:, :width]
    gaps = (gaps / gaps[:, :1] - _LEAST_GAP).clamp_min(0).nan_to_num_(0)
    gaps[:, 0] = 1
    return gaps**_GAP_POWER


def _is_one_signed(vectors: Tensor) -> Tensor:
    mass = (vectors / vectors.abs().amax(1, keepdim=True)).square()
    share = (mass * (vectors > 0)).sum(1) / mass.sum(1)
    return torch.minimum(share, 1 - share) < _ONE_SIGNED


def _seen(rows: Tensor, graphs: Graphs, k: int) -> Tensor | None:
    """No padding, and no components on which the `rows` vanish."""
    present, components = graphs.given.present, graphs.components
    if not (count := int(components.max())):
        return present
    mass = (rows / rows.abs().amax((1, 2), keepdim=True)).square().sum(2)
    real = torch.ones_like(mass, dtype=torch.bool) if present is None else present
    sums, sizes = (
        mass.new_zeros(len(mass), count + 1).scatter_add_(1, components, each)
        for each in (mass, real.to(mass))
    )
    means = sums / sizes.clamp_min(1)
    seen = (means > _UNSEEN * means.amax(1, keepdim=True)).gather(1, components) & real
    return seen.where(seen.sum(1, keepdim=True) >= k, real)
