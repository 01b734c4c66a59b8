"""`torchsponge embed`: from a file to coordinates for each node."""

import click

from torchsponge.cli import console, output
from torchsponge.cli.flags import Flags, command, flag
from torchsponge.cli.loading import load
from torchsponge.cli.options import GraphInput, ModelFlags, RunFlags
from torchsponge.progress import report, shown_progress

_EXAMPLES = """\b
Examples:
  torchsponge embed edges.csv --dim 16 -o embedding.csv
  torchsponge embed prices.csv --series --dim 2
"""


class EmbedFlags(Flags):
    dim: int = flag("-d --dim", "N", "Dimensions (8).", type=click.IntRange(min=1), default=8)


@command(_EXAMPLES)
def embed(flags: EmbedFlags, model: ModelFlags, run: RunFlags, source: GraphInput) -> None:
    """Give each node of FILE its spectral coordinates.

    FILE is read as by `cluster`. The output has a row node,x1,x2,... for every node; a node
    without edges, or outside the chosen component, gets zeros.
    """
    output.check_destinations(run.output, inputs=(source.file, source.correlation.market))
    output.check_text_name(run.output)
    with shown_progress(False if run.quiet else None), console.ending_at_once():
        report("reading", source.file)
        loaded = load(source, run.device)
        graph, dim = loaded.graph, flags.dim
        if not graph.num_edges:
            raise ValueError("The graph has no edges, so there is nothing to embed.")
        if dim > graph.num_nodes:
            raise ValueError(f"The graph has {graph.num_nodes} nodes, so dim={dim} is too many.")
        report("embedding", f"{graph.num_nodes:,} nodes")
        from torchsponge.nn.embedding import SPONGEEmbedding

        points = SPONGEEmbedding(dim, **model.arguments(), seed=run.seed)(graph)

    import pandas as pd

    table = pd.DataFrame(
        loaded.for_every_node(points, 0), columns=[f"x{i + 1}" for i in range(dim)]
    )
    table.insert(0, "node", loaded.names)
    output.write_table(table, run.output)
    if not run.quiet:
        console.note(loaded.describe())
        console.note(f"Embedded {graph.num_nodes:,} nodes in {dim} dimension(s).")
