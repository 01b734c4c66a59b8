"""Time and peak memory of the default `SPONGE(5).cluster` as graphs grow.

Each size runs in a new process, which loads a saved SciPy matrix, so the peak includes the
interpreter and the input but not the generator.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from benchmarks.common import in_new_process, peak_gib, timed

K, ETA = 5, 0.05


def generate(folder: Path, n: int, degree: float) -> None:
    graph = ts.ssbm(n, K, degree / n, ETA)
    sp.save_npz(folder / "graph.npz", graph.to_scipy(), compressed=False)
    np.save(folder / "truth.npy", graph.y.numpy())


def measure(folder: Path) -> tuple[float, float, float]:
    warnings.simplefilter("ignore", ts.SpongeWarning)
    matrix = sp.load_npz(folder / "graph.npz")
    seconds, labels = timed(lambda: ts.SPONGE(K).cluster(matrix))
    return seconds, peak_gib(), adjusted_rand_score(np.load(folder / "truth.npy"), labels)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("nodes", type=int, nargs="*", default=[100_000, 1_000_000])
    parser.add_argument("--degree", type=float, default=20)
    arguments = parser.parse_args()
    first = None
    for n in arguments.nodes:
        with tempfile.TemporaryDirectory() as folder:
            in_new_process(generate, Path(folder), n, arguments.degree)
            seconds, peak, ari = in_new_process(measure, Path(folder))
        first = first or seconds
        print(
            f"{n:>10,} nodes of degree {arguments.degree:g}: {seconds:6.2f} s "
            f"({seconds / first:.1f}x the first), peak {peak:.2f} GiB, ARI {ari:.3f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
