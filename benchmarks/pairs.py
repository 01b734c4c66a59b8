"""`cluster_edges` on Parquet files of made-up record pairs, with two worker processes of 2 GiB.

Each person has one to seven records, which are compared with each other and with a few others.
False matches chain a third of the people into one giant component.
"""

import argparse
import resource
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import torchsponge as ts
from tests.local_dask import two_workers

BLOCK, OTHERS = 8, 3


def record_pairs(first: int, count: int, total: int) -> pd.DataFrame:
    """Of `count` blocks of records from the `first`, among `total`. A block holds two people."""
    random = np.random.default_rng(first)
    records = np.arange(first * BLOCK, (first + count) * BLOCK)
    left, right = (records[::BLOCK, None] + end for end in np.triu_indices(BLOCK, 1))
    left, right = left.ravel(), right.ravel()
    weight = random.normal(np.where(person_of(left) == person_of(right), 4, -4), 2.2)
    # Those with a common name are compared among themselves, and sometimes match.
    near = records.repeat(OTHERS)
    is_common = near // BLOCK % 3 == 0
    far = random.integers(total // 3, size=len(near)) * 3 + np.where(is_common, 0, 1)
    far = far * BLOCK + random.integers(BLOCK, size=len(near))
    is_false_match = is_common & (random.random(len(near)) < 0.1)
    scores = np.where(is_false_match, 0.5, -6) * random.uniform(0.1, 2, len(near))
    # The same pair of people is compared twice, so a false match is mostly contradicted.
    again = is_false_match & (random.random(len(near)) < 0.9)
    columns = {
        "unique_id_l": np.r_[left, near, near[again] ^ 1],
        "unique_id_r": np.r_[right, far, far[again]],
        "match_weight": np.r_[weight, scores, np.full(again.sum(), -6.0)],
    }
    return pd.DataFrame(columns)


def person_of(records: np.ndarray) -> np.ndarray:
    block = records // BLOCK
    return 2 * block + (records % BLOCK > block % (BLOCK - 1))


def write(folder: Path, pairs: int, as_text: bool) -> int:
    total, step, written = round(pairs / 52.7), 18_000, 0
    for first in range(0, total, step):
        frame = record_pairs(first, min(step, total - first), total)
        if as_text:
            frame = frame.astype({"unique_id_l": str, "unique_id_r": str})
        frame.to_parquet(folder / f"{first}.parquet")
        written += len(frame)
    return written


def peak_gib() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def excess(pairs: pd.DataFrame, found: pd.DataFrame) -> float:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The two directions")  # A few pairs are drawn twice.
        graph = ts.as_graph(pairs)
    alone = ts.SPONGE("auto", refine="violations", max_k=None).cluster(graph)
    spread = found.set_index("node")["cluster"]
    ours, theirs = (ts.measure_quality(graph, each).violated_weight for each in (spread, alone))
    return ours / theirs


def run(pairs: int, as_text: bool) -> None:
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(**two_workers(), memory_limit="2GiB") as cluster,
        Client(cluster) as client,
    ):
        written, workers = write(Path(folder), pairs, as_text), set(client.nthreads())
        start = time.perf_counter()
        found = ts.cluster_edges(dd.read_parquet(folder), progress=True)
        seconds, peaks, here = time.perf_counter() - start, client.run(peak_gib), peak_gib()
        assert set(peaks) == workers, "a worker was restarted"
        found = found.compute()
        if written < 10**7:
            print(
                f"Conflicts over those of one process: {excess(pd.read_parquet(folder), found):.4f}"
            )
    print(
        f"{written:,} pairs, {len(found):,} records: {seconds:.0f} s; peaks of "
        f"{max(peaks.values()):.2f} GiB for a worker, {here:.2f} GiB for the client and scheduler"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs", type=float)
    parser.add_argument("--text", action="store_true", help="with strings as ids")
    arguments = parser.parse_args()
    run(int(arguments.pairs), arguments.text)


if __name__ == "__main__":
    main()
