"""`torchsponge embed`: from a file to coordinates for each node."""

from typing import Any

import click

from torchsponge.cli import console, output
from torchsponge.cli.loading import load, model_arguments
from torchsponge.cli.options import GroupedCommand, input_options, model_options
from torchsponge.progress import report, shown_progress

_EXAMPLES = """\b
Examples:
  torchsponge embed edges.csv --dim 16 -o embedding.csv
  torchsponge embed prices.csv --series --dim 2
"""


@click.command(cls=GroupedCommand, epilog=_EXAMPLES)
@click.option(
    "-d", "--dim", type=click.IntRange(min=1), default=8, metavar="N", help="Dimensions (8)."
)
@model_options
@input_options
def embed(**options: Any) -> None:
    """Give each node of FILE its spectral coordinates.

    FILE is read as by `cluster`. The output has a row node,x1,x2,... for every node; a node
    without edges, or outside the chosen component, gets zeros.
    """
    output.check_destinations(options["output"], inputs=(options["file"], options["market"]))
    output.check_text_name(options["output"])
    with shown_progress(False if options["quiet"] else None):
        report("reading", options["file"])
        loaded = load(options)
        graph, dim = loaded.graph, options["dim"]
        if not graph.num_edges:
            raise ValueError("The graph has no edges, so there is nothing to embed.")
        if dim > graph.num_nodes:
            raise ValueError(f"The graph has {graph.num_nodes} nodes, so dim={dim} is too many.")
        report("embedding", f"{graph.num_nodes:,} nodes")
        from torchsponge.nn.embedding import SPONGEEmbedding

        points = SPONGEEmbedding(dim, **model_arguments(options))(graph)

    import pandas as pd

    table = pd.DataFrame(
        loaded.for_every_node(points, 0), columns=[f"x{i + 1}" for i in range(dim)]
    )
    table.insert(0, "node", output.as_text(loaded.names))
    output.write_table(table, options["output"])
    if not options["quiet"]:
        console.note(f"Embedded {graph.num_nodes:,} nodes in {dim} dimension(s).")
