"""`torchsponge generate`: a random signed graph with planted clusters."""

import click

from torchsponge.cli import output as out

_EXAMPLES = """\b
Examples:
  torchsponge generate -n 1000 -k 4 -o graph.csv --labels planted.csv
  torchsponge cluster graph.csv -k 4 --categories planted.csv
"""
_MEAN_DEGREE = 50


@click.command(epilog=_EXAMPLES)
@click.option("-n", type=click.IntRange(min=1), default=1000, metavar="N", help="Nodes (1000).")
@click.option("-k", type=int, default=4, metavar="N", help="Clusters (4).")
@click.option("-p", type=float, metavar="P", help=f"Edge probability ({_MEAN_DEGREE}/n).")
@click.option("--eta", type=float, default=0.1, metavar="P", help="Chance that a sign flips (0.1).")
@click.option(
    "--sizes", type=click.Choice(["equal", "uneven"]), default="equal", help="Of clusters."
)
@click.option("--seed", type=int, default=0, metavar="N", help="Random seed (0).")
@click.option("-o", "--output", metavar="FILE", help="Write to FILE, not to standard output.")
@click.option("--labels", metavar="FILE", help="Also write each node's planted cluster.")
def generate(
    n: int,
    k: int,
    p: float | None,
    eta: float,
    sizes: str,
    seed: int,
    output: str | None,
    labels: str | None,
) -> None:
    """Draw a random signed graph with planted clusters.

    It is a signed stochastic block model, written as rows of source,target,weight. A node without
    edges gets a row to itself with weight 0, so that the file lists every node.
    """
    out.check_destinations(output, labels)
    out.check_text_name(output)
    out.check_text_name(labels)
    import numpy as np
    import pandas as pd

    from torchsponge.datasets import ssbm

    p = min(1.0, _MEAN_DEGREE / n) if p is None else p
    graph = ssbm(n, k, p, eta, sizes=sizes, seed=seed)  # type: ignore[arg-type]
    source, target = graph.edge_index.numpy()
    once = source < target
    alone = np.flatnonzero(np.bincount(source, minlength=n) == 0)
    edges = {
        "source": np.r_[source[once], alone],
        "target": np.r_[target[once], alone],
        "weight": np.r_[graph.edge_weight.numpy()[once], 0 * alone].astype(int),
    }
    out.write_table(pd.DataFrame(edges), output)
    if labels:
        out.write_table(pd.DataFrame({"node": range(n), "cluster": np.asarray(graph.y)}), labels)
