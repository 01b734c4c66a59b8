"""One graph on its way to spectral labels. What the choice of k computes is kept for reuse."""

from dataclasses import dataclass, replace
from functools import cached_property

from torch import Tensor

from torchsponge.cluster import policy
from torchsponge.cluster.facts import measure_facts, significant_edges
from torchsponge.cluster.kmeans import kmeans, margins
from torchsponge.cluster.options import ClusterOptions
from torchsponge.cluster.refine.block_model import sign_dispersion
from torchsponge.cluster.refine.run import Labelling
from torchsponge.cluster.similarity import Cloud, agglomerate, gap_weighted
from torchsponge.graph.signed_graph import SignedGraph
from torchsponge.linalg.matrices.sparse import Pattern
from torchsponge.spectral.grouping import Grouping
from torchsponge.spectral.options import SpectralOptions
from torchsponge.spectral.pipeline import Solved, solve_group, unit_rows

# A vector with less of its mass than this on one side of zero splits nothing.
_ONE_SIGNED = 0.02
# A component whose rows are this small beside the largest component's rows is not embedded.
_UNSEEN = 1e-3


@dataclass(frozen=True)
class Embedded:
    """The labels before refinement, and where they came from."""

    plan: policy.Plan
    solved: Solved
    points: Tensor  # [size, vectors used]
    labelling: Labelling


class PreparedGraph:
    """One graph without its isolated nodes. `start` may hold a similar graph's eigenvectors."""

    def __init__(
        self, graph: SignedGraph, options: ClusterOptions, start: Tensor | None = None
    ) -> None:
        if graph.num_graphs > 1:
            raise ValueError(
                f"This is a batch of {graph.num_graphs} graphs. Use cluster(), which labels each, "
                "or pass one graph at a time: batch.subgraph(batch.batch == i)."
            )
        if not graph.num_edges:
            raise ValueError(
                "The graph has no edges, once self-loops and zero weights are dropped, so there "
                "is nothing to cluster. Check the weights, and any threshold applied to them."
            )
        self.options, self.weight, self._start = options, graph.edge_weight, start
        self.grouping = Grouping(
            graph.edge_index, graph.num_nodes, None, 1, options.spectral.solving
        )
        self.group = self.grouping.groups[0]
        self.facts = measure_facts(self.group.pattern, self.weight.detach())
        self._wide: Solved | None = None
        self._agglomerated: dict[int, tuple[Tensor, Tensor]] = {}
        self._by_kmeans: dict[int, Embedded] = {}

    @cached_property
    def significant(self) -> tuple[Pattern, Tensor]:
        return significant_edges(self.group.pattern, self.weight, self.facts)

    @cached_property
    def components(self) -> Tensor:
        return self.group.pattern.components()

    def at_most_nodes(self, name: str, value: int) -> int:
        if value > (size := self.facts.size):
            raise ValueError(
                f"{name}={value} is more than the {size} nodes that have edges. "
                f"Choose {name} of at most {size}."
            )
        return int(value)

    def embedded(self, k: int) -> Embedded:
        plan = self._plan(k)
        if not plan.gap_weighted:
            return self._kmeans(k, plan)
        cloud, solved = self.cloud(k), self._solve_wide(k)
        labels, confidence = (part[0] for part in self.agglomerated(k))
        if (seen := self._seen(solved.vectors[0, :, : int(cloud.used)], k)) is not None:
            labels, confidence = (
                labels.where(seen, labels[seen].bincount().argmax()),
                confidence * seen,
            )
        points = cloud.points[0, :, : int(cloud.used)]
        return Embedded(plan, solved, points, Labelling(labels, confidence))

    def is_block_model(self, k: int) -> bool:
        if policy.holds_similarities(self.facts):
            return False
        if not (self.options.is_automatic and self._plan(k).gap_weighted):
            return True
        # It may have been k-means that failed, on clusters of very unequal sizes.
        labels = self.agglomerated(k)[0][0]
        return policy.second_plan(sign_dispersion(*self.significant, labels, k)) is None

    def _plan(self, k: int) -> policy.Plan:
        plan = policy.first_plan(self.facts, self.options, k)
        if plan.gap_weighted or k == 1 or not self.options.is_automatic:
            return plan
        labels = self._kmeans(k, plan).labelling.labels
        return policy.second_plan(sign_dispersion(*self.significant, labels, k)) or plan

    def _for_labels(self, method: str) -> SpectralOptions:
        solving = self.options.spectral.solving
        tol = solving.tol or policy.tolerance_for_labels(self.facts)
        return replace(self.options.spectral, method=method, solving=replace(solving, tol=tol))

    # Few vectors, and k-means

    def solve_narrow(self, k: int, options: SpectralOptions) -> tuple[Solved, int]:
        """The eigenpairs for k clusters, and how many of them to use."""
        dim = self.options.dim
        spare = dim is None and k > 1 and self.constant_takes_a_place()
        count = max(k - 1 + spare, 1) if dim is None else self.at_most_nodes("dim", dim)
        solved = solve_group(self.group, self.weight, count, options, start=self._start)
        # If the first vector already splits the nodes in two, a second would only add noise.
        if spare and k == 2 and not _is_one_signed(solved.vectors[0, :, 0].detach()):
            return solved, 1
        return solved, count

    def constant_takes_a_place(self) -> bool:
        return policy.constant_takes_a_place(self.facts, self.options, bool(self.weight.min() > 0))

    def _kmeans(self, k: int, plan: policy.Plan) -> Embedded:
        if k not in self._by_kmeans:
            solved, count = self.solve_narrow(k, self._for_labels(plan.method))
            vectors = solved.vectors[0, :, :count]
            points = unit_rows(vectors) if self.options.spectral.normalize_rows else vectors
            labelling = _cluster_points(points, self._seen(vectors, k), k)
            self._by_kmeans[k] = Embedded(plan, solved, points, labelling)
        return self._by_kmeans[k]

    def _seen(self, vectors: Tensor, k: int) -> Tensor | None:
        """Leave out components on which the vectors vanish: their rows would claim a centre."""
        if self.options.is_published or not self.components.any():
            return None
        mass = (vectors / vectors.abs().max()).square().sum(1)
        means = self.components.bincount(mass) / self.components.bincount()
        seen = (means > _UNSEEN * means.max())[self.components]
        return seen if seen.sum() >= k else None

    # Many weighted vectors, and agglomeration

    def _solve_wide(self, k: int) -> Solved:
        count = min(k + policy.EXTRA_VECTORS + 1, self.facts.size)
        if self._wide is None or self._wide.values.shape[1] < count:
            options = self._for_labels("sponge")
            self._wide = solve_group(self.group, self.weight, count, options, start=self._start)
        return self._wide

    @cached_property
    def _neutral(self) -> float:
        """The ratio of the traces of SPONGE's P and Q."""
        share, spectral = self.facts.positive_share, self.options.spectral
        return (share + spectral.tau_neg * (1 - share)) / (1 - share + spectral.tau_pos * share)

    def _values(self, k: int) -> Tensor:
        pairs = self._solve_wide(k).pairs
        return pairs.solution.values * pairs.balanced.unit

    def gaps(self, k: int) -> list[float]:
        return (self._neutral - self._values(k)[0]).tolist()

    def cloud(self, k: int, width: int | None = None) -> Cloud:
        values, vectors = self._values(k), self._solve_wide(k).vectors
        neutral = values.new_full((1, 1), self._neutral)
        size = values.new_full((1, 1), self.facts.size)
        if width is not None:
            return gap_weighted(values, vectors, size, neutral, 2, width)
        return gap_weighted(values, vectors, size, neutral, k, k + policy.EXTRA_VECTORS)

    def agglomerated(self, k: int) -> tuple[Tensor, Tensor]:
        if k not in self._agglomerated:
            self._agglomerated[k] = agglomerate(self.cloud(k), k)
        return self._agglomerated[k]


def _is_one_signed(vector: Tensor) -> bool:
    mass = (vector / vector.abs().max()).square()
    share = float(mass[vector > 0].sum() / mass.sum())
    return min(share, 1 - share) < _ONE_SIGNED


def _cluster_points(points: Tensor, seen: Tensor | None, k: int) -> Labelling:
    points = (points / points.abs().max()).float()
    fitted = points if seen is None else points[seen]
    found = kmeans(fitted, k)
    labels, confidence = found.labels, margins(fitted, found.centres)
    if seen is not None:
        labels = labels.new_full(seen.shape, int(found.sizes.argmax())).masked_scatter_(
            seen, labels
        )
        confidence = confidence.new_zeros(seen.shape).masked_scatter_(seen, confidence)
    return Labelling(labels, confidence)
