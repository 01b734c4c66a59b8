"""The pipeline's first two steps: `embed` makes points of the nodes, and `assign` labels those."""

from torch import Tensor

from torchsponge.algorithms.points import agglomerate, follow_known, kmeans, margins
from torchsponge.cluster.graphs import MANY_CLUSTERS, Graphs, Problem
from torchsponge.cluster.labelling import Labelling
from torchsponge.cluster.recipe import Route
from torchsponge.linalg import unit_rows
from torchsponge.spectral import (
    Embedding,
    embedding_of,
    fewest_vectors,
    gap_width,
    solve_matrix,
    solving_for_labels,
)
from torchsponge.support.labels import count_of

# An embedding that is only looked at, or only starts a search, need not show more clusters.
_MOST_SHOWN = 5
# Known labels can pick the telling directions from more vectors than clustering takes.
_EXTRA_FOR_LEARNING = 5


def embed(
    problem: Problem, route: Route, k: int, is_rough: bool = False, is_thin: bool = False
) -> Embedding:
    """Solve for the eigenvectors that a run of k clusters needs, and make points of them.

    If it `is_rough`, the solver stops once its vectors roughly span the right space. If it also
    `is_thin`, it sees only the mean of the negative edges.
    """
    graphs, options = problem.graphs, route.spectral
    k = _clusters_shown(route, k, count_of(problem.known))
    count = needed = int(fewest_vectors(graphs, options, k, route.dim).max())
    # The further vectors of a thin solve are mostly noise. Only known groups can sort them out.
    if options.gap_weighting and not (is_thin and problem.known is None):
        spare = 0 if problem.known is None else _EXTRA_FOR_LEARNING
        count = gap_width(k, route.dim) + spare + 1
    key = count, needed, options, is_rough, is_thin
    if key not in graphs.solved:
        # A large graph does without further vectors if they lie in the bulk, and converge slowly.
        required = needed if graphs.is_large or is_rough else count
        solving = solving_for_labels(graphs, options, is_rough, is_thin)
        graphs.solved[key] = solve_matrix(
            graphs.balanced, count, solving, start=problem.start, required=required
        )
    return embedding_of(graphs.solved[key], graphs, options, k, route.dim)


def assign(problem: Problem, route: Route, embedding: Embedding) -> Labelling:
    """Cut the embedding into its k clusters, and make those follow the known groups, if any."""
    labels, confidence = _cut(problem.graphs, route, embedding)
    if problem.known is None:
        return Labelling.unrefined(labels, confidence)
    graphs, k = problem.graphs, embedding.k
    if route.spectral.gap_weighting:
        width = gap_width(k, route.dim) + _EXTRA_FOR_LEARNING
        embedding = embedding_of(embedding.pairs, graphs, route.spectral, k, width)
    points = unit_rows(embedding.points, graphs.given.sizes)[0]
    labels, confidence = follow_known(points, labels[0], confidence[0].float(), problem.known, k)
    return Labelling.unrefined(labels[None], confidence[None])


def may_embed_roughly(problem: Problem, route: Route, k: int) -> bool:
    """Tell whether a rough solve is worth trying, as the start of a block model's fit."""
    graphs, solving = problem.graphs, route.spectral.solving
    is_left_to_us = solving.tol is None and solving.max_iter is None and problem.start is None
    is_worth_it = k > 1 and graphs.tries_cheap_fit(k) and not graphs.is_full
    return route.spectral.gap_weighting and is_left_to_us and is_worth_it


def _clusters_shown(route: Route, k: int, known: int) -> int:
    """Return the embedding's own k. A search can make more clusters than its start has."""
    if route.cuts_embedding:
        return k
    if route.contracts:
        return min(k, _MOST_SHOWN)
    if route.dim:
        return max(min(k, route.dim + 1), known)
    return max(_MOST_SHOWN, known) if k > MANY_CLUSTERS else k


def _cut(graphs: Graphs, route: Route, embedding: Embedding) -> tuple[Tensor, Tensor]:
    """Return labels and confidence. Nodes that the embedding can't see join the largest cluster."""
    points, seen, k = embedding.points, embedding.seen, embedding.k
    if route.assign_labels == "ward":
        views = embedding.pairs.vectors, embedding.scales
        has_unit_rows = route.spectral.normalize_rows
        labels, confidence = agglomerate(
            points, embedding.mass, *views, k, has_unit_rows, graphs.landmarks(k)
        )
    else:
        found = kmeans((points / points.abs().amax((1, 2), keepdim=True)).float(), k, seen)
        labels, confidence = found.labels, margins(found)
    if seen is None:
        return labels, confidence
    sizes = labels.new_zeros(len(labels), k).scatter_add_(1, labels, seen.long())
    return labels.where(seen, sizes.argmax(1, keepdim=True)), confidence * seen
