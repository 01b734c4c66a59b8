"""`torchsponge predict`: from a file of signed edges to the likely signs of other pairs."""

from typing import TYPE_CHECKING

import click

from torchsponge.cli import console, output
from torchsponge.cli.flags import Flags, command, flag, switch
from torchsponge.cli.loading import describe, load_edges, usable_device
from torchsponge.cli.options import EdgeInput, HintFlags, RunFlags
from torchsponge.diagnostics import warn
from torchsponge.support.progress import report, shown_progress

if TYPE_CHECKING:
    from torch import Tensor

    from torchsponge.io.graphs.edges import ReadEdges
    from torchsponge.io.origin import Origin

Numbers = list[dict[str, int]]  # of the sources by name, and of the targets

_EXAMPLES = """\b
Examples:
  torchsponge predict ratings.csv --pairs asked.csv -o chances.csv
  torchsponge predict ratings.csv --evaluate
  torchsponge predict ratings.csv --evaluate --time date
  torchsponge predict votes.csv --two-mode --evaluate
"""


class PredictFlags(Flags):
    pairs: str | None = flag("--pairs", "FILE", "A table of source and target, by name.")
    evaluate: bool = switch("--evaluate", "Score the model on a held-out fifth of the edges.")
    time: str | None = flag(
        "--time",
        "COLUMN",
        "For --evaluate: hold out the last fifth by this column, and score the model as it was "
        "fitted and as it is updated.",
    )
    date_format: str | None = flag(
        "--date-format", "FORMAT", "How its dates are spelled, such as %d/%m/%Y."
    )
    directed: bool | None = flag(
        "--directed/--undirected",
        None,
        "Whether an edge's direction matters. By default yes, unless the file is undirected or "
        "lists all edges both ways.",
        default=None,
    )
    two_mode: bool = switch(
        "--two-mode",
        "The sources and the targets are two kinds of node (bipartite), such as legislators and "
        "bills. The same name on both sides is two nodes.",
    )


@command(_EXAMPLES)
def predict(flags: PredictFlags, run: RunFlags, source: EdgeInput) -> None:
    """Learn from the signed edges in FILE which sign other pairs would have.

    With --pairs, the output has a row source,target,probability for each pair: the chance that
    an edge between them would be positive.
    """
    if not (flags.pairs or flags.evaluate):
        raise click.UsageError("Give --pairs FILE, --evaluate, or both.")
    if flags.time is not None and not flags.evaluate:
        raise click.UsageError("--time sets the split of --evaluate. Add that, or drop it.")
    if flags.date_format and flags.time is None:
        raise click.UsageError("--date-format needs --time COLUMN.")
    if flags.pairs == source.file == "-":
        raise click.UsageError("Only one of FILE and --pairs can be standard input.")
    output.check_destinations(run.output, inputs=(source.file, flags.pairs))
    output.check_text_name(run.output)
    with shown_progress(False if run.quiet else None), console.ending_at_once():
        report("reading", source.file)
        edges = load_edges(
            source.file, source.edges, source.hints, flags.two_mode, flags.time, flags.date_format
        )
        if flags.two_mode and edges.weight.ndim == 2:
            raise ValueError(
                f"{source.file} is a square matrix, but --two-mode takes a row for each edge: "
                "source, target, sign"
            )
        edges = edges.listed()
        index, weight, numbers = _numbered(edges, flags.two_mode, run.device)
        size = edges.num_nodes * (1 + flags.two_mode)
        asked = (
            _read_pairs(flags.pairs, numbers, size, edges.origin, source.hints)
            if flags.pairs
            else None
        )
        import numpy as np
        import pandas as pd

        from torchsponge.graph import is_mirrored, to_tensor
        from torchsponge.predict.evaluation import evaluate, evaluate_in_time
        from torchsponge.predict.model import SignPredictor

        directed, seed = flags.two_mode or flags.directed, run.seed
        if directed is None:
            directed = not (np.all(edges.undirected) or is_mirrored(index, weight))
        scores = None
        if edges.times is not None:
            times = to_tensor(edges.times, "The time", index.device)
            scores = evaluate_in_time(index, weight, times, size, directed, seed)
        elif flags.evaluate:
            scores = evaluate(index, weight, size, directed, seed)
        if asked:
            model = SignPredictor(directed, seed=seed, progress=False).fit(index, weight, size)
            chances = model.predict_proba(asked[2]).double().numpy(force=True).round(4)

    if not run.quiet:
        kind = f"The edges count as {'directed' if directed else 'undirected'}."
        signs, nodes = weight[index[0] != index[1]], edges.num_nodes
        if flags.two_mode:
            left, right = map(len, numbers)
            kind, nodes = f"They join {left:,} sources to {right:,} targets.", left + right
        line = describe(edges.origin, nodes, int((signs > 0).sum()), int((signs < 0).sum()))
        console.note(f"{line} {kind}")
    if asked:
        ends = {"source": asked[0], "target": asked[1]}
        output.write_table(pd.DataFrame({**ends, "probability": chances}), run.output)
    if scores is not None and asked:
        console.note(scores.round(3).to_string(index=False))
    elif scores is not None:
        output.write_table(scores.round(4), run.output)


def _numbered(
    edges: "ReadEdges", two_mode: bool, device: str
) -> tuple["Tensor", "Tensor", Numbers]:
    from torchsponge.graph import checked_edges
    from torchsponge.predict.edges import interleaved

    index, weight, _ = checked_edges(edges.index, edges.weight, edges.num_nodes)
    names = edges.names or list(map(str, range(edges.num_nodes)))
    numbers = [{name: i for i, name in enumerate(names)}] * 2
    if two_mode:
        ends = [end.unique().tolist() for end in index]
        numbers = [{names[i]: 2 * i + side for i in end} for side, end in enumerate(ends)]
        index = interleaved(index)
    usable = usable_device(device)
    return index.to(usable), weight.to(usable), numbers


def _read_pairs(
    path: str, numbers: Numbers, stranger: int, origin: "Origin", hints: HintFlags
) -> tuple[list[str], list[str], list[list[int]]]:
    """The sources and targets as the file spells them, and their numbers."""
    from torchsponge.io.pairs import read_pairs
    from torchsponge.io.side_table import find_node
    from torchsponge.support.spelling import listing

    nodes = numbers[0] | numbers[1]
    ends = read_pairs(path, nodes.keys(), origin, hints.options())
    found = [
        [number.get(find_node(name, number) or "", stranger) for name in end]
        for end, number in zip(ends, numbers, strict=True)
    ]
    listed = list(zip(ends[0] + ends[1], found[0] + found[1], strict=True))
    unknown = list(dict.fromkeys(name for name, number in listed if number == stranger))
    role = "" if numbers[0] is numbers[1] else " on that side"
    if all(number == stranger for _, number in listed):
        if role and any(find_node(name, nodes) for name in unknown):
            raise ValueError(f"{path}: its sources are targets in FILE. Swap the two columns")
        raise ValueError(f"{path}: it lists {listing(unknown)}, but the nodes are {listing(nodes)}")
    if unknown:
        warn(f"{path} names {len(unknown):,} node(s) that have no edges{role}: {listing(unknown)}")
    return *ends, found
