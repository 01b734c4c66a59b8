"""`torchsponge cluster`: from a file to a cluster for each node."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from torchsponge.cli import console, output
from torchsponge.cli.loading import Loaded, load, model_arguments
from torchsponge.cli.options import SERIES, GroupedCommand, given, input_options, model_options
from torchsponge.cli.overview import check_picture_name, save_overview
from torchsponge.progress import report, shown_progress

if TYPE_CHECKING:
    from torchsponge.cluster.result import Clustering

_EXAMPLES = """\b
Examples:
  torchsponge cluster edges.csv -k 3
  torchsponge cluster votes.csv.gz -k 6 --paper --symmetrize sum --largest-component
  torchsponge cluster prices.csv --series --adjust factor --plot clusters.png
  torchsponge cluster prices.csv -k 10 --market spy.csv --categories sectors.csv
"""
_NAMED_MEMBERS = 12


def _cluster_count(_: click.Context, __: click.Parameter, text: str) -> int | str:
    if text.lower() == "auto":
        return "auto"
    if not text.isdecimal() or len(text) > 18 or int(text) < 1:
        raise click.BadParameter(f"{text!r} is neither a number of clusters nor 'auto'.")
    return int(text)


@click.command(cls=GroupedCommand, epilog=_EXAMPLES)
@click.option(
    "-k",
    default="auto",
    metavar="N|auto",
    callback=_cluster_count,
    help="How many clusters (auto).",
)
@click.option("--max-k", type=int, metavar="N", help="The most clusters that auto considers (20).")
@click.option("--paper", is_flag=True, help="Run the published algorithm, without our additions.")
@click.option(
    "--refine",
    type=click.Choice(["auto", "likelihood", "violations", "none"], case_sensitive=False),
    metavar="NAME",
    help="What follows k-means: auto (the default), likelihood, violations or none.",
)
@model_options
@click.option("--json", "as_json", is_flag=True, help="Write JSON, with the summary, and not CSV.")
@click.option("--plot", metavar="FILE", help="Save a picture: .png, .pdf, .svg or .jpg.")
@click.option("--categories", metavar="FILE", help="Compare with a table of node and category.")
@input_options
def cluster(**options: Any) -> None:
    """Cluster the signed graph, or the time series, in FILE.

    FILE is an edge list, a matrix or a table of series, as text, xlsx, Parquet, Matrix Market,
    Pajek, GraphML or NumPy, packed or not; - is standard input. The output has a row
    node,cluster,confidence for every node, and a summary goes to standard error.
    """
    destination, picture = options["output"], options["plot"]
    inputs = options["file"], options["market"], options["categories"]
    output.check_destinations(destination, picture, inputs=inputs)
    output.check_text_name(destination)
    check_picture_name(picture)

    with shown_progress(False if options["quiet"] else None):
        report("reading", options["file"])
        loaded = load(options)
        categories = _read_categories(options["categories"], loaded)
        report("clustering", f"{loaded.graph.num_nodes:,} nodes")
        from torchsponge.cluster.models import SignedSpectral

        arguments = model_arguments(options)
        if options["max_k"] is not None:
            arguments["max_k"] = options["max_k"]
        if options["refine"] is not None:
            arguments["refine"] = None if options["refine"] == "none" else options["refine"]
        build: Any = SignedSpectral.paper if options["paper"] else SignedSpectral
        model = build(options["k"], **arguments)
        result = model.analyze(loaded.graph)
        if picture:
            report("drawing", picture)
            title = "standard input" if options["file"] == "-" else Path(options["file"]).name
            save_overview(picture, title, loaded.graph, model, result, categories)

    agreement = None if categories is None else _agreement(result, categories)
    as_json = options["as_json"] or ".json" in Path((destination or "").lower()).suffixes[-2:]
    _write(loaded, result, agreement, destination, as_json)
    if not options["quiet"]:
        unadjusted = bool(given(SERIES, options)) and not (options["market"] or options["adjust"])
        console.note("\n".join(_summary(loaded, result, agreement, unadjusted)))


def members(result: "Clustering") -> list[str]:
    """A line for each cluster that names its surest members."""
    lines = []
    surest_first = result.confidence.argsort(descending=True, stable=True)
    for label in range(result.k):
        nodes = surest_first[result.labels[surest_first] == label]
        names = [
            str(result.names[i] if result.names else i) for i in nodes[:_NAMED_MEMBERS].tolist()
        ]
        names = [name if name.isprintable() else repr(name) for name in names]
        more = f" and {len(nodes) - len(names):,} more" if len(nodes) > len(names) else ""
        lines.append(f"  {label}: {', '.join(names)}{more}")
    return lines


def _read_categories(path: str | None, loaded: Loaded) -> list[str | None] | None:
    if path is None:
        return None
    from torchsponge.io.categories import read_categories

    nodes = [loaded.names[i] for i in loaded.positions]
    return list(map(read_categories(path, nodes).get, nodes))


def _agreement(result: "Clustering", categories: list[str | None]) -> dict[str, Any]:
    from sklearn.metrics import adjusted_rand_score

    pairs = zip(categories, result.labels.tolist(), strict=True)
    known, labels = zip(*(pair for pair in pairs if pair[0] is not None), strict=True)
    return {"ari": float(adjusted_rand_score(known, labels)), "nodes": len(known)}


def _write(
    loaded: Loaded,
    result: "Clustering",
    agreement: dict[str, Any] | None,
    destination: str | None,
    as_json: bool,
) -> None:
    import pandas as pd

    columns = {
        "node": loaded.names if as_json else output.as_text(loaded.names),
        "cluster": loaded.for_every_node(result.labels, -1),
        "confidence": loaded.for_every_node(result.confidence, 0).astype(float).round(4),
    }
    table = pd.DataFrame(columns)
    if not as_json:
        output.write_table(table, destination)
        return
    document = {
        **result.to_dict(),
        "categories": agreement,
        "warnings": console.shown_warnings(click.get_current_context()),
        "nodes": table.to_dict("records"),
    }
    with output.open_output(destination) as stream:
        stream.write(json.dumps(document, ensure_ascii=False, indent=1).encode() + b"\n")


def _positive_share(loaded: Loaded) -> float:
    return int((loaded.graph._weights > 0).count_nonzero()) / (2 * loaded.graph.num_edges)


def _summary(
    loaded: Loaded, result: "Clustering", agreement: dict[str, Any] | None, unadjusted: bool
) -> list[str]:
    from torchsponge.cluster.summary import summarize

    findings, advice, details = summarize(result)
    lines = list(findings)
    if result.names and not all(str(name).isdecimal() for name in result.names[:100]):
        lines += ["Members, surest first:", *members(result)]
    if left_out := len(loaded.names) - len(loaded.positions):
        lines.append(f"{left_out:,} node(s) outside the largest component have the cluster -1.")
    if agreement:
        lines.append("ARI against the categories of {nodes:,} nodes: {ari:.3f}".format(**agreement))
    lines.append(console.with_flags(advice, cluster))
    if unadjusted and (share := _positive_share(loaded)) > 0.9:
        lines.append(
            f"{share:.0%} of the correlations are positive, as when one factor moves all series. "
            "--adjust factor removes it, which often gives clearer clusters."
        )
    return lines + details
