"""What the seen edges of a graph say about any pair of its nodes."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchsponge.graph import canonical_edges
from torchsponge.linalg import Pattern, SolverOptions
from torchsponge.nn.filters import graph_means, solve_basis
from torchsponge.spectral import SpectralOptions, group_edges

# For each node, and each of its two roles: rater and rated.
DEGREE_FEATURES, NODE_FEATURES = 3, 6
# Those of both ends, 3 for the reverse edge, and 16 kinds of common neighbour.
LOCAL_FEATURES = 4 * NODE_FEATURES + 3 + 16
_NEIGHBOURS_AT_ONCE = 2**20
# Filters smooth over neighbouring eigenvalues, so the vectors need few digits.
_TOL = 1e-2


class Evidence(NamedTuple):
    """Each tensor for nodes has one more row, for a node that was never seen.

    There is one spectral view of an undirected graph. A directed one has a second, in which each
    node is split into a rater and a rated.
    """

    keys: Tensor  # int64 [E], u * (n + 1) + v for all joined u and v, both ways, ascending
    weights: Tensor  # [E, 2], from u to v and back, in units of their mean magnitude
    nodes: Tensor  # [n + 1, 2, NODE_FEATURES]
    rows: Tensor  # [roles, n + 1, dim]: the whole graph's, then the raters' and the rated's
    gaps: Tensor  # [views, dim]
    squares: Tensor  # [views, dim]


def gather_evidence(
    index: Tensor, weight: Tensor, num_nodes: int, dim: int, directed: bool, seed: int
) -> Evidence:
    """`index` is sorted and has no repeats. An undirected graph lists both directions."""
    size = num_nodes + 1
    views = [_spectral_view(index, weight, size, dim, seed)]
    is_source = index[0].bincount(minlength=size)[:, None] > 0
    if directed and not is_source[index[1]].any():
        # No node has both roles, so splitting the nodes would give the same graph again.
        rows, *spectrum = views[0]
        views.append((torch.cat([rows * is_source, rows * ~is_source]), *spectrum))
    elif directed:
        split = torch.stack([index[0], index[1] + size])
        views.append(_spectral_view(split, weight, 2 * size, dim, seed))
    rows, gaps, squares = (torch.cat(parts) for parts in zip(*views, strict=True))
    nodes = _node_features(index, weight, size)
    rows = rows.view(1 + 2 * directed, size, dim)
    keys, places = torch.stack([index[0] * size + index[1], index[1] * size + index[0]]).unique(
        return_inverse=True
    )
    weights = weight.new_zeros(len(keys), 2).scatter_(0, places.T, weight[:, None].expand(-1, 2))
    return Evidence(keys, weights, nodes, rows, gaps, squares)


def edges_of(evidence: Evidence) -> tuple[Tensor, Tensor]:
    """Return the `index` and `weight` that the evidence was gathered from."""
    is_edge, size = evidence.weights[:, 0] != 0, len(evidence.nodes)
    keys = evidence.keys[is_edge]
    return torch.stack([keys // size, keys % size]), evidence.weights[is_edge, 0]


def _spectral_view(
    index: Tensor, weight: Tensor, size: int, dim: int, seed: int
) -> tuple[Tensor, ...]:
    if not dim:
        return weight.new_zeros(size, 0), weight.new_zeros(1, 0), weight.new_zeros(1, 0)
    solving = SolverOptions(tol=_TOL, seed=seed, prefers_exact=False)
    index, signs = canonical_edges(index, weight.sign(), size, "sum")
    grouping = group_edges(Pattern.of_index(index, size), None, solving)
    options = SpectralOptions("sponge", 1.0, 1.0, 1.0, False, solving)
    basis = solve_basis(grouping, signs, dim, options)
    return basis.rows, basis.gaps, graph_means(basis, basis.rows.square())


def _node_features(index: Tensor, weight: Tensor, size: int) -> Tensor:
    """Degrees by sign, the mean weight, and how the signs differ from the other ends' habits."""
    signs, overall = weight.sign(), weight.sign().mean()

    def sums(role: int, *values: Tensor) -> Tensor:
        return weight.new_zeros(size, len(values)).index_add_(
            0, index[role], torch.stack(values, 1)
        )

    counts = [sums(role, signs.relu(), (-signs).relu()) for role in (0, 1)]
    # One imagined edge of the mean sign keeps a node with few edges from extremes.
    totals = [count.sum(1) + 1 for count in counts]
    means = [(c[:, 0] - c[:, 1] + overall) / total for c, total in zip(counts, totals, strict=True)]
    features = []
    for role, other in ((0, 1), (1, 0)):
        expected = means[other][index[other]]
        shares = sums(role, weight.asinh(), signs - expected, (signs < 0) * (1 + expected))
        parts = [counts[role].log1p(), means[role][:, None], shares / totals[role][:, None]]
        features.append(torch.cat(parts, 1))
    return torch.stack(features, 1)


class Examples(NamedTuple):
    """The inputs for m pairs."""

    local: Tensor  # [m, LOCAL_FEATURES]
    ends: Tensor  # [m, views, 2, dim]
    gaps: Tensor  # [1, views, dim]
    squares: Tensor  # [1, views, dim]

    def select(self, pairs: Tensor | slice) -> "Examples":
        return Examples(self.local[pairs], self.ends[pairs], *self[2:])


def describe_pairs(evidence: Evidence, pairs: Tensor, directed: bool) -> Examples:
    size = len(evidence.nodes)
    source, target = pairs.clamp_max(size - 1)
    reply = _weights_between(evidence, source, target)[:, 1:] * directed
    own = evidence.nodes[source].flatten(1), evidence.nodes[target].flatten(1)
    common = _common_neighbours(evidence, source, target).log1p()
    local = torch.cat([*own, _by_sign(reply), reply.asinh(), common], 1)
    roles = [(0, 0), (1, 2)][: 1 + directed]
    ends = [torch.stack([evidence.rows[a, source], evidence.rows[b, target]], 1) for a, b in roles]
    return Examples(local, torch.stack(ends, 1), evidence.gaps[None], evidence.squares[None])


def _weights_between(evidence: Evidence, first: Tensor, second: Tensor) -> Tensor:
    wanted = first * len(evidence.nodes) + second
    place = torch.searchsorted(evidence.keys, wanted).clamp_max_(len(evidence.keys) - 1)
    return evidence.weights[place] * (evidence.keys[place] == wanted)[:, None]


def _by_sign(weights: Tensor) -> Tensor:
    return torch.cat([weights > 0, weights < 0], 1).to(weights.dtype)


def _common_neighbours(evidence: Evidence, source: Tensor, target: Tensor) -> Tensor:
    """[m, 16]: counted by the sign and direction of their tie to each end."""
    size, device = len(evidence.nodes), source.device
    starts = torch.searchsorted(evidence.keys, torch.arange(size + 1, device=device) * size)
    degrees = starts.diff()
    # Go through the neighbours of the end that has fewer, and look each up at the other.
    swapped = degrees[source] > degrees[target]
    near, far = torch.where(swapped, target, source), torch.where(swapped, source, target)
    counts = evidence.weights.new_zeros(len(source), 4, 4)
    ends = degrees[near].cumsum(0)
    for first in range(0, int(ends[-1]) if len(ends) else 0, _NEIGHBOURS_AT_ONCE):
        steps = torch.arange(first, min(first + _NEIGHBOURS_AT_ONCE, int(ends[-1])), device=device)
        pair = torch.searchsorted(ends, steps, right=True)
        entry = starts[near[pair] + 1] - (ends[pair] - steps)
        other = _weights_between(evidence, far[pair], evidence.keys[entry] % size)
        shared = other.any(1).nonzero().squeeze(1)
        ties = _by_sign(evidence.weights[entry[shared]]), _by_sign(other[shared])
        counts.index_add_(0, pair[shared], ties[0][:, :, None] * ties[1][:, None])
    return torch.where(swapped[:, None, None], counts.mT, counts).flatten(1)
