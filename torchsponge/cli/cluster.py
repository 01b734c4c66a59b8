"""`torchsponge cluster`: from a file to a cluster for each node."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from torchsponge.cli import console, output
from torchsponge.cli.flags import Flags, command, flag, one_of, switch
from torchsponge.cli.loading import Loaded, load
from torchsponge.cli.options import GraphInput, ModelFlags, RunFlags
from torchsponge.cli.overview import check_picture_name, save_overview
from torchsponge.cli.results import NO_CLUSTER, check_result_name, node_table, write_results
from torchsponge.progress import report, shown_progress
from torchsponge.spelling import shorten

if TYPE_CHECKING:
    from torchsponge.cluster.models import SignedSpectral
    from torchsponge.cluster.result import Clustering
    from torchsponge.io.groups import NodeGroups

_EXAMPLES = """\b
Examples:
  torchsponge cluster edges.csv -k 3
  torchsponge cluster votes.csv.gz -k 6 --paper --symmetrize sum --largest-component
  torchsponge cluster ratings.csv --symmetrize sum --refine modularity --max-k none
  torchsponge cluster edges.csv -k 4 --known some_groups.csv
  torchsponge cluster prices.csv --series --adjust factor --plot clusters.png
  torchsponge cluster prices.csv -k 10 --market spy.csv --categories sectors.csv
  torchsponge cluster roll_calls.csv --rows series --returns raw -o clusters.gexf
"""
_NAMED_CLUSTERS, _NAMED_MEMBERS = 20, 12


def _number_or(word: str) -> Callable[[click.Context, click.Parameter, str], int | str]:
    def parse(_: click.Context, __: click.Parameter, text: str) -> int | str:
        if text.lower() == word:
            return word
        if not text.isdecimal() or len(text) > 18 or int(text) < 1:
            raise click.BadParameter(f"{text!r} is neither a number of clusters nor '{word}'.")
        return int(text)

    return parse


class StepFlags(Flags):
    """Each is the argument of that name of `SignedSpectral`."""

    heading = "Steps of the default, which --method and --paper turn off"

    clip: bool | None = flag("--clip/--no-clip", None, "Cut outlying weights down.", default=None)
    balance: bool | None = flag(
        "--balance/--no-balance",
        None,
        "Scale negative weights to the positive total.",
        default=None,
    )
    gap_weighting: bool | None = flag(
        "--gap-weighting/--no-gap-weighting",
        None,
        "Take extra eigenvectors, weighted by their gaps.",
        default=None,
    )
    assign_labels: str | None = one_of(
        "--assign-labels",
        "auto ward kmeans",
        "From points to labels: ward, or else kmeans.",
        "NAME",
    )


class ClusterFlags(Flags):
    k: int | str = flag(
        "-k", "N|auto", "How many clusters (auto).", default="auto", callback=_number_or("auto")
    )
    max_k: int | str = flag(
        "--max-k",
        "N|none",
        "The most clusters that auto may choose (20).",
        default="20",
        callback=_number_or("none"),
    )
    paper: bool = switch("--paper", "Run the published algorithm, without our additions.")
    refine: str | None = one_of(
        "--refine",
        "auto modularity violations likelihood mbo none",
        "modularity finds communities, and violations the fewest conflicts. The others are auto "
        "(the default), likelihood, mbo and none.",
        "NAME",
    )
    resolution: float | None = flag(
        "--resolution", "X", "For --refine modularity: above 1, smaller communities.", type=float
    )
    unassigned: bool = switch("--unassigned", "Label the nodes that fit no cluster -1.")
    bystanders: bool = switch("--bystanders", "Find k hostile camps, and label other nodes -1.")
    known: str | None = flag(
        "--known", "FILE", "A table of some nodes and their groups, which the others then join."
    )
    known_column: str | None = flag("--known-column", "COLUMN", "Its column of groups.")
    model: ModelFlags
    steps: StepFlags

    def build(self, seed: int) -> "SignedSpectral":
        from torchsponge.cluster.models import SignedSpectral

        given = self.model.arguments() | self.steps.given()
        given |= self.given("max_k", "refine", "resolution", "bystanders", "unassigned")
        arguments = {name: None if value == "none" else value for name, value in given.items()}
        constructor: Any = SignedSpectral.paper if self.paper else SignedSpectral
        return constructor(self.k, seed=seed, **arguments)


class ReportFlags(Flags):
    as_json: bool = switch("--json", "Write JSON, with the summary, and not CSV.")
    plot: str | None = flag("--plot", "FILE", "Save a picture: .png, .pdf, .svg or .jpg.")
    categories: str | None = flag(
        "--categories", "FILE", "Compare with a table of node and category."
    )
    category_column: str | None = flag("--category-column", "COLUMN", "Its column of categories.")


@command(_EXAMPLES)
def cluster(flags: ClusterFlags, run: RunFlags, shown: ReportFlags, source: GraphInput) -> None:
    """Cluster the signed graph, or the series, in FILE.

    FILE is an edge list, a matrix or a table of series, as text, xlsx or Parquet; or a GraphML,
    GEXF, GML, SIF, Pajek, UCINET DL, Matrix Market, MATLAB or NumPy file. It may be packed, and -
    is standard input. The output has a row node,cluster,confidence for every node, and a summary
    goes to standard error. With -o FILE.graphml or -o FILE.gexf, the output is the graph itself,
    with those values on its nodes.
    """
    inputs = source.file, source.correlation.market, shown.categories, flags.known
    output.check_destinations(run.output, shown.plot, inputs=inputs)
    check_result_name(run.output, shown.as_json)
    check_picture_name(shown.plot)
    if shown.category_column and not shown.categories:
        raise click.UsageError("--category-column needs --categories FILE.")
    if flags.known_column and not flags.known:
        raise click.UsageError("--known-column needs --known FILE.")

    with shown_progress(False if run.quiet else None):
        report("reading", source.file)
        loaded = load(source, run.device)
        categories = _read_categories(shown, loaded)
        known = _read_known(flags, loaded)
        report("clustering", f"{loaded.graph.num_nodes:,} nodes")
        model = flags.build(run.seed)
        result = model.analyze(
            loaded.graph, known=[*map(known.get, loaded.nodes)] if known else None
        )
        if shown.plot:
            report("drawing", shown.plot)
            title = "standard input" if source.file == "-" else Path(source.file).name
            of_nodes = list(map(categories.groups.get, loaded.nodes)) if categories else None
            save_overview(shown.plot, title, loaded.graph, result, of_nodes)

    agreement = _agreement(result, loaded, categories) if categories else None
    table = node_table(loaded, result, known)
    write_results(run.output, shown.as_json, table, loaded, result, {"categories": agreement})
    if not run.quiet:
        console.note("\n".join(_summary(loaded, result, agreement, source)))


def members(result: "Clustering") -> list[str]:
    """A line for each cluster that names its surest members."""
    from torchsponge.cluster.result import places_of

    lines = []
    surest_first = result.confidence.argsort(descending=True, stable=True).cpu().numpy()
    places, sizes = places_of(result)[surest_first], result.quality.sizes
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


def _read_categories(flags: ReportFlags, loaded: Loaded) -> "NodeGroups | None":
    if flags.categories is None:
        return None
    from torchsponge.io.groups import read_groups

    return read_groups(flags.categories, loaded.nodes, column=flags.category_column)


def _read_known(flags: ClusterFlags, loaded: Loaded) -> dict[str, int | str]:
    """Groups stay numbers if all are plain ones. As in the output, -1 is no group."""
    if flags.known is None:
        return {}
    from torchsponge.io.groups import read_groups

    table = read_groups(
        flags.known, loaded.names, column=flags.known_column, option="known_column", strict=True
    )
    groups = {node: group for node, group in table.groups.items() if group != str(NO_CLUSTER)}
    if not groups.keys() & set(loaded.nodes):
        raise ValueError(f"{flags.known} gives no group to any node that is being clustered.")
    are_numbers = all(re.fullmatch("0|[1-9][0-9]{0,14}", group) for group in groups.values())
    return {node: int(group) if are_numbers else group for node, group in groups.items()}


def _agreement(result: "Clustering", loaded: Loaded, categories: "NodeGroups") -> dict[str, Any]:
    from sklearn.metrics import adjusted_rand_score

    pairs = zip(map(categories.groups.get, loaded.nodes), result.labels.tolist(), strict=True)
    known, labels = zip(*(pair for pair in pairs if pair[0] is not None), strict=True)
    return {
        "ari": float(adjusted_rand_score(known, labels)),
        "nodes": len(known),
        "column": categories.column,
        "unmatched": len(categories.unknown),
    }


def _positive_share(loaded: Loaded) -> float:
    from torchsponge.graph.signed_graph import weights_of

    return int((weights_of(loaded.graph) > 0).count_nonzero()) / (2 * loaded.graph.num_edges)


def _summary(
    loaded: Loaded, result: "Clustering", agreement: dict[str, Any] | None, source: GraphInput
) -> list[str]:
    from torchsponge.cluster.summary import summarize

    findings, advice, details = summarize(result)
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
    lines.append(console.with_flags(advice, cluster))
    is_series = source.layout.given() or source.correlation.given()
    is_adjusted = source.correlation.given("market", "adjust")
    if is_series and not is_adjusted and (share := _positive_share(loaded)) > 0.9:
        lines.append(
            f"{share:.0%} of the correlations are positive, as when one factor moves all series. "
            "--adjust factor removes it, which often gives clearer clusters."
        )
    return lines + details
