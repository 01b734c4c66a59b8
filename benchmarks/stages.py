"""`unassigned=True` on series among noise, and `resolution` beside leidenalg."""

import warnings

import numpy as np
import scipy.sparse as sp
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from benchmarks import networks
from benchmarks.common import data_folder
from tests.grouped import correlations, grouped_series

SIZES, SEEDS = [200, 150, 100, 70, 50, 30], range(5)


def unassigned(loading: float, k: int | str) -> str:
    model, aris, lost = ts.SPONGE(k, unassigned=True), [], []
    for seed in SEEDS:
        series, truth = grouped_series(SIZES, strays=sum(SIZES), loading=loading, seed=seed)
        aris.append(adjusted_rand_score(truth, model.cluster(correlations(series))))
        lost.append((model.cluster(correlations(series[:, truth >= 0])) < 0).double().mean())
    return f"ARI {np.mean(aris):.3f} among as many strays; {np.mean(lost):.1%} lost without them"


def modularity(matrix: sp.csr_array, labels: np.ndarray, resolution: float) -> float:
    members, total = sp.csr_array((np.ones(len(labels)), (np.arange(len(labels)), labels))), 0.0
    for sign in (1, -1):
        between = members.T @ (sign * matrix).maximum(0) @ members
        expected = np.square(between.sum(0)).sum() / between.sum()
        total += sign * (between.trace() - resolution * expected)
    return total / abs(matrix).sum()


def leiden(matrix: sp.csr_array, resolution: float) -> np.ndarray:
    import igraph
    import leidenalg

    layers = []
    for sign in (1, -1):
        edges = sp.coo_array(sp.triu(sign * matrix > 0))
        graph = igraph.Graph(matrix.shape[0], np.column_stack(edges.coords))
        layers.append(
            leidenalg.RBConfigurationVertexPartition(graph, resolution_parameter=resolution)
        )
    optimiser = leidenalg.Optimiser()
    optimiser.set_rng_seed(0)
    optimiser.optimise_partition_multiplex(layers, layer_weights=[1, -1], n_iterations=-1)
    return np.array(layers[0].membership)


def main() -> None:
    warnings.simplefilter("ignore")
    for loading in (1.0, 0.7, 0.5):
        for k in (len(SIZES), "auto"):
            print(f"loading {loading}, k = {k}: {unassigned(loading, k)}", flush=True)
    for name in ("Bitcoin Alpha", "wikivot") if (folder := data_folder()) else ():
        matrix = networks.load(folder, name)
        for resolution in (0.5, 2.0, 5.0):
            model = ts.SPONGE("auto", refine="modularity", resolution=resolution, max_k=None)
            found = model.cluster(matrix).numpy(), leiden(matrix, resolution)
            ours, theirs = (
                f"{modularity(matrix, labels, resolution):.3f} with {labels.max() + 1}"
                for labels in found
            )
            print(f"{name} at {resolution}: {ours}; leidenalg {theirs}", flush=True)


if __name__ == "__main__":
    main()
