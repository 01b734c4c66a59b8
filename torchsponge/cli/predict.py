"""`torchsponge predict`: from a file of signed edges to the likely signs of other pairs."""

from typing import TYPE_CHECKING

import click

from torchsponge.cli import console, output
from torchsponge.cli.flags import Flags, command, flag, switch
from torchsponge.cli.loading import describe, load_edges, usable_device
from torchsponge.cli.options import EdgeInput, RunFlags
from torchsponge.diagnostics import warn
from torchsponge.progress import report, shown_progress

if TYPE_CHECKING:
    from torch import Tensor

    from torchsponge.io.graphs.edges import Edges

_EXAMPLES = """\b
Examples:
  torchsponge predict ratings.csv --pairs asked.csv -o chances.csv
  torchsponge predict ratings.csv --evaluate
"""


class PredictFlags(Flags):
    pairs: str | None = flag("--pairs", "FILE", "A table of source and target, by name.")
    evaluate: bool = switch("--evaluate", "Score the model on a held-out fifth of the edges.")
    directed: bool | None = flag(
        "--directed/--undirected",
        None,
        "Whether an edge's direction matters. By default yes, unless the file is undirected or "
        "lists all edges both ways.",
        default=None,
    )


@command(_EXAMPLES)
def predict(flags: PredictFlags, run: RunFlags, source: EdgeInput) -> None:
    """Learn from the signed edges in FILE which sign other pairs would have.

    With --pairs, the output has a row source,target,probability for each pair: the chance that
    an edge between them would be positive.
    """
    if not (flags.pairs or flags.evaluate):
        raise click.UsageError("Give --pairs FILE, --evaluate, or both.")
    if flags.pairs == source.file == "-":
        raise click.UsageError("Only one of FILE and --pairs can be standard input.")
    output.check_destinations(run.output, inputs=(source.file, flags.pairs))
    output.check_text_name(run.output)
    with shown_progress(False if run.quiet else None):
        report("reading", source.file)
        edges = load_edges(source.file, source.edges, source.hints).listed()
        names = edges.names or list(map(str, range(edges.num_nodes)))
        index, weight = _tensors(edges, run.device)
        asked = _read_pairs(flags.pairs, names) if flags.pairs else None
        import numpy as np
        import pandas as pd

        from torchsponge.predict.evaluation import evaluate
        from torchsponge.predict.model import SignPredictor, is_symmetric

        directed, seed = flags.directed, run.seed
        if directed is None:
            directed = not (np.all(edges.undirected) or is_symmetric(index, weight))
        scores = evaluate(index, weight, len(names), directed, seed) if flags.evaluate else None
        if asked:
            model = SignPredictor(directed, seed=seed, progress=False).fit(
                index, weight, len(names)
            )
            chances = model.predict_proba(asked[2]).double().numpy(force=True).round(4)

    if not run.quiet:
        kind = "directed" if directed else "undirected"
        signs = weight[index[0] != index[1]]
        line = describe(edges.origin, len(names), int((signs > 0).sum()), int((signs < 0).sum()))
        console.note(f"{line} The edges count as {kind}.")
    if asked:
        ends = {"source": asked[0], "target": asked[1]}
        output.write_table(pd.DataFrame({**ends, "probability": chances}), run.output)
    if scores is not None and asked:
        console.note(scores.round(3).to_string(index=False))
    elif scores is not None:
        output.write_table(scores.round(4), run.output)


def _tensors(edges: "Edges", device: str) -> tuple["Tensor", "Tensor"]:
    from torchsponge.graph.tensors import checked_edges

    index, weight, _ = checked_edges(edges.index, edges.weight, edges.num_nodes)
    usable = usable_device(device)
    return index.to(usable), weight.to(usable)


def _read_pairs(path: str, names: list[str]) -> tuple[list[str], list[str], list[list[int]]]:
    """The sources and targets as the file spells them, and their numbers."""
    from torchsponge.io.nodes import find_node
    from torchsponge.io.pairs import read_pairs
    from torchsponge.spelling import listing

    number = {name: i for i, name in enumerate(names)}
    sources, targets = read_pairs(path, set(number))
    listed = list(dict.fromkeys(sources + targets))
    found = {name: find_node(name, number) for name in listed}
    number |= {name: number[node] for name, node in found.items() if node is not None}
    if len(unknown := [name for name in listed if name not in number]) == len(listed):
        raise ValueError(f"{path}: it lists {listing(listed)}, but the nodes are {listing(names)}")
    if unknown:
        warn(f"{path} names {len(unknown):,} node(s) that have no edges: {listing(unknown)}")
    return (
        sources,
        targets,
        [[number.get(n, len(names)) for n in end] for end in (sources, targets)],
    )
