"""`cluster_series` beside MiniBatchKMeans and `neighbors=30`, on planted groups of series.

The groups have unequal sizes, down to 1% of the series, and each series has its own scale. Each
method runs in a process of its own, and its peak memory is that above the input and the imports.
"""

import argparse
import warnings
from functools import partial

import numpy as np
import torch
from sklearn.cluster import MiniBatchKMeans
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from benchmarks.common import in_new_process, peak_gib, timed

SHARES = (0.25, 0.2, 0.15, 0.12, 0.1, 0.07, 0.05, 0.03, 0.02, 0.01)
K, TIMES, SAMPLE, BLOCK = len(SHARES), 100, 4000, 1000


def planted(count: int, loading: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """float32 [TIMES, count], made a row at a time so that the peak is the table itself."""
    random = np.random.default_rng(seed)
    truth, scales = random.choice(K, count, p=SHARES), random.lognormal(0, 0.5, count)
    series = np.empty((TIMES, count), np.float32)
    for row in series:
        row[:] = scales * (loading * random.normal(size=K)[truth] + random.normal(size=count))
    return series, truth


def ours(series: np.ndarray, k: int | str = K) -> np.ndarray:
    return ts.cluster_series(series, model=ts.SPONGE(k), returns="raw").labels.numpy()


def kmeans(series: np.ndarray) -> np.ndarray:
    """On standardized series, for which distances and correlations are one."""
    points = np.ascontiguousarray(series.T)
    points -= points.mean(1, keepdims=True)
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    return MiniBatchKMeans(K, n_init=10, random_state=0).fit_predict(points)


def neighbours(series: np.ndarray) -> np.ndarray:
    return ts.SPONGE(K).cluster(ts.correlation_graph(series, returns="raw", neighbors=30)).numpy()


def products(series: np.ndarray) -> None:
    """The bare products of all series with a sample."""
    values = torch.from_numpy(series)
    sample, out = values[:, :SAMPLE].contiguous(), values.new_empty(BLOCK, SAMPLE)
    for block in values.split(BLOCK, 1):
        torch.mm(block.T, sample, out=out[: block.shape[1]])


METHODS = {
    "bare products": products,
    "cluster_series": ours,
    'with k="auto"': partial(ours, k="auto"),
    "MiniBatchKMeans": kmeans,
    "neighbors=30": neighbours,
}


def run(name: str, count: int, loading: float, seed: int) -> str:
    warnings.simplefilter("ignore")
    METHODS[name](planted(5000, loading, seed)[0][:, : 5000 if name == "bare products" else 500])
    series, truth = planted(count, loading, seed)
    before = peak_gib()
    seconds, labels = timed(partial(METHODS[name], series), repeats=1)
    line = f"{name:16} {seconds:6.1f} s, {peak_gib() - before:.2f} GiB"
    if labels is None:
        return line
    smallest = truth == K - 1
    match = labels == np.bincount(labels[smallest]).argmax()
    overlap = (match & smallest).sum() / (match | smallest).sum()
    return f"{line}, ARI {adjusted_rand_score(truth, labels):.3f}, 1% group's overlap {overlap:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("counts", type=int, nargs="*", default=[50_000, 1_000_000])
    parser.add_argument("--loading", type=float, default=0.5, help="over the noise")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for count in options.counts:
        print(f"{count:,} series of {TIMES} values")
        # The search for neighbours grows with the square of the count.
        for name in list(METHODS)[: None if count <= 200_000 else -1]:
            print(
                "   ", in_new_process(run, name, count, options.loading, options.seed), flush=True
            )


if __name__ == "__main__":
    main()
