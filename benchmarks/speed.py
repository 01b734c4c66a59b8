"""Matrix-to-labels time of `SPONGE` and `SPONGE.paper` against the paper's recipe on SciPy.

Each time is that of the first call on a graph, after a warm-up on another. With --peers, tuned
solvers that stop at the residual that torchsponge stops at are timed too.
"""

import argparse
import importlib.util
import itertools
import warnings
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import numpy as np
import scipy.sparse as sp
import torch
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from benchmarks import networks, peers
from benchmarks.common import data_folder, timed
from torchsponge.native.library import library

GRAPHS = [(10_000, 20, 0.01, 0.05), (10_000, 50, 0.1, 0.1), (100_000, 10, 0.0005, 0.05)]
NETWORKS = ["slashdot", "wiki_elections"]
TOL = 1e-3  # The default for labels at these sizes.


def run_default(matrix: sp.csr_array, k: int, truth: np.ndarray, recipe_seconds: float) -> float:
    """Print the default's row, and return its lead over the recipe."""
    model = ts.SPONGE(k)
    seconds, labels = timed(partial(model.cluster, matrix), repeats=1)
    print(
        f"{'':27} default    ours {seconds:6.3f} s: "
        f"{recipe_seconds / seconds:5.1f}x  ARI {adjusted_rand_score(truth, labels):.3f}"
    )
    if matrix.shape[0] >= 100_000:
        automatic, labels = timed(partial(ts.SPONGE("auto").cluster, matrix), repeats=1)
        print(
            f"{'':27} 'auto'     ours {automatic:6.3f} s, {automatic / seconds:.1f}x the default, "
            f"ARI {adjusted_rand_score(truth, labels):.3f}"
        )
    return recipe_seconds / seconds


def many_clusters(seed: int) -> None:
    """Each node has as many edges inside its group and outside, whatever k is."""
    for k in (20, 50, 200):
        graph = ts.datasets.uneven_ssbm(
            10_000, k, 0.003, 0.05, sizes="equal", eta_out=0.1, seed=seed
        )
        tenth = graph.y.where(torch.arange(graph.num_nodes) % 10 == 0, -1)
        for name, known in (("", None), (", a tenth known", tenth)):
            seconds, labels = timed(partial(ts.SPONGE(k).cluster, graph, known=known))
            print(f"k = {k}{name}: {seconds:.2f} s, ARI {adjusted_rand_score(graph.y, labels):.3f}")


def run_tuned(matrix: sp.csr_array, k: int, symmetric: bool, truth: np.ndarray) -> float:
    """Print each tuned peer, and return the best time."""
    last = float(ts.SPONGE.paper(k, symmetric=symmetric, tol=TOL).spectrum(matrix).values[-1])
    target = TOL * peers.Scaled(matrix, symmetric).spread(last)

    def to_labels(solver):
        pencil = peers.Scaled(matrix, symmetric)
        values, vectors = solver(pencil, k - 1, target)
        return pencil, values, vectors, pencil.labels(vectors, k)

    times = []
    for name, solver in peers.TUNED.items():
        if name == "primme" and not importlib.util.find_spec("primme"):
            print("    primme is not installed")
            continue
        try:
            seconds, (pencil, values, vectors, labels) = timed(partial(to_labels, solver), 1)
        except (RuntimeError, AssertionError) as error:
            print(f"    {name:13} failed: {str(error)[:60]}")
            continue
        times.append(seconds)
        residual, ari = pencil.residual(values, vectors), adjusted_rand_score(truth, labels)
        print(f"    {name:13} {seconds:7.2f} s  residual {residual:.1e}  ARI {ari:.3f}", flush=True)
    return min(times)


def compare(
    name: object, matrix: sp.csr_array, k: int, symmetric: bool, truth
) -> tuple[float, float]:
    """Print one row, and return our time and the recipe's. Without a `truth`, compare the two."""
    model = ts.SPONGE.paper(k, symmetric=symmetric)
    ours, labels = timed(partial(model.cluster, matrix), repeats=1)
    theirs, reference = timed(partial(peers.recipe, matrix, k, symmetric), repeats=1)
    pairs = [(reference, labels)] if truth is None else [(truth, labels), (truth, reference)]
    scores = " against ".join(f"{adjusted_rand_score(*pair):.3f}" for pair in pairs)
    print(
        f"{name!s:27} {model.method:10} ours {ours:6.3f} s, recipe {theirs:6.3f} s: "
        f"{theirs / ours:5.1f}x  ARI {scores}",
        flush=True,
    )
    return ours, theirs


def real_graphs(folder: Path) -> None:
    """The default and "auto" on stocks and two rating networks, beside the symmetric recipe."""
    stocks = sp.load_npz(folder / "fin_ynet/fin_ynet2010_adj.npz").toarray()
    np.fill_diagonal(stocks, 0)
    graphs = {"451 stocks": (stocks, 10)}
    graphs |= {name: (networks.load(folder, name), 6) for name in ("Bitcoin Alpha", "Slashdot")}
    for name, (matrix, k) in graphs.items():
        given, automatic = (
            timed(partial(ts.SPONGE(each).cluster, matrix))[0] for each in (k, "auto")
        )
        recipe, _ = timed(partial(peers.recipe, sp.csr_array(matrix), k, True), repeats=1)
        print(f"{name}: k={k} {given:.3f} s, 'auto' {automatic:.2f} s, recipe {recipe:.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", action="store_true", help="also time the tuned peers")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ts.SpongeWarning)
    warm_up = ts.ssbm(20_000, 5, 0.002, 0.05, seed=99).to_scipy().astype(np.float64)
    ts.SPONGE.paper(5).cluster(warm_up), ts.SPONGE(5).cluster(warm_up)
    peers.recipe(warm_up, 5, False)

    print(library().description)
    speedups, default_speedups, tuned_speedups = [], [], []
    for case, symmetric in itertools.product(GRAPHS, (False, True)):
        graph, k = ts.ssbm(*case, seed=arguments.seed), case[1]
        matrix, truth = graph.to_scipy().astype(np.float64), graph.y.numpy()
        ours, theirs = compare(case, matrix, k, symmetric, truth)
        speedups.append(theirs / ours)
        if symmetric:
            default_speedups.append(run_default(matrix, k, truth, theirs))
        if arguments.peers:
            tuned_speedups.append(run_tuned(matrix, k, symmetric, truth) / ours)
            print(f"    against the best of them: {tuned_speedups[-1]:.1f}x")
    print(f".paper: {geometric_mean(speedups):.1f}x in geometric mean, least {min(speedups):.1f}x")
    print(f"The default against the symmetric recipe: {geometric_mean(default_speedups):.1f}x")
    if tuned_speedups:
        print(f"Best tuned peer: {geometric_mean(tuned_speedups):.1f}x in geometric mean")
    many_clusters(arguments.seed)
    if folder := data_folder():
        for name, symmetric in itertools.product(NETWORKS, (False, True)):
            graph = ts.read_graph(folder / f"graphs/{name}.csv.gz", symmetrize="sum")
            matrix = graph.largest_component().to_scipy().astype(np.float64).sign()
            compare(name, matrix, 6, symmetric, None)
        real_graphs(folder)


if __name__ == "__main__":
    main()
