"""Communities, conflicts and camps on rating networks, beside the tools made for each.

A network is the signs of its edges, with the two directions summed. Every time is that of one
first call on a SciPy matrix; the peers' own graphs are built beforehand.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from benchmarks.common import data_folder

NETWORKS = {
    "Bitcoin Alpha": "soc-sign-bitcoinalpha.csv.gz",
    "wikivot": "wikivot.csv.gz",
    "wikirfa": "wikirfa.csv",
    "Slashdot": "slashdot.csv.gz",
}
# (n, k, p, background)
PLANTED_CAMPS = [(5000, 3, 0.03, 0.5), (10000, 4, 0.02, 0.7), (5000, 2, 0.03, 0.8)]
MEMETIC_SECONDS = 20

Search = Callable[[], np.ndarray]


def load(folder: Path, name: str) -> sp.csr_array:
    graph = ts.read_graph(folder / "graphs" / NETWORKS[name], symmetrize="sum")
    return sp.csr_array(graph.to_scipy().sign())


def modularity(matrix: sp.csr_array, labels: np.ndarray) -> float:
    surplus = total = 0.0
    for sign in (1, -1):
        part = (sign * matrix).maximum(0).astype(float).tocoo()
        inside = part.data[labels[part.row] == labels[part.col]].sum()
        volumes = np.bincount(labels[part.row], part.data)
        surplus += sign * (inside - (volumes**2).sum() / (part.sum() or 1))
        total += part.sum()
    return surplus / total


def conflicts(matrix: sp.csr_array, labels: np.ndarray) -> float:
    edges = matrix.astype(float).tocoo()
    return (
        np.abs(edges.data[(labels[edges.row] == labels[edges.col]) == (edges.data < 0)]).sum() / 2
    )


def leiden(matrix: sp.csr_array) -> Search:
    import igraph
    import leidenalg

    parts = [sp.triu(sign * matrix > 0).nonzero() for sign in (1, -1)]
    graphs = [igraph.Graph(matrix.shape[0], np.transpose(ends)) for ends in parts]

    def search() -> np.ndarray:
        layers = [leidenalg.RBConfigurationVertexPartition(graph) for graph in graphs]
        optimiser = leidenalg.Optimiser()
        optimiser.set_rng_seed(0)
        optimiser.optimise_partition_multiplex(layers, layer_weights=[1, -1])
        return np.array(layers[0].membership)

    return search


def memetic(matrix: sp.csr_array) -> Search:
    from chszlablib import Decomposition, Graph

    graph = Graph.from_csr(matrix.indptr, matrix.indices, edge_weights=matrix.data.astype(int))
    search = Decomposition.evolutionary_correlation_clustering
    return lambda: np.array(search(graph, time_limit=MEMETIC_SECONDS).assignment)


def ours(matrix: sp.csr_array, k: int | str, **options) -> Search:
    return lambda: ts.SPONGE(k, **options).cluster(matrix).numpy()


def compare(matrix: sp.csr_array, score: Callable, searches: dict[str, Search]) -> None:
    for name, search in searches.items():
        start = time.perf_counter()
        labels = search()
        seconds, clusters = time.perf_counter() - start, len(np.unique(labels))
        print(f"  {name:28} {score(matrix, labels):9.6g} {seconds:6.2f} s {clusters:6} clusters")


def camps(matrix: sp.csr_array) -> None:
    for k in (2, 3):
        result = ts.SPONGE(k, bystanders=True).analyze(matrix)
        sizes = result.quality.sizes.tolist()
        print(f"  camps, k={k}: polarity {result.quality.polarity:.1f}, sizes {sizes}")


def planted_camps(seeds: int) -> None:
    for n, k, p, background in [*PLANTED_CAMPS, (5000, 3, 0.03, 0.0)]:
        scores, left_out = [], []
        for seed in range(seeds):
            graph = ts.datasets.polarized_ssbm(n, k, p, 0.1, background=background, seed=seed)
            labels = ts.SPONGE(k, bystanders=True).cluster(graph)
            scores.append(adjusted_rand_score(graph.y, labels))
            left_out.append((labels < 0).double().mean())
        print(f"{n, k, p, background}: ARI {np.mean(scores):.3f}, {np.mean(left_out):.1%} left out")


def planted_network(n: int = 130_000, seed: int = 0) -> sp.csr_array:
    """Like a rating network: one large group, and smaller ones that are barely hostile to it."""
    sizes = [n * share // 100 for share in (70, 10, 10, 5, 5)]
    graph = ts.datasets.uneven_ssbm(
        n, 5, 11 / n, 0.05, eta_out=0.45, inside=0.7, sizes=sizes, seed=seed
    )
    return sp.csr_array(graph.to_scipy())


def spread_of_seeds(name: str, matrix: sp.csr_array, seeds: int) -> None:
    for k in ("auto", 6):
        found = [
            int(conflicts(matrix, ours(matrix, k, refine="violations", max_k=None, seed=seed)()))
            for seed in range(seeds)
        ]
        print(
            f"{name}, k={k}: {found} conflicts; {max(found) / min(found) - 1:.2%} apart", flush=True
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    seeds = parser.parse_args().seeds
    warnings.simplefilter("ignore", ts.SpongeWarning)
    planted_camps(seeds)
    spread_of_seeds("planted", planted_network(), seeds)
    if not (folder := data_folder()):
        return
    spread_of_seeds("Slashdot", load(folder, "Slashdot"), seeds)
    for name in NETWORKS:
        matrix = load(folder, name)
        print(f"{name}: signed modularity, then violated edges")
        communities = {
            "default": ours(matrix, "auto"),
            "modularity": ours(matrix, "auto", refine="modularity", max_k=None),
            "leidenalg": leiden(matrix),
        }
        compare(matrix, modularity, communities)
        fewest = {
            "violations, k=6": ours(matrix, 6, refine="violations"),
            "violations": ours(matrix, "auto", refine="violations", max_k=None),
            "chszlablib, memetic": memetic(matrix),
        }
        compare(matrix, conflicts, fewest)
        camps(matrix)


if __name__ == "__main__":
    main()
