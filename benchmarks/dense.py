"""Dense correlation matrices: first calls against Ward and the paper's recipe, and peak memory.

Each size runs in a new process, after a warm-up on another graph. With --series N, it clusters N
series from their values instead.
"""

import argparse
import warnings

import numpy as np
import scipy.sparse as sp
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from benchmarks import peers
from benchmarks.common import in_new_process, peak_gib, timed
from benchmarks.labelled import ward

K, DAYS = 10, 250


def series(n: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Ten groups of series that also follow one market, and their groups."""
    rng, groups = np.random.default_rng(seed), np.arange(n) % K
    values = rng.normal(size=(DAYS, n)) + 0.5 * rng.normal(size=(DAYS, K))[:, groups]
    return values + 0.3 * rng.normal(size=(DAYS, 1)), groups


def correlations(n: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Without a second array of the matrix's size, which would hide our peak."""
    values, groups = series(n, seed)
    unit = (values - values.mean(0)) / values.std(0) / DAYS**0.5
    return unit.T @ unit, groups


def first_call(method, matrix: np.ndarray, groups: np.ndarray) -> tuple[float, float]:
    seconds, labels = timed(lambda: method(matrix), repeats=1)
    return seconds, adjusted_rand_score(groups, labels)


def against_ward(n: int) -> str:
    methods = ts.SPONGE(K).cluster, ts.SPONGE("auto").cluster, lambda matrix: ward(matrix, K)
    for method in methods:
        method(correlations(2500, 1)[0])
    matrix, groups = correlations(n, 0)
    before = peak_gib()
    given, automatic = (first_call(method, matrix, groups) for method in methods[:2])
    extra = (peak_gib() - before) * 2**30 / n**2
    theirs = first_call(methods[2], matrix, groups)
    return (
        f"{n:6,} nodes: default {given[0]:.2f} s, auto {automatic[0] / given[0]:.1f}x that, Ward "
        f"{theirs[0] / given[0]:.1f}x; ARI {given[1]:.3f}, {automatic[1]:.3f}, {theirs[1]:.3f}; "
        f"{extra:.1f} bytes an entry above the input"
    )


def against_recipe(n: int) -> str:
    def recipe(matrix: np.ndarray) -> np.ndarray:
        return peers.recipe(sp.csr_array(matrix - np.diag(matrix.diagonal())), K, False)

    methods = ts.SPONGE.paper(K).cluster, recipe
    for method in methods:
        method(correlations(n + 50, 9)[0])
    graphs = [correlations(n, seed) for seed in range(5)]
    ours, theirs = (np.median([first_call(m, *graph) for graph in graphs], 0) for m in methods)
    return (
        f"{n:6,} nodes: .paper {ours[0]:.3f} s, recipe {theirs[0] / ours[0]:.1f}x; "
        f"ARI {ours[1]:.3f}, {theirs[1]:.3f}"
    )


def from_series(n: int) -> str:
    values, groups = series(n, 0)
    seconds, ari = first_call(
        lambda table: ts.SPONGE(K).cluster(ts.correlation_graph(table, returns="raw")),
        values,
        groups,
    )
    return f"{n:,} series: {seconds:.1f} s, peak {peak_gib():.1f} GiB, ARI {ari:.3f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", type=int, nargs="*", default=[5000, 8000, 15000])
    parser.add_argument("--series", type=int, metavar="N")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ts.SpongeWarning)
    if arguments.series:
        print(from_series(arguments.series))
        return
    for n in (500, 2000):
        print(in_new_process(against_recipe, n), flush=True)
    for n in arguments.sizes:
        print(in_new_process(against_ward, n), flush=True)


if __name__ == "__main__":
    main()
