"""Predict stocks' sectors from a tenth of them, with and without the SPONGE feature block.

    python examples/training/node_labels.py FOLDER

FOLDER holds fin_ynetYEAR_adj.npz and fin_ynetYEAR_labels.npy: yearly correlations of 451 stocks and
their sectors (He et al. 2022), from the repository of PyTorch Geometric Signed Directed.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse
import torch
import torch.nn.functional as F
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import train_test_split
from torch import Tensor, nn

import torchsponge as ts

KNOWN_SHARE, SECTORS, EPOCHS = 0.1, 10, 150


def read_year(path: Path) -> tuple[ts.SignedGraph, Tensor]:
    sectors = np.load(path.with_name(path.name.replace("adj.npz", "labels.npy")))
    graph = ts.as_graph(scipy.sparse.load_npz(path)).to(torch.float32)
    return graph, torch.from_numpy(sectors).long()


def own_features(graph: ts.SignedGraph) -> dict[str, Tensor]:
    """The stocks have no attributes, so here are a weak and a strong stand-in from the graph."""
    adjacency = graph.to_dense()
    degrees = torch.stack([adjacency.relu().sum(1), (-adjacency).relu().sum(1)], dim=1)
    return {
        # Scaled so that these two columns do not drown the embedding's unit rows.
        "degrees": (degrees - degrees.mean(0)) / (4 * degrees.std(0)),
        "correlations": F.normalize(adjacency),
    }


def train_and_test(x: Tensor, sectors: Tensor, seed: int) -> float:
    """The ARI on all stocks whose sector the network was not shown."""
    known, hidden = train_test_split(
        np.arange(len(sectors)), train_size=KNOWN_SHARE, stratify=sectors, random_state=seed
    )
    torch.manual_seed(seed)
    network = nn.Sequential(
        nn.Linear(x.shape[1], 32), nn.ReLU(), nn.Dropout(0.5), nn.Linear(32, int(sectors.max()) + 1)
    )
    optimizer = torch.optim.Adam(network.parameters(), lr=0.01, weight_decay=5e-4)
    for _ in range(EPOCHS):
        optimizer.zero_grad()
        F.cross_entropy(network(x[known]), sectors[known]).backward()
        optimizer.step()
    return adjusted_rand_score(sectors[hidden], network.eval()(x[hidden]).argmax(1))


def main(arguments: list[str] | None = None) -> pd.DataFrame:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--years", nargs="+", help="by default, all in the folder")
    parser.add_argument("--splits", type=int, default=10)
    options = parser.parse_args(arguments)

    paths = []
    for year in options.years or ["*"]:
        if not (found := sorted(options.folder.glob(f"fin_ynet{year}_adj.npz"))):
            parser.error(f"{options.folder} has no fin_ynet{year}_adj.npz")
        paths += found

    block, rows = ts.SPONGEFeatures.for_clusters(SECTORS, steady=True), []
    for path in paths:
        graph, sectors = read_year(path)
        for name, x in own_features(graph).items():
            # The block has nothing to learn here, so one call serves all epochs and splits.
            for use, inputs in (("alone", x), ("with SPONGE", block(x, graph))):
                ari = np.mean([train_and_test(inputs, sectors, s) for s in range(options.splits)])
                rows.append({"year": path.name[8:12], "features": name, "use": use, "ari": ari})
    scores = pd.DataFrame(rows).pivot(index="year", columns=["features", "use"], values="ari")
    print(pd.concat([scores, scores.agg(["mean", "sem"])]).round(3).to_string())
    return scores


if __name__ == "__main__":
    main()
