"""Predict the signs of held-out edges with PyG's SignedGCN, from three kinds of node features.

    python examples/training/link_signs.py soc-sign-bitcoinalpha.csv.gz

Data: Bitcoin Alpha ratings (Kumar et al. 2016), from SNAP. Needs the `pyg` extra.
"""

import argparse
from pathlib import Path

import pandas as pd
import torch
import torch.nn.functional as F
from sklearn.metrics import roc_auc_score
from torch import Tensor
from torch_geometric import seed_everything
from torch_geometric.nn import SignedGCN

import torchsponge as ts

WIDTH = 64
FEATURES = ("random", "PyG", "SPONGE")

Edges = tuple[Tensor, Tensor]  # The positive and the negative pairs, each listed once.


def split_edges(graph: ts.SignedGraph, seed: int) -> tuple[Edges, Edges]:
    """Hold out a fifth of each sign. Pairs are split whole, or a reply would give its sign away."""
    generator = torch.Generator().manual_seed(seed)
    once = graph.edge_index[0] < graph.edge_index[1]
    train, test = [], []
    for has_sign in (graph.edge_weight > 0, graph.edge_weight < 0):
        pairs = graph.edge_index[:, once & has_sign]
        order = torch.randperm(pairs.shape[1], generator=generator)
        test.append(pairs[:, order[: len(order) // 5]])
        train.append(pairs[:, order[len(order) // 5 :]])
    return (train[0], train[1]), (test[0], test[1])


def node_features(kind: str, model: SignedGCN, train: Edges, num_nodes: int) -> Tensor:
    if kind == "SPONGE":
        layer = ts.SPONGEEmbedding(model.in_channels)
        return layer(pos_edge_index=train[0], neg_edge_index=train[1], num_nodes=num_nodes)
    if kind == "PyG":
        return model.create_spectral_features(*train, num_nodes=num_nodes)
    return F.normalize(torch.randn(num_nodes, model.in_channels))


def both_ways(pairs: Tensor) -> Tensor:
    return torch.cat([pairs, pairs.flip(0)], dim=1)


@torch.no_grad()
def held_out_auc(model: SignedGCN, embedding: Tensor, test: Edges) -> float:
    # SignedGCN.test rounds its predictions first; an AUC needs the scores.
    log_chance = model.discriminate(embedding, both_ways(torch.cat(test, dim=1)))
    score = (log_chance[:, 0] - log_chance[:, 1]).view(2, -1).mean(0)
    return roc_auc_score(torch.arange(len(score)) < test[0].shape[1], score)


def train_and_test(graph: ts.SignedGraph, kind: str, seed: int, epochs: list[int]) -> list[float]:
    """The AUC on one split, after each number of `epochs`."""
    seed_everything(seed)
    train, test = split_edges(graph, seed)
    model = SignedGCN(WIDTH, WIDTH, num_layers=2, lamb=5)
    x = node_features(kind, model, train, graph.num_nodes)
    positive, negative = map(both_ways, train)
    optimizer = torch.optim.Adam(model.parameters(), lr=0.01, weight_decay=5e-4)
    scores = []
    for epoch in range(1, max(epochs) + 1):
        optimizer.zero_grad()
        model.loss(model(x, positive, negative), positive, negative).backward()
        optimizer.step()
        if epoch in epochs:
            scores.append(held_out_auc(model, model(x, positive, negative), test))
    return scores


def main(arguments: list[str] | None = None) -> pd.DataFrame:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("edges", type=Path, help="an edge list: source, target, rating")
    parser.add_argument("--splits", type=int, default=5)
    parser.add_argument("--epochs", type=int, nargs="+", default=[25, 50, 100], help="when to test")
    options = parser.parse_args(arguments)

    graph, epochs = ts.read_graph(options.edges, symmetrize="sum"), sorted(set(options.epochs))
    splits = {}
    for seed in range(options.splits):
        scores = {kind: train_and_test(graph, kind, seed, epochs) for kind in FEATURES}
        splits[seed] = pd.DataFrame(scores, index=epochs)
        print(f"finished split {seed + 1} of {options.splits}", flush=True)
    table = pd.concat(splits, names=["split", "epochs"])
    table["SPONGE - PyG"] = table["SPONGE"] - table["PyG"]
    print("Test AUC", table.groupby("epochs").agg(["mean", "sem"]).round(4).to_string(), sep="\n")
    return table


if __name__ == "__main__":
    main()
