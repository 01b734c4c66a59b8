"""Records and images: the default and the fewest conflicts, beside bioimage-cpp's C++.

Our times run from a SciPy matrix to labels. The peer's graph is built beforehand. With --volumes,
planted volumes show how time and memory grow, each in a new process.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from benchmarks import local_graphs
from benchmarks.common import data_folder, in_new_process, peak_gib, timed
from benchmarks.networks import conflicts

LABELLED = [
    "proteins_amidohydrolases",
    "records_cora",
    "segment_fragments",
    "segment_pixels",
    "records_historical",
]
LARGE = ["multicut_cremic", "multicut_snemi3d", "records_historical", "segment_pixels"]
# The least weight of conflicts, where that is proven.
PROVEN = {
    "cplib_lecturers": 4078,
    "cplib_hayesroth": 1268,
    "segment_fragments": 431.3,
    "proteins_amidohydrolases": 141.5,
    "senses_plane": 21.5,
    "senses_ueberspannen": 19.5,
}
DEFAULT = ts.SPONGE("auto", max_k=None)


def peers(matrix: sp.csr_array) -> dict[str, Callable[[], np.ndarray]]:
    from bioimage_cpp.graph import UndirectedGraph, agglomeration, multicut

    upper = sp.triu(matrix, 1, format="csr").tocoo()
    ends, weights = np.column_stack(upper.coords).astype(np.uint64), upper.data.astype(float)
    graph = UndirectedGraph.from_edges(matrix.shape[0], ends)

    def linked(linkage: str) -> np.ndarray:
        return agglomeration.GaspClusterPolicy(linkage=linkage).optimize(graph, weights)

    def kernighan_lin() -> np.ndarray:
        objective = multicut.MulticutObjective(graph, weights)
        multicut.GreedyAdditiveMulticut().optimize(objective)
        return multicut.KernighanLinMulticut().optimize(objective)

    return {
        "average linkage": partial(linked, "mean"),
        "mutex watershed": partial(linked, "mutex_watershed"),
        "Kernighan-Lin": kernighan_lin,
    }


def fewest(matrix: sp.csr_array, seed: int = 0) -> np.ndarray:
    return ts.SPONGE("auto", refine="violations", max_k=None, seed=seed).cluster(matrix).numpy()


def accuracy(folder: Path) -> None:
    for name in LABELLED:
        matrix, truth = local_graphs.load(folder, name)
        methods = {
            "k given": partial(ts.SPONGE(int(truth.max()) + 1).cluster, matrix),
            "auto": partial(DEFAULT.cluster, matrix),
            "violations": partial(fewest, matrix),
            **peers(matrix),
        }
        print(f"{name}: ARI")
        for method, work in methods.items():
            seconds, labels = timed(work, repeats=1)
            print(f"  {method:16} {adjusted_rand_score(truth, labels):5.2f} {seconds:6.2f} s")


def against_kernighan_lin(name: str, matrix: sp.csr_array, seeds: int) -> None:
    their_seconds, theirs = timed(peers(matrix)["Kernighan-Lin"])
    runs = [timed(partial(fewest, matrix, seed), repeats=1) for seed in range(seeds)]
    bar, seconds = conflicts(matrix, theirs), np.median([run[0] for run in runs])
    ratios = [conflicts(matrix, labels) / bar for _, labels in runs]
    print(
        f"{name:20} Kernighan-Lin {bar:9,.0f} in {their_seconds:5.2f} s; "
        f"ours {np.mean(ratios):.4f} times that ({min(ratios):.4f} to {max(ratios):.4f}), "
        f"in {seconds / their_seconds:.2f} times its time",
        flush=True,
    )


def proven(folder: Path, seeds: int) -> None:
    for name, least in PROVEN.items():
        matrix, _ = local_graphs.load(folder, name)
        ours = [conflicts(matrix, fewest(matrix, seed)) for seed in range(seeds)]
        theirs = conflicts(matrix, peers(matrix)["Kernighan-Lin"]())
        print(f"{name:26} least {least}, Kernighan-Lin {theirs:.1f}, ours {np.round(ours, 1)}")


def growth(edges: int, refine: str) -> str:
    matrix, truth = local_graphs.volume(edges)
    model, before = ts.SPONGE("auto", max_k=None, refine=refine), peak_gib()
    model.cluster(local_graphs.volume(10**5)[0])
    seconds, labels = timed(partial(model.cluster, matrix), repeats=1)
    count, extra = matrix.nnz // 2, peak_gib() - before
    return (
        f"{count:11,} edges, refine={refine}: {seconds:.1f} s, {1e6 * seconds / count:.2f} µs and "
        f"{extra * 2**30 / count:.0f} bytes an edge, ARI {adjusted_rand_score(truth, labels):.3f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--volumes", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ts.SpongeWarning)
    if arguments.volumes:
        for refine in ("auto", "violations"):
            for edges in (10**6, 10**7):
                print(in_new_process(growth, edges, refine), flush=True)
        return
    fewest(local_graphs.volume(10**5, seed=1)[0])
    against_kernighan_lin("planted volume", local_graphs.volume(10**6)[0], arguments.seeds)
    if folder := data_folder():
        for name in LARGE:
            against_kernighan_lin(name, local_graphs.load(folder, name)[0], arguments.seeds)
        proven(folder, arguments.seeds)
        accuracy(folder)


if __name__ == "__main__":
    main()
