"""Draw the two pictures of the manual's page on plots.

python examples/plots.py [FOLDER]
"""

import sys
from pathlib import Path

import torch
from matplotlib.figure import Figure

import torchsponge as ts


def main(folder: Path) -> None:
    planted = ts.ssbm(120, 4, 0.5, 0.1, sizes=[42, 34, 26, 18], seed=0)
    graph = planted.subgraph(torch.randperm(120, generator=torch.Generator().manual_seed(0)))
    model = ts.SPONGE(4)
    result = model.analyze(graph)

    figure = Figure(figsize=(9, 3.9), layout="constrained")
    before, after = figure.subplots(1, 2)
    ts.plot.adjacency(graph, ax=before).set_title("A signed graph")
    ts.plot.adjacency(graph, labels=result, ax=after).set_title("Sorted by SPONGE")
    figure.savefig(folder / "hero.png", dpi=100)

    figure = Figure(figsize=(12, 3.2), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    ts.plot.spectrum(model.spectrum(graph, count=12), used=3, ax=left)
    ts.plot.embedding(result, ax=middle)
    ts.plot.composition(result, categories=[f"planted {y}" for y in graph.y.tolist()], ax=right)
    figure.savefig(folder / "plots.png", dpi=80)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
