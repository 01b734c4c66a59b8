"""What a user waits for beyond the bare minimum: the command's start, and the block in a GNN."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

import torch
from torch_geometric.nn import SignedConv

import torchsponge as ts
from benchmarks.common import timed


def side_by_side(title: str, bare: Callable, ours: Callable, repeats: int) -> None:
    """The two take turns, so that a slow spell of the machine hits both."""
    times = [[timed(work, repeats=1)[0] for work in (bare, ours)] for _ in range(repeats)]
    least, ours_seconds = map(median, zip(*times, strict=True))
    print(f"{title}: {ours_seconds:.3f} s against {least:.3f} s, {ours_seconds / least:.2f}x")


def command_start() -> None:
    run = partial(subprocess.run, check=True, capture_output=True)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "edges.csv"
        ts.ssbm(20, 2, 0.5, 0.05).to_pandas().to_csv(path, index=False)
        side_by_side(
            "torchsponge cluster on 20 nodes, over import torch",
            partial(run, [sys.executable, "-c", "import torch"]),
            partial(run, [sys.executable, "-m", "torchsponge", "cluster", path]),
            repeats=9,
        )


def training_step(with_block: bool) -> Callable[[], None]:
    """A step of the README's model, on a graph that loses a random tenth of its edges each time."""
    graph = ts.ssbm(1000, 4, p=0.05, eta=0.1, num_features=8)
    block = ts.SPONGEFeatures.for_clusters(4, in_channels=8, steady=True)
    conv = SignedConv(block.out_channels if with_block else 8, 16, first_aggr=True)
    head = torch.nn.Linear(32, 4)
    optimizer = torch.optim.Adam(torch.nn.ModuleList([block, conv, head]).parameters(), 0.01)

    def step() -> None:
        seen, _ = ts.hide_edges(graph.edge_index, 0.1)
        index, weight = graph.edge_index[:, seen], graph.edge_weight[seen]
        x = block(graph.x, index, weight) if with_block else graph.x
        x = conv(x, index[:, weight > 0], index[:, weight < 0])
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(head(x.relu()), graph.y).backward()
        optimizer.step()

    return step


def main() -> None:
    command_start()
    steps = training_step(with_block=False), training_step(with_block=True)
    side_by_side("A GNN's step with the block, over one without", *steps, repeats=99)


if __name__ == "__main__":
    main()
