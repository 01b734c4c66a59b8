"""The out-of-sample extension of a result, from a sample of the nodes to all the others."""

from dataclasses import dataclass, replace

from torch import Tensor
from torch.nn.functional import normalize

from torchsponge.algorithms.outliers import Membership, OwnRows, Rows
from torchsponge.graph import SignedGraph, matrix_of
from torchsponge.results.clustering import Clustering
from torchsponge.results.measuring import reordered
from torchsponge.results.placement.placer import Placement
from torchsponge.results.placement.projection import Projection
from torchsponge.results.quality import extrapolated
from torchsponge.results.summary import outsiders_of
from torchsponge.support.labels import BYSTANDER, looked_up


@dataclass(frozen=True)
class Extension:
    """A rule that gives a node outside the sample all that `analyze` gave those in it."""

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
        """Return labels, confidence, points, and whether each row belongs beyond chance."""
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
    """Return the results for all nodes and for the sample, numbered by size among all."""
    assert result._ran is not None
    k = len(result.quality.sizes)
    sizes = (labels[has_edges] + 1).bincount(minlength=k + 1)[1:]
    numbers = sizes.argsort(descending=True, stable=True).argsort()
    of_sample = reordered(result, graph, numbers)
    labels = looked_up(numbers, labels).where(has_edges, BYSTANDER if outsiders_of(result) else 0)
    if result._ran["normalize_rows"]:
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
