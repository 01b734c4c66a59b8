"""Sparse graphs with hubs, unequal groups and heavy-tailed weights, with k given and not.

The ceiling is the block model's fit, started from the planted labels.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from benchmarks import labelled
from torchsponge.algorithms.block_model.fit import fit_block_model
from torchsponge.graph.signed_graph import matrix_of

DEGREE = 15


def draw(seed: int) -> ts.SignedGraph:
    rng = np.random.default_rng(seed)
    n, k = int(rng.integers(1500, 3001)), int(rng.integers(8, 41))
    return ts.datasets.uneven_ssbm(
        n,
        k,
        DEGREE / n,
        eta=(0.1, 0.2)[seed % 2],
        eta_out=rng.uniform(0.2, 0.5),
        weights=("unit", "lognormal")[seed // 2 % 2],
        seed=seed,
    ).largest_component()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--graphs", type=int, default=24)
    warnings.simplefilter("ignore", ts.SpongeWarning)
    rows = []
    for graph in map(draw, range(parser.parse_args().graphs)):
        k, dense = int(graph.y.max()) + 1, graph.to_dense().numpy()
        found = {
            "SPONGE(k)": ts.SPONGE(k).cluster(graph),
            "unrefined": ts.SPONGE(k, refine=None).cluster(graph),
            "paper": ts.SPONGE.paper(k).cluster(graph),
            "ceiling": fit_block_model(matrix_of(graph), graph.y[None], k).beliefs[:, 0].argmax(0),
            "auto": ts.SPONGE("auto").cluster(graph),
            "auto, no limit": ts.SPONGE("auto", max_k=None).cluster(graph),
            **{
                name: labelled.METHODS[name](dense, k)
                for name in ("Leiden", "Leiden, 15 neighbours")
            },
        }
        rows.append({"k": k} | {name: adjusted_rand_score(graph.y, y) for name, y in found.items()})
    table = pd.DataFrame(rows)
    print(pd.concat([table, table.agg(["mean", "min"])]).round(3).to_string())


if __name__ == "__main__":
    main()
