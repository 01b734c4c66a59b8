"""How stored.pkl was made, by version 0.4.0. Never write it again."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import torchsponge as ts
from tests.release_0_1.record import layer_values

HERE = Path(__file__).parent


def stored_results(graph):
    """Each with the weights of some new nodes."""
    points = 5 * np.eye(3)[np.arange(36) % 3] + np.random.default_rng(0).normal(size=(36, 3)) / 2
    distances, new = cdist(points, points), graph.to_dense()[::7]
    converted = ts.as_graph(distances[:30, :30], meaning="distance")
    return {
        "distances": (ts.SPONGE(3).analyze(converted), distances[30:, :30]),
        "contraction": (ts.SPONGE("auto", init="contraction").analyze(graph), new),
        "constraints": (ts.SPONGE(3, min_size=4).analyze(graph, must_link=[(0, 1)]), new),
    }


def histories(graph):
    generator = np.random.default_rng(0)
    returns = (
        generator.normal(size=(90, 3))[:, np.arange(9) % 3] + generator.normal(size=(90, 9)) / 3
    )
    prices = np.exp(returns.cumsum(0) / 100)
    graphs = {2020: graph, 2021: ts.ssbm(40, 2, 0.8, 0.0)}
    return {
        "graphs": ts.track_clusters(graphs, model=ts.SPONGE("auto"), persistence=0),
        "windows": ts.track_clusters(prices, model=ts.SPONGE(3), window=60, step=30),
    }


if __name__ == "__main__":
    assert ts.__version__ == "0.4.0" and pd.__version__ < "3"
    graph = ts.ssbm(40, 4, 0.8, 0.0, weights="uniform")
    results, tracked = stored_results(graph), histories(graph)
    layer = ts.SPONGEEmbedding.for_clusters(4, learn_tau=True)
    stored = {
        "graph": graph,
        "results": results,
        "assigned": {name: result.assign(new) for name, (result, new) in results.items()},
        "histories": tracked,
        "labels": {name: history.labels.to_numpy() for name, history in tracked.items()},
        "stories": {name: str(history) for name, history in tracked.items()},
        "layer": layer,
        "layer_values": layer_values(layer, graph),
    }
    with open(HERE / "stored.pkl", "xb") as file:
        pickle.dump(stored, file)
