"""What the studies share: the paper's four methods, a table of their results, and a figure."""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts

METHODS = {
    "SPONGE": "sponge",
    "SPONGE_sym": "sponge_sym",
    "BNC": "bnc",
    "Laplacian_sym": "laplacian_sym",
}


def parser(description: str, ks: list[int], picture: str) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    options.add_argument("-k", type=int, nargs="+", default=ks, help=f"cluster counts ({ks})")
    options.add_argument("--paper", action="store_true", help="run the published algorithms")
    options.add_argument("--plot", type=Path, default=picture, help=f"the figure ({picture})")
    return options


def cluster_all(
    graph: ts.SignedGraph, arguments: argparse.Namespace
) -> dict[tuple[int, str], ts.Clustering]:
    build = ts.SignedSpectral.paper if arguments.paper else ts.SignedSpectral
    return {
        (k, title): build(k, method=method).analyze(graph)
        for k in arguments.k
        for title, method in METHODS.items()
    }


def print_table(graph: ts.SignedGraph, results: dict, truth: list | None = None, **more) -> None:
    """Print a row for each result. Each of `more` is a function from labels to a further column."""
    rows = []
    for (k, title), result in results.items():
        ends = result.labels[graph.edge_index]
        violated = (ends[0] == ends[1]) != (graph.edge_weight > 0)
        strength = graph.edge_weight.abs()
        row = {
            "k": k,
            "method": title,
            "largest": int(result.labels.bincount().max()) / graph.num_nodes,
            "violated": float(strength[violated].sum() / strength.sum()),
        }
        if truth is not None:
            row["ARI"] = adjusted_rand_score(truth, result.labels)
        rows.append(row | {name: measure(result.labels) for name, measure in more.items()})
    print(graph)
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.3f}".format))


def save_figure(results: dict, draw, path: Path, size: tuple[float, float] = (4.2, 3.6)) -> None:
    """Call `draw(result, ax)` for each result: a row for each k, a column for each method."""
    shape = len(results) // len(METHODS), len(METHODS)
    figure = Figure(figsize=(size[0] * shape[1], size[1] * shape[0]), layout="constrained")
    panels = figure.subplots(*shape, squeeze=False).flat
    for ((k, title), result), ax in zip(results.items(), panels, strict=True):
        draw(result, ax)
        ax.set_title(f"{title}, k = {k}")
    figure.savefig(path, dpi=80)
    print(f"Saved {path}")
