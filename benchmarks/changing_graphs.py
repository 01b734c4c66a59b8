"""What a trained head loses when its graph changes, with plain and with steady columns.

Nodes are shuffled, since a steady model could otherwise learn labels from positions.
"""

import argparse
import statistics
import time
import warnings
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
import torch
from sklearn.linear_model import LogisticRegression
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

import torchsponge as ts
from benchmarks import labelled
from benchmarks.common import data_folder

COLUMNS = {"plain": {}, "warm_start": {"warm_start": True}, "steady": {"steady": True}}


def embed(layer: ts.SPONGEEmbedding, matrix: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Solve the graph among `nodes`, in that order. Row i of the result is node i's, or zero."""
    part = matrix[np.ix_(nodes, nodes)].astype(np.float32)
    rows = np.zeros((len(matrix), layer.out_channels))
    rows[nodes] = layer(part, node_ids=nodes if layer.steady else None).numpy()
    return rows


def accuracy(before: np.ndarray, after: np.ndarray, truth: np.ndarray, hidden: np.ndarray) -> float:
    """Of a head that is trained on the rows `before` the change, on the `hidden` nodes after it."""
    # The rows have length 1, for which the default penalty is too strong.
    head = LogisticRegression(C=10, max_iter=1000).fit(before[~hidden], truth[~hidden])
    return head.score(after[hidden], truth[hidden])


def losses(matrix: np.ndarray, truth: np.ndarray, steady: bool, seed: int) -> dict[str, float]:
    """Against a head that is trained afresh on the same tenth of the labels."""
    generator, n = np.random.default_rng(seed), len(truth)
    shuffled = generator.permutation(n)
    matrix, truth, nodes = matrix[np.ix_(shuffled, shuffled)], truth[shuffled], np.arange(n)
    hidden = labelled.all_but_a_tenth(truth, seed)
    kept = np.triu(generator.random((n, n)) >= 0.1)
    first_nodes = np.sort(np.argsort(hidden, kind="stable")[: round(n / 1.25)])

    layer = ts.SPONGEEmbedding.for_clusters(int(truth.max()) + 1, steady=steady)
    whole = embed(layer, matrix, nodes)
    changes = {
        "a tenth of the edges dropped": (whole, embed(layer, matrix * (kept | kept.T), nodes)),
        "a quarter more nodes": (embed(layer, matrix, first_nodes), whole),
    }
    return {
        name: accuracy(after, after, truth, hidden) - accuracy(before, after, truth, hidden)
        for name, (before, after) in changes.items()
    }


def labelled_graphs(graphs: dict, seeds: int) -> None:
    for columns in ("plain", "steady"):
        rows = [
            {"graph": name, **losses(*graph, columns == "steady", seed)}
            for name, graph in graphs.items()
            for seed in range(seeds)
        ]
        table = pd.DataFrame(rows).groupby("graph").mean().agg(["mean", "max"])
        print(f"Accuracy lost on {len(graphs)} graphs, {columns}:\n{table.round(3)}\n")


def later_years(years: dict, seeds: int) -> None:
    """The head sees the sectors of half the stocks, and is scored on the other half."""
    rows = []
    for columns in ("plain", "steady"):
        layer = ts.SPONGEEmbedding.for_clusters(10, **COLUMNS[columns])
        for number, ((matrix, truth), (later, _)) in enumerate(pairwise(years.values())):
            for seed in range(seeds):
                generator = np.random.default_rng([number, seed])
                order, new_order = (generator.permutation(len(truth)) for _ in range(2))
                hidden = generator.random(len(truth)) < 0.5
                before, after = embed(layer, matrix, order), embed(layer, later, new_order)
                alone = embed(layer, later, new_order[hidden[new_order]])
                scores = {
                    "two years later": accuracy(before, after, truth, hidden),
                    "the other half solved alone": accuracy(before, alone, truth, hidden),
                    "trained afresh": accuracy(after, after, truth, hidden),
                }
                rows.append({"columns": columns, **scores})
    print(f"Sectors of fin_ynet:\n{pd.DataFrame(rows).groupby('columns').mean().round(3)}\n")


class SignedGNN(torch.nn.Module):
    """The README's model, with a choice of columns."""

    def __init__(self, features: int, classes: int, **options: bool) -> None:
        from torch_geometric.nn import SignedConv

        super().__init__()
        self.block = ts.SPONGEFeatures.for_clusters(classes, in_channels=features, **options)
        self.conv = SignedConv(self.block.out_channels, 16, first_aggr=True)
        self.head = torch.nn.Linear(32, classes)

    def forward(self, x: torch.Tensor, index: torch.Tensor, weight: torch.Tensor) -> torch.Tensor:
        x = self.block(x, index, weight)
        return self.head(self.conv(x, index[:, weight > 0], index[:, weight < 0]).relu())


def dropped_edges(seed: int, **options: bool) -> dict[str, float]:
    """Train on features of zeros and a tenth of the labels, and drop 10% of the edges each step."""
    torch.manual_seed(seed)
    graph = ts.ssbm(1000, 4, p=0.05, eta=0.1, seed=seed).subgraph(torch.randperm(1000))
    x, index, weight = torch.zeros(1000, 8), graph.edge_index, graph.edge_weight
    model = SignedGNN(8, 4, **options)
    average = AveragedModel(model, multi_avg_fn=get_ema_multi_avg_fn(0.9))
    optimizer = torch.optim.Adam(model.parameters(), 0.01)
    for _ in range(60):
        seen, _ = ts.hide_edges(index, 0.1)
        logits = model(x, index[:, seen], weight[seen])
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(logits[:100], graph.y[:100]).backward()
        optimizer.step()
        average.update_parameters(model)
    with torch.no_grad():
        return {
            name: float((each.eval()(x, index, weight).argmax(1) == graph.y)[100:].float().mean())
            for name, each in (("model", model), ("moving average", average))
        }


def readme_model(seeds: int) -> None:
    rows = [
        {"columns": columns, **dropped_edges(seed, **options)}
        for columns, options in COLUMNS.items()
        for seed in range(seeds)
    ]
    table = pd.DataFrame(rows).groupby("columns", sort=False).agg(["min", "max"])
    print(f"The README's model, over {seeds} seeds:\n{table.round(3)}\n")


def timed_inputs() -> Iterator[tuple[str, dict, int]]:
    """A title, the layer's arguments, and the number of rounds."""
    for n, p, rounds in ((30, 0.5, 300), (200, 0.2, 100), (2000, 0.03, 20), (50_000, 0.001, 7)):
        graph = ts.ssbm(n, 4, p, 0.1)
        yield (
            f"{n} nodes",
            {"edge_index": graph.edge_index, "edge_weight": graph.edge_weight},
            rounds,
        )
    for n in (20, 100):
        graphs = [ts.ssbm(n, 4, 0.5, 0.1, weights="uniform", seed=seed) for seed in range(32)]
        stack = torch.stack([graph.to_dense() for graph in graphs])
        yield f"32 x {n} nodes", {"edge_index": stack}, 2000 // n


def added_time() -> None:
    """Each call is a new layer's, so that nothing is remembered. The ways take turns."""
    for title, arguments, rounds in timed_inputs():
        frame = torch.randn_like(ts.SPONGEEmbedding.for_clusters(4)(**arguments))
        ways = {"plain": (False, None), "steady": (True, None), "align_to": (False, frame)}
        times = {name: [] for name in ways}
        for _ in range(rounds):
            for name, (steady, align_to) in ways.items():
                layer = ts.SPONGEEmbedding.for_clusters(4, steady=steady)
                start = time.perf_counter()
                layer(**arguments, align_to=align_to)
                times[name].append(time.perf_counter() - start)
        plain, steady, aligned = map(statistics.median, times.values())
        print(
            f"{title}: plain {1e3 * plain:.1f} ms, steady {steady / plain:.2f}x, "
            f"align_to {aligned / plain:.2f}x"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    seeds = parser.parse_args().seeds
    warnings.simplefilter("ignore")
    added_time()
    readme_model(2 * seeds)
    if folder := data_folder():
        labelled_graphs(labelled.load(folder) | labelled.load(folder, "labelled/more"), seeds)
        later_years(labelled.years(folder), seeds)


if __name__ == "__main__":
    main()
