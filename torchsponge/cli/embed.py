"""`torchsponge embed`: from a file to coordinates for each node."""

from typing import TYPE_CHECKING, Any

import click

from torchsponge.cli import console, output
from torchsponge.cli.flags import Flags, command, flag, switch
from torchsponge.cli.loading import load
from torchsponge.cli.options import GraphInput, ModelFlags, RunFlags
from torchsponge.support.progress import report, shown_progress

if TYPE_CHECKING:
    from torchsponge.nn.embedding import SPONGEEmbedding

_EXAMPLES = """\b
Examples:
  torchsponge embed edges.csv --dim 16 -o embedding.csv
  torchsponge embed prices.csv --series --for-clusters 5
"""


class EmbedFlags(Flags):
    dim: int | None = flag("-d --dim", "N", "Dimensions (8).", type=click.IntRange(min=1))
    for_clusters: int | None = flag(
        "--for-clusters",
        "K",
        "The K + 5 dimensions in which `cluster -k K` finds its clusters.",
        type=click.IntRange(min=1),
    )
    clip: bool = switch("--clip", "Cut outlying weights down.")
    balance: bool = switch("--balance", "Scale negative weights to the positive total.")
    gap_weighting: bool = switch("--gap-weighting", "Weigh each eigenvector by its gap.")

    def build(self, nodes: int, **options: Any) -> "SPONGEEmbedding":
        from torchsponge.nn.embedding import SPONGEEmbedding

        if self.for_clusters:
            return SPONGEEmbedding.for_clusters(self.for_clusters, **options)
        dim = self.dim or 8
        if dim > nodes:
            raise ValueError(f"The graph has {nodes} nodes, so dim={dim} is too many.")
        return SPONGEEmbedding(
            dim, clip=self.clip, balance=self.balance, gap_weighting=self.gap_weighting, **options
        )


@command(_EXAMPLES)
def embed(flags: EmbedFlags, model: ModelFlags, run: RunFlags, source: GraphInput) -> None:
    """Give each node of FILE its spectral coordinates.

    FILE is read as by `cluster`. The output has a row node,x1,x2,... for every node; a node
    without edges, or outside the chosen component, gets zeros. With --directed there are twice as
    many columns: those of the node as a source, and then as a target.
    """
    if flags.dim and flags.for_clusters:
        raise ValueError("--for-clusters sets the dimensions itself. Drop it, or drop --dim.")
    output.check_destinations(run.output, inputs=(source.file, source.correlation.market))
    output.check_text_name(run.output)
    with shown_progress(False if run.quiet else None), console.ending_at_once():
        report("reading", source.file)
        loaded = load(source, run.device)
        graph = loaded.graph
        if not graph.num_edges:
            raise ValueError("The graph has no edges, so there is nothing to embed.")
        report("embedding", f"{graph.num_nodes:,} nodes")
        options = {**model.arguments(), "seed": run.seed, "directed": graph.directed}
        points = flags.build(graph.num_nodes, **options)(graph)
    dim = points.shape[1]

    import pandas as pd

    table = pd.DataFrame(
        loaded.for_every_node(points, 0), columns=[f"x{i + 1}" for i in range(dim)]
    )
    table.insert(0, "node", loaded.names)
    output.write_table(table, run.output)
    if not run.quiet:
        console.note(loaded.describe())
        console.note(f"Embedded {graph.num_nodes:,} nodes in {dim} dimension(s).")
