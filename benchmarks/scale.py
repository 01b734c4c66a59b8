"""Time and peak memory of the default `SPONGE(5).cluster` as graphs grow.

Each size runs in a new process, which loads a saved SciPy matrix, so the peak includes the
interpreter and the input but not the generator. --against runs another commit of this checkout too.
"""

import argparse
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import in_new_process, peak_gib, timed

K, ETA = 5, 0.05


def generate(folder: Path, n: int, degree: float) -> None:
    import torchsponge as ts

    graph = ts.ssbm(n, K, degree / n, ETA)
    sp.save_npz(folder / "graph.npz", graph.to_scipy(), compressed=False)
    np.save(folder / "truth.npy", graph.y.numpy())


def measure(folder: Path, source: Path | None) -> tuple[float, float, float]:
    sys.path[:0] = [str(source)] if source else []
    import torchsponge as ts

    model = ts.SPONGE(K)  # This imports torch, which is not to be timed.
    warnings.simplefilter("ignore", ts.SpongeWarning)
    matrix = sp.load_npz(folder / "graph.npz")
    seconds, labels = timed(lambda: model.cluster(matrix))
    return seconds, peak_gib(), adjusted_rand_score(np.load(folder / "truth.npy"), labels)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("nodes", type=int, nargs="*", default=[100_000, 1_000_000])
    parser.add_argument("--degree", type=float, default=20)
    parser.add_argument("--against", metavar="COMMIT", help="such as b6e8009, release 0.2")
    arguments = parser.parse_args()
    for n in arguments.nodes:
        with tempfile.TemporaryDirectory() as name:
            folder, sources = Path(name), {"this code": None}
            if arguments.against:
                command = ["git", "archive", "-o", folder / "old.zip", arguments.against]
                subprocess.run(command, check=True)
                sources[arguments.against] = folder / "old.zip"
            in_new_process(generate, folder, n, arguments.degree)
            for title, source in sources.items():
                seconds, peak, ari = in_new_process(measure, folder, source)
                print(
                    f"{n:>10,} nodes of degree {arguments.degree:g}, {title}: {seconds:6.2f} s, "
                    f"peak {peak:.2f} GiB, ARI {ari:.3f}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
