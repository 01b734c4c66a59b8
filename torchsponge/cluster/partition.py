"""From one graph to its labels: spectrum, embedding, k-means and refinement."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torchsponge.cluster.choose_k import KEvidence, choose_k
from torchsponge.cluster.kmeans import kmeans, margins
from torchsponge.cluster.refine.policy import Labelling, refine
from torchsponge.diagnostics import warn
from torchsponge.graph.signed_graph import SignedGraph, number_by_size
from torchsponge.linalg.solve import DEFAULT_TOL
from torchsponge.linalg.spectrum import Spectrum
from torchsponge.spectral.grouping import Grouping
from torchsponge.spectral.options import SpectralOptions
from torchsponge.spectral.pipeline import Solved, as_spectrum, solve_group, unit_rows

# Above this share of net positive weight, the nearly constant vector is among the smallest.
_MOSTLY_POSITIVE = 0.1
# A vector with less of its mass than this on one side of zero splits nothing.
_ONE_SIGNED = 0.02
# A component whose rows are this small beside the largest component's rows is not embedded.
_UNSEEN = 1e-3
_MANY_EDGES = 250_000


@dataclass(frozen=True)
class ClusterOptions:
    k: int | str
    max_k: int
    dim: int | None
    refine: str | None
    options: SpectralOptions

    @property
    def is_published(self) -> bool:
        return not (self.options.regularization or self.options.normalize_rows or self.refine)


class PreparedGraph:
    """One graph without its isolated nodes, and the k that it is to be cut into."""

    def __init__(self, graph: SignedGraph, recipe: ClusterOptions) -> None:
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
        self.recipe, self.weight = recipe, graph.edge_weight
        self.grouping = Grouping(graph.edge_index, graph.num_nodes, None, 1, recipe.options.solving)
        self.group = self.grouping.groups[0]
        self.evidence: KEvidence | None = None
        if isinstance(recipe.k, str):
            self.k, self.evidence = choose_k(
                self.group, self.weight.detach(), recipe.max_k, recipe.options
            )
        else:
            self.k = self._at_most_nodes("k", recipe.k)

    def _at_most_nodes(self, name: str, value: int) -> int:
        if value > (size := self.group.pattern.size):
            raise ValueError(
                f"{name}={value} is more than the {size} nodes that have edges. "
                f"Choose {name} of at most {size}."
            )
        return int(value)

    def spectrum(
        self, options: SpectralOptions, count: int | None = None, start: Tensor | None = None
    ) -> tuple[Spectrum, Solved]:
        """`count` pairs, or as many as the clustering uses."""
        given = self.recipe.dim if count is None else count
        spare = given is None and self.k > 1 and self._constant_takes_a_place()
        if given is not None:
            wanted = self._at_most_nodes("dim" if count is None else "count", given)
        else:
            wanted = max(self.k - 1 + spare, 1)
        solved = solve_group(self.group, self.weight, wanted, options, start=start)
        spectrum = as_spectrum(self.grouping, solved)
        # If the first vector already splits the nodes in two, a second would only add noise.
        if spare and self.k == 2 and not _is_one_signed(spectrum.vectors[:, 0].detach()):
            spectrum = replace(
                spectrum,
                values=spectrum.values[:1],
                vectors=spectrum.vectors[:, :1],
                residuals=spectrum.residuals[:1],
            )
        return spectrum, solved

    def _constant_takes_a_place(self) -> bool:
        if self.recipe.is_published:
            return bool(self.weight.min() > 0)
        return bool(self.weight.sum() > _MOSTLY_POSITIVE * self.weight.norm(1))


def _is_one_signed(vector: Tensor) -> bool:
    mass = (vector / vector.abs().max()).square()
    share = float(mass[vector > 0].sum() / mass.sum())
    return min(share, 1 - share) < _ONE_SIGNED


def partition(problem: PreparedGraph, start: Tensor | None) -> tuple[Labelling, Tensor, Spectrum]:
    """The labelling of all nodes, the embedding and the spectrum."""
    recipe, group, k = problem.recipe, problem.group, problem.k
    options = recipe.options
    if options.solving.tol is None:
        # Labels need no more than float32 gives, whatever the weights' type. The last digit moves
        # only nodes on a boundary, so a large graph is spared its cost.
        tol = DEFAULT_TOL[torch.float32] * (10 if len(problem.weight) > 2 * _MANY_EDGES else 1)
        options = replace(options, solving=replace(options.solving, tol=tol))
    components = group.pattern.components()
    if (count := int(components.max()) + 1) > 1:
        warn(
            f"The graph has {count:,} connected components with edges, and nothing relates the "
            "clusters of one to those of another. Consider as_graph(adj).largest_component()."
        )
    spectrum, solved = problem.spectrum(options, start=start)
    if k > 1 and solved.pairs.ties()[1][0, : k - 1].any():
        warn(
            f"The last eigenvalue used ties with the next, so these {k} clusters are one of "
            "several equally good answers. Try another k."
        )

    vectors = spectrum.vectors[group.nodes]
    points = unit_rows(vectors) if options.normalize_rows else vectors
    has_strays = count > 1 and not recipe.is_published
    seen = _embedded_nodes(vectors, components, k) if has_strays else None
    spectral = _cluster_points(points, seen, k)
    seed = int(options.solving.seed)
    result = refine(recipe.refine, group.pattern, problem.weight, spectral, k, seed)

    labels = number_by_size(result.labels)
    if (found := int(labels.max()) + 1) < k and recipe.refine != "violations":
        cause = "the embedding has too few distinct points; lower k"
        if result.note.startswith("likelihood"):
            cause = "the block model merged the others; lower k, or keep them with refine=None"
        warn(f"Only {found} of the k={k} clusters are in use: {cause}.")

    def for_all_nodes(values: Tensor) -> Tensor:
        return problem.grouping.join([values.view(1, len(values), -1)])

    confidence = for_all_nodes(result.confidence.to(problem.weight.dtype))[:, 0]
    labelling = Labelling(for_all_nodes(labels)[:, 0], confidence, result.note)
    return labelling, for_all_nodes(points.to(problem.weight.dtype).contiguous()), spectrum


def _embedded_nodes(vectors: Tensor, components: Tensor, k: int) -> Tensor | None:
    """Leave out components on which the vectors vanish: their rows would claim a centre."""
    mass = (vectors / vectors.abs().max()).square().sum(1)
    means = components.bincount(mass) / components.bincount()
    seen = (means > _UNSEEN * means.max())[components]
    return seen if seen.sum() >= k else None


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
