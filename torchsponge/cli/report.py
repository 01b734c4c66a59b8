"""The summary that `cluster` prints: the result's own, with what only the command knows."""

from typing import TYPE_CHECKING, Any

import click

from torchsponge.cli import console
from torchsponge.cli.findings import Findings
from torchsponge.cli.loading import Input
from torchsponge.cli.options import GraphInput
from torchsponge.support.spelling import shorten

if TYPE_CHECKING:
    from torchsponge.graph import SignedGraph
    from torchsponge.io.groups import NodeGroups
    from torchsponge.results import Clustering

_NAMED_CLUSTERS, _NAMED_MEMBERS = 20, 12


def members(result: "Clustering") -> list[str]:
    """A line for each cluster that names its surest members."""
    from torchsponge.results import cluster_places

    lines = []
    surest_first = result.confidence.argsort(descending=True, stable=True).cpu().numpy()
    places, sizes = cluster_places(result)[surest_first], result.quality.sizes
    for place in sizes.argsort(descending=True, stable=True)[:_NAMED_CLUSTERS].tolist():
        if not len(nodes := surest_first[places == place]):
            break
        label = shorten(result.cluster_names[place]) if result.cluster_names else place
        names = [
            str(result.names[i] if result.names else i) for i in nodes[:_NAMED_MEMBERS].tolist()
        ]
        names = [name if name.isprintable() else repr(name) for name in names]
        more = f" and {len(nodes) - len(names):,} more" if len(nodes) > len(names) else ""
        lines.append(f"  {label}: {', '.join(names)}{more}")
    return lines


def agreement_with(categories: "NodeGroups", result: "Clustering", loaded: Input) -> dict[str, Any]:
    from sklearn.metrics import adjusted_rand_score

    pairs = zip(map(categories.groups.get, loaded.nodes), result.labels.tolist(), strict=True)
    known, labels = zip(*(pair for pair in pairs if pair[0] is not None), strict=True)
    return {
        "ari": float(adjusted_rand_score(known, labels)),
        "nodes": len(known),
        "column": categories.column,
        "unmatched": len(categories.unknown),
    }


def _positive_share(graph: "SignedGraph") -> float:
    from torchsponge.graph import weights_of

    return int((weights_of(graph) > 0).count_nonzero()) / (2 * graph.num_edges)


def summary_lines(
    loaded: Input,
    found: Findings,
    agreement: dict[str, Any] | None,
    source: GraphInput,
    command: click.Command,
) -> list[str]:
    from torchsponge.results import summarize

    result = found.result
    findings, advice, details = summarize(
        result, found.stability.clusters if found.stability else None
    )
    findings = [line.replace("directed=True", "--directed") for line in findings]
    lines = [loaded.describe(), *findings]
    is_named = result.names and not all(str(name).isdecimal() for name in result.names[:100])
    if is_named and result.quality.sizes.any():
        lines += ["Members, surest first:", *members(result)]
    if left_out := len(loaded.names) - len(loaded.positions):
        unless = " unless known" * bool(result.num_known)
        lines.append(
            f"{left_out:,} node(s) outside the largest component have the cluster -1{unless}."
        )
    if agreement:
        line = "ARI against the categories of {nodes:,} nodes: {ari:.3f} (from {column}"
        line += "; {unmatched:,} listed name(s) are no nodes)" if agreement["unmatched"] else ")"
        lines.append(line.format(**agreement))
    lines.append(console.with_flags(advice, command))
    is_series = source.layout.given() or source.correlation.given()
    is_adjusted = source.correlation.given("market", "adjust")
    if is_series and not is_adjusted and (share := _positive_share(found.graph)) > 0.9:
        lines.append(
            f"{share:.0%} of the correlations are positive, as when one factor moves all series. "
            "--adjust factor removes it, which often gives clearer clusters."
        )
    return lines + details
