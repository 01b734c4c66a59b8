"""The shared stages as the clustering calls them, and what it reads off their result."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsponge.cluster.graphs import Graphs
from torchsponge.cluster.recipe import Recipe
from torchsponge.linalg.solve import Eigenpairs
from torchsponge.spectral import stages
from torchsponge.spectral.weights import sign_totals

# The narrower views of a gap-weighted embedding leave out this many vectors.
_LEFT_OUT = (4, 2)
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

    def among(self, members: Tensor) -> "Embedding":
        """In which only the `members` [graphs, size] shape the clusters."""
        return replace(self, seen=members, mass=self.mass * members)


def solve(
    graphs: Graphs, recipe: Recipe, k: int, start: Tensor | None = None, spare: int = 0
) -> Eigenpairs:
    """The pairs for up to k clusters. A gap-weighted embedding gets `spare` further ones."""
    count = needed = int(fewest_vectors(graphs, recipe, k).max())
    if recipe.spectral.gap_weighting:
        count = gap_width(recipe, k) + spare + 1
    key = count, needed, recipe.spectral
    if key not in graphs.solved:
        pairs = stages.solve_for_clusters(graphs, recipe.spectral, count, needed, start)
        graphs.solved[key] = pairs
    return graphs.solved[key]


def gap_width(recipe: Recipe, k: int) -> int:
    return recipe.dim or k + stages.EXTRA_VECTORS


def fewest_vectors(graphs: Graphs, recipe: Recipe, k: int) -> Tensor:
    """[graphs]: how many vectors k clusters take."""
    ones = torch.ones_like(graphs.given.sizes[:, 0])
    if recipe.dim is not None:
        return ones * graphs.at_most_nodes("dim", recipe.dim)
    if recipe.spectral.own_solver:
        return ones * recipe.spectral.own_solver.width(k)
    if recipe.literal:
        has_no_negative_edge = sign_totals(graphs.balanced)[1] == 0
        return (k - 1 + has_no_negative_edge).clamp_min(1)
    return stages.vectors_needed(graphs, k)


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
    if recipe.spectral.gap_weighting:
        scales, cuts_a_tie = _gap_weighted_views(pairs, graphs, gap_width(recipe, k), k)
    else:
        scales, cuts_a_tie = _plain_view(pairs, vectors_used(pairs, graphs, recipe, k), k)
    rows = pairs.vectors[..., : scales.shape[3]] * scales[-1]
    points, mass = as_points(rows, graphs.given.sizes, recipe.spectral.normalize_rows)
    seen = graphs.given.present if recipe.literal else _seen(rows, graphs, k)
    return Embedding(pairs, scales, points, mass, seen, cuts_a_tie)


def as_points(rows: Tensor, sizes: Tensor, normalize: bool) -> tuple[Tensor, Tensor]:
    """The points, and their masses. A unit row counts by its former length."""
    lengths = (rows / rows.abs().amax((1, 2), keepdim=True)).norm(dim=2)
    if normalize:
        return stages.unit_rows(rows, sizes), lengths
    return rows, (lengths > 0).to(rows)


def _gap_weighted_views(
    pairs: Eigenpairs, graphs: Graphs, width: int, k: int
) -> tuple[Tensor, Tensor]:
    width = min(width, pairs.vectors.shape[2])
    widths = {max(width - fewer, min(k, width)) for fewer in (*_LEFT_OUT, 0)}
    views = []
    for own_width in sorted(widths):
        weights, _ = stages.gap_weights(pairs, graphs.given.sizes, k, own_width)
        views.append(pad(weights, (0, width - own_width)))
    # The embedding holds both sides of a tie, but k clusters still take only one of them.
    are_tied, _ = pairs.ties()
    cuts_a_tie = torch.zeros_like(are_tied[:, 0, 0])
    if 1 < k < are_tied.shape[1]:
        cuts_a_tie = are_tied[:, k - 2, k - 1] & are_tied[:, k - 1, k]
    return torch.stack(views)[:, :, None], cuts_a_tie


def _plain_view(pairs: Eigenpairs, used: Tensor, k: int) -> tuple[Tensor, Tensor]:
    columns = torch.arange(int(used.max()), device=used.device)
    scales = (columns < used[None, :, None, None]).to(pairs.vectors)
    _, ties_with_next = pairs.ties()
    return scales, ties_with_next[:, : k - 1].any(1)


def _is_one_signed(vectors: Tensor) -> Tensor:
    mass = (vectors / vectors.abs().amax(1, keepdim=True)).square()
    share = (mass * (vectors > 0)).sum(1) / mass.sum(1)
    return torch.minimum(share, 1 - share) < _ONE_SIGNED


def _seen(rows: Tensor, graphs: Graphs, k: int) -> Tensor | None:
    """No padding, and no components on which the `rows` vanish."""
    present, components = graphs.given.present, graphs.components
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
