"""Agreement with known groups on real graphs, beside what people use instead.

The sets are labelled/, labelled/more/, and the neighbour graphs of the dense ones of both.

With --leave-out, the default's three constants are chosen again without each domain in turn, and
scored on that domain.
"""

import argparse
import itertools
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform
from sklearn.cluster import KMeans, SpectralClustering
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from benchmarks.common import data_folder

CONSTANTS = {
    "torchsponge.spectral.stages.EXTRA_VECTORS": (3, 5, 8),
    "torchsponge.spectral.stages._GAP_POWER": (0.1, 0.2, 0.4),
    "torchsponge.algorithms.points.centres._SHRINKAGE": (0.1, 0.3, 1.0),
}


def load(folder: Path, part: str = "labelled") -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """NAME.npz holds a matrix, and NAME.csv its nodes' groups. A name starts with its domain."""
    graphs = {}
    for path in sorted(folder.glob(f"{part}/*.npz")):
        matrix = sp.load_npz(path).toarray().astype(float)
        np.fill_diagonal(matrix, 0)
        groups = pd.read_csv(path.with_suffix(".csv")).iloc[:, -1]
        graphs[path.stem] = (matrix + matrix.T) / 2, pd.factorize(groups)[0]
    return graphs


def strongest(matrix: np.ndarray, count: int, signs: tuple[int, ...] = (1, -1)) -> np.ndarray:
    """Only each node's `count` strongest weights of each of those signs."""
    kept, rows = np.zeros(matrix.shape, dtype=bool), np.arange(len(matrix))[:, None]
    for sign in signs:
        columns = np.argsort(-sign * matrix, axis=1, kind="stable")[:, :count]
        kept[rows, columns] |= sign * matrix[rows, columns] > 0
    return matrix * (kept | kept.T)


def neighbour_graphs(graphs: dict) -> dict:
    """Of the dense graphs with at least 100 nodes: smaller ones would hardly be thinned."""
    return {
        name: (strongest(matrix, 10), truth)
        for name, (matrix, truth) in graphs.items()
        if len(matrix) >= 100 and np.count_nonzero(matrix) > matrix.size / 2
    }


def years(folder: Path) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Yearly correlations of stocks, with their sectors."""
    return {
        path.stem: (
            sp.load_npz(path).toarray(),
            np.load(str(path).replace("adj.npz", "labels.npy")),
        )
        for path in sorted(folder.glob("fin_ynet/*_adj.npz"))
    }


def ward(matrix: np.ndarray, k: int) -> np.ndarray:
    similarities = squareform(matrix, checks=False)
    similarities /= max(np.abs(similarities).max(), 1)
    return fcluster(linkage(np.sqrt(2 - 2 * similarities), "ward"), k, "maxclust")


def spectral(matrix: np.ndarray, k: int) -> np.ndarray:
    return SpectralClustering(k, affinity="precomputed", random_state=0).fit_predict(matrix.clip(0))


def leiden(matrix: np.ndarray, _: int) -> np.ndarray:
    """Signed modularity, as a positive and a negative layer."""
    import igraph
    import leidenalg

    layers = [
        leidenalg.RBConfigurationVertexPartition(
            igraph.Graph.Weighted_Adjacency(part, mode="upper"), weights="weight"
        )
        for part in (matrix.clip(0), (-matrix).clip(0))
    ]
    optimiser = leidenalg.Optimiser()
    optimiser.set_rng_seed(0)
    optimiser.optimise_partition_multiplex(layers, layer_weights=[1, -1])
    return np.array(layers[0].membership)


METHODS = {
    "SPONGE(k)": lambda matrix, k: ts.SPONGE(k).cluster(matrix),
    "SPONGE.paper(k)": lambda matrix, k: ts.SPONGE.paper(k).cluster(matrix),
    "geometric mean": lambda matrix, k: ts.SignedSpectral(k, method="geometric_mean").cluster(
        matrix
    ),
    "SDP": lambda matrix, k: ts.SignedSpectral(k, method="sdp").cluster(matrix),
    "MBO": lambda matrix, k: ts.SPONGE(k, refine="mbo").cluster(matrix),
    "Ward": ward,
    "spectral": spectral,
    "k-means": lambda matrix, k: KMeans(k, n_init=10, random_state=0).fit_predict(matrix),
    'SPONGE("auto")': lambda matrix, _: ts.SPONGE("auto").cluster(matrix),
    "Leiden": leiden,
    "Leiden, 15 neighbours": lambda matrix, k: leiden(strongest(matrix, 15, (1,)), k),
}
# These are run on the first set alone.
FIRST_SET_ONLY = ("geometric mean", "SDP", "MBO")


def scores(graphs: dict, method) -> pd.Series:
    return pd.Series(
        {
            name: adjusted_rand_score(truth, method(matrix, truth.max() + 1))
            for name, (matrix, truth) in graphs.items()
        }
    )


def all_but_a_tenth(truth: np.ndarray, seed: int) -> np.ndarray:
    """A mask that leaves out a random tenth of each group, and at least one of its nodes."""
    rng, hidden = np.random.default_rng(seed), np.ones(len(truth), dtype=bool)
    for nodes in (np.flatnonzero(truth == group) for group in np.unique(truth)):
        hidden[rng.choice(nodes, max(1, round(len(nodes) / 10)), replace=False)] = False
    return hidden


def with_known(graphs: dict, seeds: int = 5) -> pd.DataFrame:
    """The ARI on the other nodes, with and without a random tenth of each group."""
    rows = []
    for name, (matrix, truth) in graphs.items():
        model = ts.SPONGE(int(truth.max()) + 1)
        unaided = model.cluster(matrix).numpy()
        for seed in range(seeds):
            hidden = all_but_a_tenth(truth, seed)
            aided = model.cluster(matrix, known=np.where(hidden, -1, truth)).numpy()
            aris = (adjusted_rand_score(truth[hidden], each[hidden]) for each in (unaided, aided))
            rows.append((name, *aris))
    return pd.DataFrame(rows, columns=["graph", "unaided", "known"]).groupby("graph").mean()


def held_out(graphs: dict, seeds: int = 10) -> pd.DataFrame:
    """The ARI on a random 70% that is clustered, and on the others, which `assign` places."""
    rows = []
    for (name, (matrix, truth)), seed in itertools.product(graphs.items(), range(seeds)):
        order = np.random.default_rng(seed).permutation(len(truth))
        old, new = np.split(order, [round(0.7 * len(truth))])
        result = ts.SPONGE(len(np.unique(truth[old]))).analyze(matrix[np.ix_(old, old)])
        placed = result.assign(matrix[np.ix_(new, old)])
        aris = map(adjusted_rand_score, (truth[old], truth[new]), (result.labels, placed))
        rows.append((name, *aris))
    return pd.DataFrame(rows, columns=["graph", "clustered", "assigned"]).groupby("graph").mean()


def leave_out(graphs: dict, domains: np.ndarray) -> pd.Series:
    settings = {}
    for values in itertools.product(*CONSTANTS.values()):
        patches = list(map(mock.patch, CONSTANTS, values))
        with patches[0], patches[1], patches[2]:
            settings[str(values)] = scores(graphs, METHODS["SPONGE(k)"])
    table = pd.DataFrame(settings)
    return pd.concat(
        table.loc[domains == domain, table[domains != domain].mean().idxmax()]
        for domain in np.unique(domains)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--leave-out", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if not (folder := data_folder()):
        return
    graphs = load(folder)
    domains = np.array([name.split("_")[0] for name in graphs])
    table = pd.DataFrame({name: scores(graphs, method) for name, method in METHODS.items()})
    table = table.join(with_known(graphs)).join(held_out(graphs))
    if arguments.leave_out:
        table["left out"] = leave_out(graphs, domains)
    by_domain = pd.concat([table.groupby(domains).mean(), table.mean().to_frame("all").T])
    print(table.round(2).to_string(), by_domain.T.round(3).to_string(), sep="\n\n")
    print(f"Furthest behind Ward: {(table['Ward'] - table['SPONGE(k)']).max():.2f}")
    print("fin_ynet:", with_known(years(folder)).mean().round(3).to_dict())
    more = load(folder, "labelled/more")
    for name, others in (("more", more), ("neighbour graphs", neighbour_graphs(graphs | more))):
        methods = {key: method for key, method in METHODS.items() if key not in FIRST_SET_ONLY}
        table = pd.DataFrame({key: scores(others, method) for key, method in methods.items()})
        table = table.join(held_out(others))
        table.loc["all"] = table.mean()
        print(f"\n{name}, {len(others)} graphs", table.round(3).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main()
