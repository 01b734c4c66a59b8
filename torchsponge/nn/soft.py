"""Soft clusters by a softmax: the labels say which share is largest, and the graph by how much.

A node's score for a cluster is minus its squared distance to that cluster's centre in the
embedding. Where the labels did not come from an embedding, it is the node's net weight to the
cluster. Either is differentiable in the weights, with the labels held fixed.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsponge.cluster import Constraints, Recipe, label_graphs
from torchsponge.graph import SignedGraph, matrix_of, weights_of
from torchsponge.linalg import Matrix, require_memory
from torchsponge.spectral import (
    Weights,
    fewest_vectors,
    gap_width,
    group_graph,
    make_points,
    solve_for_layer,
    vectors_used,
)
from torchsponge.support.labels import count_of

# The factor on the scores at which the shares best foretold the true groups of labelled graphs.
_SHARPNESS = 3.0
_BYTES_PER_SHARE = 64


def memberships_of(graph: SignedGraph, recipe: Recipe, temperature: float) -> Tensor:
    """Return each node's share in each cluster [n, k]. An unused cluster has a share of zero."""
    if recipe.k is None and graph.num_graphs > 1:
        return _graph_by_graph(graph, recipe, temperature)
    with torch.no_grad():
        labels, is_embedded = label_graphs(graph, recipe, None, Constraints.of(graph))
    k = recipe.k or max(count_of(labels), 1)
    what = f"The shares of {graph.num_nodes:,} nodes in {k:,} clusters"
    require_memory(graph.num_nodes * k * _BYTES_PER_SHARE, graph.device, what, "Use cluster(adj).")
    members = labels[:, None] == torch.arange(k, device=graph.device)

    scores = weights_of(graph).new_zeros(graph.num_nodes, k)
    if is_embedded.any():
        scores = _by_embedding(graph, recipe, members)
    if not is_embedded.all():
        scores = scores.where(is_embedded[:, None], _by_net_weight(graph, members))
    in_use = _of_own_graph(members.to(scores), graph.batch) > 0
    in_use |= ~in_use.any(1, keepdim=True)
    scores = _with_labels_ahead(_SHARPNESS * scores, members, in_use)
    # Below this the shares are one-hot anyway, and the quotient would overflow.
    coldest = torch.finfo(scores.dtype).tiny ** 0.5
    temperature = max(temperature, coldest)
    return (scores / temperature).masked_fill(~in_use, -torch.inf).softmax(1)


def _graph_by_graph(graph: SignedGraph, recipe: Recipe, temperature: float) -> Tensor:
    """Handle the graphs of a batch one by one, since each has a k of its own."""
    assert graph.batch is not None
    nodes = [(graph.batch == number).nonzero()[:, 0] for number in graph.batch.unique()]
    alone = [graph.subgraph(own)._with(batch=None) for own in nodes]
    parts = [memberships_of(part, recipe, temperature) for part in alone]
    k = max(part.shape[1] for part in parts)
    shares = torch.cat([pad(part, (0, k - part.shape[1])) for part in parts])
    return shares[torch.cat(nodes).argsort()]


def _of_own_graph(rows: Tensor, batch: Tensor | None) -> Tensor:
    """Give each node the sum of `rows` [n, m] over its own graph."""
    if batch is None:
        return rows.sum(0, keepdim=True)
    return rows.new_zeros(count_of(batch), rows.shape[1]).index_add(0, batch, rows)[batch]


def _by_embedding(graph: SignedGraph, recipe: Recipe, members: Tensor) -> Tensor:
    """Score by the distance to each centre, in units of the points' mean squared spread."""
    grouping, weight = group_graph(graph, recipe.spectral.solving, not recipe.spectral.own_solver)
    parts = []
    for group, matrix in zip(grouping.groups, grouping.matrices(weight), strict=True):
        points = _points(matrix, recipe, members.shape[1])
        inside = group.gather(members).to(points)
        centres = inside.mT @ points / inside.sum(1).clamp_min(1)[..., None]
        # The point's own squared length is the same for every cluster, and is left out.
        closeness = 2 * points @ centres.mT - centres.square().sum(2)[:, None]
        mean_square = matrix.mean(points.square().sum(2))
        spread = mean_square - (points.sum(1) / matrix.sizes).square().sum(1, keepdim=True)
        spread = spread.maximum(1e-6 * mean_square).clamp_min(torch.finfo(points.dtype).tiny)
        parts.append((closeness / spread[..., None]).to(weight.dtype))
    return grouping.join(parts)


def _points(matrix: Matrix, recipe: Recipe, k: int) -> Tensor:
    """Solve for the clustering's embedding [graphs, size, any] again, under autograd."""
    options, dim = recipe.spectral, recipe.dim
    if options.gap_weighting:
        pairs, own_k, width = solve_for_layer(matrix, gap_width(k, dim), options)
        return make_points(pairs, matrix.sizes, options, own_k, width)[0]
    weights = Weights.prepare(matrix.detach(), options.clip, options.balance)
    count = int(fewest_vectors(weights, options, k, dim).max())
    pairs, _, _ = solve_for_layer(matrix, count, options)
    return make_points(
        pairs, matrix.sizes, options, k, vectors_used(pairs, weights, options, k, dim)
    )[0]


def _by_net_weight(graph: SignedGraph, members: Tensor) -> Tensor:
    """Score by the net weight to each cluster, in units of the length of the mean row."""
    matrix = matrix_of(graph)
    pulls = matrix.product(members.to(matrix.values)[None])[0]
    unit = matrix.largest()
    squares = matrix.row_squares(unit)[0]
    totals = _of_own_graph(torch.stack([squares, squares > 0], 1), graph.batch)
    return pulls / (unit * (totals[:, :1] / totals[:, 1:]).sqrt()).to(pulls)


def _with_labels_ahead(scores: Tensor, members: Tensor, in_use: Tensor) -> Tensor:
    """Raise each node's score for its own cluster above the others.

    The refinement knows more than the scores, and overrules them for a few nodes near a border.
    A lead m becomes (m + √(m² + 1)) / 2, which is positive, rises with m, and tends to it.
    """
    is_rival = in_use & ~members
    own = (scores * members).sum(1, keepdim=True)
    rival = scores.masked_fill(~is_rival, -torch.inf).amax(1, keepdim=True)
    rival = rival.where(is_rival.any(1, keepdim=True), own)
    lead = (own - rival).asinh().exp() / 2
    return (rival + lead).where(members, scores)
