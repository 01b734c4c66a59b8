"""`torchsponge cluster`: from a file to a cluster for each node."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from torchsponge.cli import console, output
from torchsponge.cli.findings import find
from torchsponge.cli.flags import Flags, command, flag, one_of, switch
from torchsponge.cli.folder import cluster_folder
from torchsponge.cli.knowledge import KnowledgeFlags, read_constraints, read_known
from torchsponge.cli.loading import Input, load, load_any_size
from torchsponge.cli.options import GraphInput, ModelFlags, RunFlags
from torchsponge.cli.overview import check_picture_name, save_overview
from torchsponge.cli.report import agreement_with, summary_lines
from torchsponge.cli.results import check_result_name, node_table, write_results
from torchsponge.io.options import ReadOptions
from torchsponge.support.progress import report, shown_progress

if TYPE_CHECKING:
    from torchsponge.io.groups import NodeGroups
    from torchsponge.nn.models import SignedSpectral

_EXAMPLES = """\b
Examples:
  torchsponge cluster edges.csv -k 3
  torchsponge cluster votes.csv.gz -k 6 --paper --symmetrize sum --largest-component
  torchsponge cluster ratings.csv --symmetrize sum --refine modularity --max-k none
  torchsponge cluster ratings.csv -k 4 --directed --plot blocks.png
  torchsponge cluster edges.csv -k 4 --known some_groups.csv
  torchsponge cluster predictions.csv --refine violations --max-k none --sources records.csv
  torchsponge cluster prices.csv --series --adjust factor --plot clusters.png
  torchsponge cluster prices.csv -k 10 --market spy.csv --categories sectors.csv
  torchsponge cluster roll_calls.csv --rows series --returns raw -o clusters.gexf
"""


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
    min_k: int | None = flag("--min-k", "N", "The fewest that it may choose (1).", type=int)
    min_size: int | None = flag("--min-size", "N", "The fewest nodes in a cluster (1).", type=int)
    paper: bool = switch("--paper", "Run the published algorithm, without our additions.")
    refine: str | None = one_of(
        "--refine",
        "auto modularity violations likelihood mbo none",
        "modularity finds communities, and violations the fewest conflicts. The others are auto "
        "(the default), likelihood, mbo and none.",
        "NAME",
    )
    init: str | None = one_of(
        "--init",
        "auto spectral contraction",
        "Where the first labels come from: spectral, or contraction, which suits records and "
        "images. By default that is measured.",
        "NAME",
    )
    resolution: float | None = flag(
        "--resolution", "X", "For --refine modularity: above 1, smaller communities.", type=float
    )
    unassigned: bool = switch("--unassigned", "Label the nodes that fit no cluster -1.")
    bystanders: bool = switch("--bystanders", "Find k hostile camps, and label other nodes -1.")
    model: ModelFlags
    steps: StepFlags

    def build(self, seed: int, directed: bool) -> "SignedSpectral":
        from torchsponge.nn.models import SignedSpectral

        given = self.model.arguments() | self.steps.given()
        given |= self.given("min_k", "max_k", "min_size", "refine", "init")
        given |= self.given("resolution", "bystanders", "unassigned")
        arguments = {name: None if value == "none" else value for name, value in given.items()}
        constructor: Any = SignedSpectral.paper if self.paper else SignedSpectral
        return constructor(self.k, seed=seed, directed=directed, **arguments)


class FolderFlags(Flags):
    scheduler: str | None = flag(
        "--scheduler",
        "ADDRESS",
        "For a folder of Parquet files: use this Dask scheduler's workers.",
    )


class ReportFlags(Flags):
    as_json: bool = switch("--json", "Write JSON, with the summary, and not CSV.")
    stability: bool = switch(
        "--stability", "Cluster 20 random parts too, and tell how well each cluster comes back."
    )
    plot: str | None = flag("--plot", "FILE", "Save a picture: .png, .pdf, .svg or .jpg.")
    categories: str | None = flag(
        "--categories", "FILE", "Compare with a table of node and category."
    )
    category_column: str | None = flag("--category-column", "COLUMN", "Its column of categories.")


@command(_EXAMPLES)
def cluster(
    flags: ClusterFlags,
    folder: FolderFlags,
    knowledge: KnowledgeFlags,
    run: RunFlags,
    shown: ReportFlags,
    source: GraphInput,
) -> None:
    """Cluster the signed graph, or the series, in FILE.

    FILE is an edge list, a matrix or a table of series, as text, xlsx or Parquet; or a GraphML,
    GEXF, GML, SIF, Pajek, UCINET DL, Matrix Market, MATLAB or NumPy file. It may be packed, and -
    is standard input. The output has a row node,cluster,confidence for every node, and a summary
    goes to standard error. With -o FILE.graphml or -o FILE.gexf, the output is the graph itself,
    with those values on its nodes.

    If FILE is a folder of Parquet files with a row for each pair, Dask finds the fewest conflicts
    in them, a part at a time. The output then has the columns node,cluster, and may be .parquet.
    """
    if Path(source.file).is_dir():
        cluster_folder(source, run, folder.scheduler)
        return
    if folder.scheduler:
        raise click.UsageError(
            "--scheduler is for a folder of Parquet files. Drop it, or give one."
        )
    inputs = source.file, source.correlation.market, shown.categories, *knowledge.files
    output.check_destinations(run.output, shown.plot, inputs=inputs)
    check_result_name(run.output, shown.as_json)
    check_picture_name(shown.plot)
    if shown.category_column and not shown.categories:
        raise click.UsageError("--category-column needs --categories FILE.")
    knowledge.check()

    with shown_progress(False if run.quiet else None):
        report("reading", source.file)
        needs_graph = knowledge.files or output.is_graph_name(run.output)
        loaded = (load if needs_graph else load_any_size)(source, run.device)
        categories = _read_categories(shown, loaded, source.hints.options())
        known = read_known(knowledge, loaded, source.hints.options())
        constraints = read_constraints(knowledge, loaded, source)
        report("clustering", f"{len(loaded.positions):,} nodes")
        with console.ending_at_once():
            model = flags.build(run.seed, bool(source.graph.directed))
            found = find(loaded, model, known, constraints, shown.stability)
        if shown.plot:
            report("drawing", shown.plot)
            title = "standard input" if source.file == "-" else Path(source.file).name
            of_nodes = list(map(categories.groups.get, loaded.nodes)) if categories else None
            save_overview(shown.plot, title, found, of_nodes)

    agreement = agreement_with(categories, found.result, loaded) if categories else None
    extras: dict[str, Any] = {"categories": agreement}
    if found.stability:
        extras["stability"] = [round(each, 4) for each in found.stability.clusters.tolist()]
    table = node_table(loaded, found, known)
    write_results(run.output, shown.as_json, table, loaded, found.result, extras)
    if not run.quiet:
        console.note("\n".join(summary_lines(loaded, found, agreement, source, cluster)))


def _read_categories(flags: ReportFlags, loaded: Input, hints: ReadOptions) -> "NodeGroups | None":
    if flags.categories is None:
        return None
    from torchsponge.io.groups import read_groups

    return read_groups(flags.categories, loaded.nodes, column=flags.category_column, hints=hints)
