"""A result on a sample of the nodes, and its extension to all the others."""

from dataclasses import dataclass, replace

from torch import Tensor
from torch.nn.functional import normalize

from torchsponge.cluster.analysis import renumbered
from torchsponge.cluster.giant import slices_a_giant, without_slices
from torchsponge.cluster.graphs import Graphs
from torchsponge.cluster.labelling import BYSTANDER, Labelling, looked_up
from torchsponge.cluster.membership import Membership, set_aside
from torchsponge.cluster.placement import Placement
from torchsponge.cluster.placement.projection import Projection
from torchsponge.cluster.quality import extrapolated
from torchsponge.cluster.recipe import Recipe
from torchsponge.cluster.result import Clustering
from torchsponge.cluster.rows import OwnRows, Rows
from torchsponge.graph.signed_graph import SignedGraph, matrix_of


def members_of(graph: SignedGraph, result: Clustering, least: int) -> Tensor:
    """The labels, with -1 for a node whose ties are no more than chance.

    So is a node whose cluster has fewer than `least`, which are too few to stand for a group.
    """
    recipe, labels = Recipe.of_options(result._ran), result.labels
    if recipe.leaves_out:
        return labels
    graphs = Graphs.prepare(matrix_of(graph), clip=True)
    if slices_a_giant(graphs, recipe, labels):
        labels = without_slices(graphs, labels)
    labelling = Labelling.unrefined(labels[None], result.confidence[None])
    labels = set_aside(graphs, recipe, labelling).labels[0]
    return labels.where((labels + 1).bincount()[labels + 1] >= least, BYSTANDER)


@dataclass(frozen=True)
class Extension:
    """Gives a node outside the sample all that `analyze` gave those in it."""

    placement: Placement
    projection: Projection
    membership: Membership

    @classmethod
    def of(cls, graph: SignedGraph, result: Clustering, members: Tensor) -> "Extension":
        assert result._placement is not None
        placement = Placement.from_data(result._placement)
        matrix, k = matrix_of(graph), len(result.quality.sizes)
        projection = placement.rule
        if not isinstance(projection, Projection):
            embedded = result.spectrum.vectors, result.embedding
            projection = Projection.fit(OwnRows(matrix), *embedded, result.labels, k)
        membership = placement.membership or Membership.fit(matrix, members, k)
        return cls(placement, projection, membership)

    @property
    def reads_entries(self) -> bool:
        """Whether it needs the weights themselves, and not just their products with a block."""
        return not isinstance(self.placement.rule, Projection)

    def place(self, rows: Rows) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Labels, confidence, points, and whether each has ties to a cluster beyond chance."""
        labels, confidence = self.placement.place(rows)
        fits = self.membership.review(rows, labels, confidence)[0] >= 0
        return labels, confidence, self.projection.points(rows).float(), fits


def extended(
    graph: SignedGraph,
    result: Clustering,
    labels: Tensor,
    confidence: Tensor,
    points: Tensor,
    has_edges: Tensor,
) -> tuple[Clustering, Clustering]:
    """The results for all nodes and for the sample, with clusters numbered by size among all."""
    recipe, k = Recipe.of_options(result._ran), len(result.quality.sizes)
    sizes = (labels[has_edges] + 1).bincount(minlength=k + 1)[1:]
    numbers = sizes.argsort(descending=True, stable=True).argsort()
    of_sample = renumbered(result, graph, numbers)
    labels = looked_up(numbers, labels).where(has_edges, BYSTANDER if recipe.leaves_out else 0)
    if recipe.spectral.normalize_rows:
        points = normalize(points, dim=1)
    of_all = replace(
        of_sample,
        labels=labels,
        confidence=confidence.to(of_sample.confidence),
        embedding=points.to(of_sample.embedding),
        quality=extrapolated(of_sample.quality, (labels + 1).bincount(minlength=k + 1)[1:]),
        isolated=(~has_edges).nonzero()[:, 0],
    )
    return of_all, of_sample
