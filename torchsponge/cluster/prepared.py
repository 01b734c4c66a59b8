"""Graphs on their way to spectral labels. What the choice of k computes is kept for reuse."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from torchsponge.cluster import policy
from torchsponge.cluster.facts import Facts, measure_facts
from torchsponge.cluster.kmeans import kmeans, margins
from torchsponge.cluster.labelling import Labelling
from torchsponge.cluster.options import SEARCHES, ClusterOptions
from torchsponge.cluster.refine.block_model import sign_dispersion
from torchsponge.cluster.similarity import Cloud, agglomerate, gap_weighted
from torchsponge.linalg.matrices.base import Matrix
from torchsponge.linalg.solve import Eigenpairs
from torchsponge.spectral.options import SpectralOptions
from torchsponge.spectral.pipeline import solve_matrix, unit_rows

# A vector with less of its mass than this on one side of zero splits nothing.
_ONE_SIGNED = 0.02
# A component whose rows are this small beside the largest component's rows is not embedded.
_UNSEEN = 1e-3


@dataclass(frozen=True)
class Embedded:
    """Labels before refinement, and where they came from."""

    plan: policy.Plan
    pairs: Eigenpairs
    points: Tensor  # [graphs, size, d]
    used: Tensor  # [graphs], the leading columns of `points` that are not zero
    labelling: Labelling
    cuts_a_tie: Tensor  # [graphs]


class PreparedGraphs:
    """The graphs of one matrix. `start` [graphs, size, any] may hold similar eigenvectors."""

    def __init__(
        self,
        matrix: Matrix,
        options: ClusterOptions,
        start: Tensor | None = None,
        facts: list[Facts] | None = None,
    ) -> None:
        self.matrix, self.options, self._start = matrix, options, start
        self.facts = facts or measure_facts(matrix.detach())
        self._wide: tuple[int, Eigenpairs] | None = None
        self._agglomerated: dict[int, tuple[Tensor, Tensor]] = {}
        self._by_kmeans: dict[int, Embedded] = {}

    def select(self, graphs: list[int]) -> "PreparedGraphs":
        if len(graphs) == len(self.facts):
            return self
        facts = [self.facts[graph] for graph in graphs]
        return PreparedGraphs(self.matrix.select(graphs), self.options, None, facts)

    @cached_property
    def significant(self) -> Matrix:
        """Without the negligible entries, for the steps that count edges."""
        least = self.matrix.values.new_tensor([facts.negligible for facts in self.facts])
        return self.matrix.without_below(least)

    @cached_property
    def components(self) -> Tensor:
        return self.matrix.components()

    def at_most_nodes(self, name: str, value: int) -> int:
        if value > (size := min(facts.size for facts in self.facts)):
            raise ValueError(
                f"{name}={value} is more than the {size} nodes that have edges. "
                f"Choose {name} of at most {size}."
            )
        return int(value)

    def embed(self, k: int) -> list[tuple[list[int], Embedded]]:
        """Embed the graphs that share a plan together. A later entry overrides an earlier one."""
        shared: dict[tuple[policy.Plan, bool], list[int]] = {}
        for graph, facts in enumerate(self.facts):
            spare = policy.constant_takes_a_place(facts, self.options)
            shared.setdefault((policy.first_plan(facts, self.options, k), spare), []).append(graph)
        results = []
        for (plan, _), graphs in shared.items():
            part = self.select(graphs)
            if plan.gap_weighted:
                results.append((graphs, part._by_agglomeration(k, plan)))
                continue
            results.append((graphs, first := part._kmeans(k, plan)))
            if (
                k > 1
                and self.options.is_automatic
                and self.options.refine not in SEARCHES  # For those, any start will do.
                and not self.options.bystanders
                and (misfits := part.misfits(first.labelling.labels, k))
            ):
                second = part.select(misfits)._by_agglomeration(k, policy.PLAN_FOR_MISFITS)
                results.append(([graphs[place] for place in misfits], second))
        return results

    def misfits(self, labels: Tensor, k: int) -> list[int]:
        """The graphs that are no block model, going by these labels."""
        dispersions = sign_dispersion(self.significant, labels, k)
        return [graph for graph, value in enumerate(dispersions) if policy.is_misfit(value)]

    def _for_labels(self, method: str) -> SpectralOptions:
        solving = self.options.spectral.solving
        tol = solving.tol or policy.tolerance_for_labels(self.facts[0])
        solving = replace(solving, tol=tol, prefers_exact=False)
        return replace(self.options.spectral, method=method, solving=solving)

    def _seen(self, vectors: Tensor, k: int) -> Tensor | None:
        """The nodes to cluster: no padding, and no components on which the vectors vanish."""
        present = self.matrix.present
        if self.options.is_published or not (count := int(self.components.max())):
            return present
        mass = (vectors / vectors.abs().amax((1, 2), keepdim=True)).square().sum(2)
        real = torch.ones_like(mass, dtype=torch.bool) if present is None else present
        sums, sizes = (
            mass.new_zeros(len(mass), count + 1).scatter_add_(1, self.components, each)
            for each in (mass, real.to(mass))
        )
        means = sums / sizes.clamp_min(1)
        seen = (means > _UNSEEN * means.amax(1, keepdim=True)).gather(1, self.components) & real
        return seen.where(seen.sum(1, keepdim=True) >= k, real)

    # Few vectors, and k-means

    def solve_narrow(self, k: int, options: SpectralOptions) -> tuple[Eigenpairs, Tensor]:
        """The eigenpairs for k clusters, and how many of them each graph uses."""
        dim = self.options.dim
        if dim is None and (own := options.own_solver):
            pairs = solve_matrix(self.matrix, own.width(k), options)
            return pairs, pairs.vectors.any(1).sum(1)
        spare = dim is None and k > 1 and policy.constant_takes_a_place(self.facts[0], self.options)
        count = max(k - 1 + spare, 1) if dim is None else self.at_most_nodes("dim", dim)
        pairs = solve_matrix(self.matrix, count, options, start=self._start)
        used = torch.full((len(self.facts),), count, device=self.matrix.device)
        # If the first vector already splits the nodes in two, a second would only add noise.
        if spare and k == 2:
            used = 1 + _is_one_signed(pairs.vectors[..., 0].detach())
        return pairs, used

    def _kmeans(self, k: int, plan: policy.Plan) -> Embedded:
        if k not in self._by_kmeans:
            pairs, used = self.solve_narrow(k, self._for_labels(plan.method))
            columns = torch.arange(pairs.vectors.shape[2], device=used.device)
            points = vectors = pairs.vectors * (columns < used[:, None, None])
            if self.options.spectral.normalize_rows:
                points = unit_rows(vectors, self.matrix.sizes)
            seen = self._seen(vectors, k)
            found = kmeans((points / points.abs().amax((1, 2), keepdim=True)).float(), k, seen)
            labelling = _labelling(found.labels, margins(found), seen, k)
            tie = pairs.ties()[1][:, : k - 1].any(1)
            self._by_kmeans[k] = Embedded(plan, pairs, points, used, labelling, tie)
        return self._by_kmeans[k]

    # Many weighted vectors, and agglomeration

    def solve_wide(self, k: int, required: int) -> Eigenpairs:
        """The pairs for up to k clusters. A large graph may give only the `required`."""
        count = min(k + policy.EXTRA_VECTORS + 1, self.matrix.size)
        if self._wide is None or self._wide[0] < count:
            least = max(required, 1) if policy.is_large(self.facts[0]) else None
            options = self._for_labels("sponge")
            pairs = solve_matrix(self.matrix, count, options, start=self._start, required=least)
            self._wide = count, pairs
        return self._wide[1]

    def levels(self, pairs: Eigenpairs) -> tuple[Tensor, Tensor]:
        """The eigenvalues with the next one, and that of a random vector: tr P / tr Q."""
        values = torch.cat([pairs.solution.values, pairs.solution.next_value], 1) * pairs.unit
        share = values.new_tensor([[facts.positive_share] for facts in self.facts])
        tau_pos, tau_neg = self.options.spectral.tau_pos, self.options.spectral.tau_neg
        return values, (share + tau_neg * (1 - share)) / (1 - share + tau_pos * share)

    def cloud(self, pairs: Eigenpairs, k: int, width: int) -> Cloud:
        values, neutral = self.levels(pairs)
        return gap_weighted(values, pairs.vectors, self.matrix.sizes, neutral, k, width)

    def points_for_learning(self, k: int, embedded: Embedded) -> Tensor:
        """Known labels can pick the telling directions from more vectors than clustering takes."""
        if not self.options.is_automatic:
            return unit_rows(embedded.points, self.matrix.sizes)
        pairs = self.solve_wide(k + policy.EXTRA_VECTORS, k - 1)
        return self.cloud(pairs, k, k + 2 * policy.EXTRA_VECTORS).points

    def agglomerated(self, k: int) -> tuple[Tensor, Tensor]:
        if k not in self._agglomerated:
            cloud = self.cloud(self.solve_wide(k, k - 1), k, k + policy.EXTRA_VECTORS)
            self._agglomerated[k] = agglomerate(cloud, k)
        return self._agglomerated[k]

    def _by_agglomeration(self, k: int, plan: policy.Plan) -> Embedded:
        pairs = self.solve_wide(k, k - 1)
        cloud = self.cloud(pairs, k, k + policy.EXTRA_VECTORS)
        seen = self._seen(cloud.points * cloud.mass[..., None], k)
        # The embedding holds both sides of a tie, but k clusters still take only one of them.
        among = pairs.ties()[0]
        tie = (
            among[:, k - 2, k - 1] & among[:, k - 1, k]
            if 1 < k < among.shape[1]
            else cloud.used < 0
        )
        labelling = _labelling(*self.agglomerated(k), seen, k)
        return Embedded(plan, pairs, cloud.points, cloud.used, labelling, tie)


def _is_one_signed(vectors: Tensor) -> Tensor:
    mass = (vectors / vectors.abs().amax(1, keepdim=True)).square()
    share = (mass * (vectors > 0)).sum(1) / mass.sum(1)
    return torch.minimum(share, 1 - share) < _ONE_SIGNED


def _labelling(labels: Tensor, confidence: Tensor, seen: Tensor | None, k: int) -> Labelling:
    """Nodes that are not `seen` join the largest cluster, with no confidence."""
    if seen is None:
        return Labelling.unrefined(labels, confidence)
    sizes = labels.new_zeros(len(labels), k).scatter_add_(1, labels, seen.long())
    return Labelling.unrefined(labels.where(seen, sizes.argmax(1, keepdim=True)), confidence * seen)
