"""`torchsponge predict`: from a file of signed edges to the likely signs of other pairs."""

from typing import TYPE_CHECKING, Any

import click

from torchsponge.cli import console, output
from torchsponge.cli.loading import usable_device
from torchsponge.cli.options import (
    GRAPH_FILES,
    TABLES,
    GroupedCommand,
    edge_file_options,
    given,
    run_options,
    table_options,
)
from torchsponge.diagnostics import warn
from torchsponge.progress import report, shown_progress

if TYPE_CHECKING:
    from torch import Tensor

_EXAMPLES = """\b
Examples:
  torchsponge predict ratings.csv --pairs asked.csv -o chances.csv
  torchsponge predict ratings.csv --evaluate
"""


@click.command(cls=GroupedCommand, epilog=_EXAMPLES)
@click.option("--pairs", metavar="FILE", help="A table of source and target, by name.")
@click.option("--evaluate", is_flag=True, help="Score the model on a held-out fifth of the edges.")
@click.option(
    "--directed/--undirected",
    default=None,
    help="Whether an edge's direction matters. By default yes, unless all are listed both ways.",
)
@run_options
@edge_file_options
@table_options
def predict(**options: Any) -> None:
    """Learn from the signed edges in FILE which sign other pairs would have.

    With --pairs, the output has a row source,target,probability for each pair: the chance that
    an edge between them would be positive.
    """
    if not (options["pairs"] or options["evaluate"]):
        raise click.UsageError("Give --pairs FILE, --evaluate, or both.")
    if options["pairs"] == options["file"] == "-":
        raise click.UsageError("Only one of FILE and --pairs can be standard input.")
    output.check_destinations(options["output"], inputs=(options["file"], options["pairs"]))
    output.check_text_name(options["output"])
    with shown_progress(False if options["quiet"] else None):
        report("reading", options["file"])
        index, weight, names = _read(options)
        asked = _read_pairs(options["pairs"], names) if options["pairs"] else None
        import pandas as pd

        from torchsponge.predict.evaluation import evaluate
        from torchsponge.predict.model import SignPredictor, is_symmetric

        directed, seed = options["directed"], options["seed"]
        directed = not is_symmetric(index, weight) if directed is None else directed
        scores = (
            evaluate(index, weight, len(names), directed, seed) if options["evaluate"] else None
        )
        if asked:
            model = SignPredictor(directed, seed=seed, progress=False).fit(
                index, weight, len(names)
            )
            chances = model.predict_proba(asked[2]).double().numpy(force=True).round(4)

    if not options["quiet"]:
        kind = "directed" if directed else "undirected"
        console.note(f"Read {len(weight):,} edges among {len(names):,} nodes, as {kind}.")
    if asked:
        ends = {"source": output.as_text(asked[0]), "target": output.as_text(asked[1])}
        output.write_table(pd.DataFrame({**ends, "probability": chances}), options["output"])
    if scores is not None and asked:
        console.note(scores.round(3).to_string(index=False))
    elif scores is not None:
        output.write_table(scores.round(4), options["output"])


def _read(options: dict[str, Any]) -> tuple["Tensor", "Tensor", list[str]]:
    from torchsponge.io.graphs.reader import read_listed_edges

    edges = read_listed_edges(
        options["file"], **given(GRAPH_FILES, options), **given(TABLES, options)
    )
    from torchsponge.graph.tensors import checked_edges

    index, weight, count = checked_edges(edges.index, edges.weight, edges.num_nodes)
    device = usable_device(options["device"])
    return index.to(device), weight.to(device), edges.names or list(map(str, range(count)))


def _read_pairs(path: str, names: list[str]) -> tuple[list[str], list[str], list[list[int]]]:
    """The sources and targets as the file spells them, and their numbers."""
    from torchsponge.io.pairs import read_pairs
    from torchsponge.io.tables.numerals import respell_ids
    from torchsponge.spelling import listing

    number = {name: i for i, name in enumerate(names)}
    sources, targets = read_pairs(path, set(number))
    listed = list(dict.fromkeys(sources + targets))
    # A spreadsheet may have written the id 7 as 7.0.
    for name, plain in zip(listed, respell_ids(listed) or listed, strict=True):
        if plain in number:
            number.setdefault(name, number[plain])
    if len(unknown := [name for name in listed if name not in number]) == len(listed):
        raise ValueError(f"{path}: it lists {listing(listed)}, but the nodes are {listing(names)}")
    if unknown:
        warn(f"{path} names {len(unknown):,} node(s) that have no edges: {listing(unknown)}")
    return (
        sources,
        targets,
        [[number.get(n, len(names)) for n in end] for end in (sources, targets)],
    )
