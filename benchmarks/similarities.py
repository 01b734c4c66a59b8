"""Graphs of similarities with many groups, and the choice between the two starts on them.

The first table sets the default beside its peers on similarities/. With --sweep, new graphs are
made from the dense labelled ones, by moving the threshold and the number of neighbours. Each is
clustered by default and from either start.
"""

import argparse
import itertools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from benchmarks import labelled
from benchmarks.common import data_folder

METHODS = {
    "SPONGE(k)": labelled.METHODS["SPONGE(k)"],
    **{name: labelled.METHODS[name] for name in ("Ward", "spectral", "k-means")},
    "auto": lambda matrix, _: ts.SPONGE("auto", max_k=None).cluster(matrix),
    **{name: labelled.METHODS[name] for name in ("Leiden", "Leiden, 15 neighbours")},
}
# Dense graphs of several domains, and small enough to be swept in minutes.
SWEPT = (
    "brain_raw",
    "crowd_dogs3",
    "genes_nci60",
    "genes_tumours",
    "items_spi70",
    "stocks_ftse",
    "votes_brazil",
    "votes_france3",
    "votes_senate109",
    "votes_senate90",
)
# For each number of neighbours (None keeps all pairs), the shares of the weights made negative.
SWEEP = {None: (0.65, 0.8, 0.88, 0.95), 10: (0.1, 0.25, 0.4, 0.6), 25: (0.1, 0.25, 0.4, 0.6)}


def load(folder: Path) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The groups are -1 for the nodes that belong to none."""
    graphs = {}
    for path in sorted(folder.glob("similarities/*.npz")):
        upper = sp.triu(sp.load_npz(path), 1).toarray().astype(float)
        table, truth = pd.read_csv(path.with_suffix(".csv")), np.full(len(upper), -1)
        truth[table["node"]] = pd.factorize(table["label"])[0]
        graphs[path.stem] = upper + upper.T, truth
    return graphs


def score(truth: np.ndarray, labels) -> float:
    return adjusted_rand_score(truth[truth >= 0], np.asarray(labels)[truth >= 0])


def thresholded(matrix: np.ndarray, neighbours: int | None, share: float) -> np.ndarray:
    """Each node's nearest, less the threshold that makes that `share` of them negative."""
    kept = ~np.eye(len(matrix), dtype=bool)
    if neighbours:
        kept = labelled.strongest((matrix - matrix.min() + 1) * kept, neighbours, (1,)) > 0
    return (matrix - np.quantile(matrix[kept], share) - 1e-9) * kept


def sweep(graphs: dict) -> pd.DataFrame:
    """The ARI of the default, and of each start."""
    rows = []
    for name, neighbours in itertools.product(SWEPT, SWEEP):
        matrix, truth = graphs[name]
        for share, k in itertools.product(SWEEP[neighbours], (int(truth.max()) + 1, "auto")):
            graph = ts.as_graph(thresholded(matrix, neighbours, share), meaning="weight")
            row = {
                "graph": name,
                "neighbours": neighbours or 0,
                "share": share,
                "open": k == "auto",
            }
            for init in ("auto", "spectral", "contraction"):
                row[init] = score(truth, ts.SPONGE(k, max_k=None, init=init).cluster(graph))
            rows.append(row)
    return pd.DataFrame(rows)


def regret_and_jumps(table: pd.DataFrame) -> pd.DataFrame:
    """A jump is the change of ARI between one threshold and the next."""
    table = table.assign(better=table[["spectral", "contraction"]].max(axis=1))
    table["regret"] = table["better"] - table["auto"]
    steps = table.groupby(["graph", "neighbours", "open"])[["auto", "better"]].diff().abs()
    return (
        table.assign(jump=steps["auto"], unavoidable=steps["better"])
        .groupby("open")
        .agg(
            graphs=("auto", "size"),
            ARI=("auto", "mean"),
            spectral=("spectral", "mean"),
            contraction=("contraction", "mean"),
            regret=("regret", "mean"),
            largest_regret=("regret", "max"),
            largest_jump=("jump", "max"),
            of_the_better_start=("unavoidable", "max"),
        )
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sweep", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if not (folder := data_folder()):
        return
    graphs = load(folder)
    if arguments.sweep:
        graphs |= labelled.load(folder) | labelled.load(folder, "labelled/more")
        print(regret_and_jumps(sweep(graphs)).round(3).to_string())
        return
    rows = {
        name: {key: score(truth, run(matrix, truth.max() + 1)) for key, run in METHODS.items()}
        for name, (matrix, truth) in graphs.items()
    }
    table = pd.DataFrame(rows).T
    table.loc["mean"] = table.mean()
    print(table.round(2).to_string())


if __name__ == "__main__":
    main()
