"""Time `read_graph` on a long edge list, against `pandas.read_csv` on the same file.

    python -m benchmarks.reading [--lines 10000000] [--repeats 3]

Each reading runs in a new process, so that its peak memory is its own. Needs Linux or macOS.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import in_new_process, peak_gib


def write_edges(path: Path, lines: int, named: bool) -> None:
    """Random edges of mean degree 20, with signs that don't depend on the direction."""
    source, target = np.random.default_rng(0).integers(0, max(2, lines // 10), (2, lines))
    table = pd.DataFrame(
        {"source": np.minimum(source, target), "target": np.maximum(source, target)}
    )
    if named:
        table = "user" + table.astype(str)
    table["weight"] = np.where((source + target) % 2, -1, 1)
    table.to_csv(path, index=False)


def measure(reader: str, path: Path) -> tuple[float, float]:
    """Seconds, and the GiB by which the peak exceeds that of the imports."""
    import torchsponge.graph.signed_graph  # noqa: F401  (torch's import is no part of reading)
    from torchsponge.io import read_graph

    before, start = peak_gib(), time.perf_counter()
    (read_graph if reader == "read_graph" else pd.read_csv)(path)
    return time.perf_counter() - start, peak_gib() - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--lines", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=3, help="the fastest counts")
    arguments = parser.parse_args()
    print(f"{arguments.lines:,} lines. read_graph also numbers the nodes and merges the edges.\n")
    print("| nodes | MB | read_csv s | read_graph s | ratio | read_csv GiB | read_graph GiB |")
    print("|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "edges.csv"
        for named in (False, True):
            in_new_process(write_edges, path, arguments.lines, named)
            theirs, ours = (
                min(in_new_process(measure, reader, path) for _ in range(arguments.repeats))
                for reader in ("read_csv", "read_graph")
            )
            print(
                f"| {'named' if named else 'numbered'} | {path.stat().st_size / 1e6:.0f} "
                f"| {theirs[0]:.2f} | {ours[0]:.2f} | {ours[0] / theirs[0]:.1f} "
                f"| {theirs[1]:.2f} | {ours[1]:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
