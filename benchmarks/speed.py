"""Matrix-to-labels time of `SPONGE.paper` against the paper's recipe on SciPy.

With --peers, also against tuned solvers that stop at the residual that torchsponge stops at.
"""

import argparse
import importlib.util
from functools import partial
from statistics import geometric_mean, mean

import numpy as np
import scipy.sparse as sp
import torch
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from benchmarks import peers
from benchmarks.common import timed

GRAPHS = [(10_000, 20, 0.01, 0.05), (10_000, 50, 0.1, 0.1), (100_000, 10, 0.0005, 0.05)]
SMALL = [(100, 2, 0.2, 0.05), (100, 4, 0.3, 0.05)]
TOL = 1e-3  # The default for labels at these sizes.


def product_share(model: ts.SPONGE, matrix: sp.csr_array) -> float:
    """The share of one run's time that sparse products take."""
    with torch.profiler.profile() as profile:
        seconds, _ = timed(partial(model.cluster, matrix), repeats=1)
    events = [e for e in profile.events() if e.name == "aten::embedding_bag"]
    return sum(event.cpu_time_total for event in events) / 1e6 / seconds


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
            seconds, (pencil, values, vectors, labels) = timed(partial(to_labels, solver))
        except (RuntimeError, AssertionError) as error:
            print(f"    {name:13} failed: {str(error)[:60]}")
            continue
        times.append(seconds)
        residual, ari = pencil.residual(values, vectors), adjusted_rand_score(truth, labels)
        print(f"    {name:13} {seconds:7.2f} s  residual {residual:.1e}  ARI {ari:.3f}", flush=True)
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", action="store_true", help="also time the tuned peers")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()

    speedups, tuned_speedups, shares = [], [], []
    for case in SMALL + GRAPHS:
        graph, k = ts.ssbm(*case, seed=arguments.seed), case[1]
        matrix, truth = graph.to_scipy().astype(np.float64), graph.y.numpy()
        repeats = 30 if case in SMALL else 3
        for symmetric in (False, True):
            model = ts.SPONGE.paper(k, symmetric=symmetric)
            ours, labels = timed(partial(model.cluster, matrix), repeats)
            theirs, reference = timed(partial(peers.recipe, matrix, k, symmetric), repeats)
            print(
                f"{case!s:27} {model.method:10} ours {ours:6.3f} s, recipe {theirs:6.3f} s: "
                f"{theirs / ours:5.1f}x  ARI {adjusted_rand_score(truth, labels):.3f} against "
                f"{adjusted_rand_score(truth, reference):.3f}",
                flush=True,
            )
            if case in SMALL:
                continue
            speedups.append(theirs / ours)
            shares.append(product_share(model, matrix))
            if arguments.peers:
                tuned_speedups.append(run_tuned(matrix, k, symmetric, truth) / ours)
                print(f"    against the best of them: {tuned_speedups[-1]:.1f}x")
    print(f"Recipe: {geometric_mean(speedups):.1f}x in geometric mean, least {min(speedups):.1f}x")
    print(f"Sparse block products: {min(shares):.0%} to {max(shares):.0%}, mean {mean(shares):.0%}")
    if tuned_speedups:
        print(f"Best tuned peer: {geometric_mean(tuned_speedups):.1f}x in geometric mean")


if __name__ == "__main__":
    main()
