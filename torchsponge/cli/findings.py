"""What `cluster` finds in its input, be that a graph or too many series for one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from torchsponge.cli.loading import Loaded, ManySeries
from torchsponge.diagnostics import warn

if TYPE_CHECKING:
    from torch import Tensor

    from torchsponge.graph import SignedGraph
    from torchsponge.nn.models import SignedSpectral
    from torchsponge.results import Clustering, Stability


@dataclass(frozen=True)
class Findings:
    result: "Clustering"
    # The graph that was clustered, which may be that of a sample, and what holds for its nodes.
    graph: "SignedGraph"
    of_graph: "Clustering"
    stability: "Stability | None" = None

    def node_stability(self) -> "Tensor | None":
        """For the nodes of `result`, with NaN outside its sample."""
        if self.stability is None:
            return None
        if self.result.sample is None:
            return self.stability.nodes
        unknown = self.stability.nodes.new_full(self.result.labels.shape, float("nan"))
        return unknown.index_copy_(0, self.result.sample, self.stability.nodes)


def find(
    loaded: Loaded | ManySeries,
    model: "SignedSpectral",
    known: Mapping[str, int | str],
    constraints: Mapping[str, Any],
    with_stability: bool,
) -> Findings:
    from torchsponge.cluster import Constraints, Recipe, stability_of
    from torchsponge.graph import node_groups
    from torchsponge.series.sampling import cluster_by_sample

    if with_stability:
        Recipe.of(model).refuse_directed("--stability")
    given = [*map(known.get, loaded.nodes)] if known else None
    if isinstance(loaded, ManySeries):
        warn(
            f"All correlations of {len(loaded.names):,} series would not fit in memory. So a "
            "sample is clustered, and the other series join its clusters."
        )
        found = Findings(*cluster_by_sample(loaded.table, model, loaded.options))
    else:
        result = model.analyze(loaded.graph, known=given, **constraints)
        found = Findings(result, loaded.graph, result)
    if not with_stability:
        return found
    groups = node_groups(given, found.graph, "known") if given else None
    rules = Constraints.of(found.graph, **constraints)
    return replace(found, stability=stability_of(found.graph, found.of_graph, groups, rules))
