"""Small correlation matrices, beside the few lines of SciPy and KMeans that most users write."""

import warnings
from functools import partial
from statistics import median

import numpy as np
from scipy.linalg import eigh
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from benchmarks.common import timed

SIZES, K, DRAWS = (30, 60, 100, 200, 500), 5, 9


def correlations(n: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Of 250 values of n series. Each correlates by 0.2 with the others of its group."""
    rng, truth = np.random.default_rng(seed), np.arange(n) % K
    series = rng.normal(size=(250, K))[:, truth] + 2 * rng.normal(size=(250, n))
    return np.corrcoef(series.T), truth


def with_scipy(matrix: np.ndarray) -> np.ndarray:
    matrix = matrix - np.diag(matrix.diagonal())
    positive, negative = matrix.clip(0), (-matrix).clip(0)
    degrees = np.diag(positive.sum(1) + negative.sum(1))
    _, vectors = eigh(degrees - positive, degrees - negative, subset_by_index=(0, K - 1))
    return KMeans(K, random_state=0).fit_predict(vectors)


def measure(method, n: int) -> tuple[float, float]:
    """The median time and the mean ARI."""
    times, scores = [], []
    for seed in range(DRAWS):
        matrix, truth = correlations(n, seed)
        seconds, labels = timed(partial(method, matrix))
        times.append(seconds)
        scores.append(adjusted_rand_score(truth, labels))
    return median(times), float(np.mean(scores))


def main() -> None:
    warnings.simplefilter("ignore", ts.SpongeWarning)
    for n in SIZES:
        theirs, their_score = measure(with_scipy, n)
        line = f"{n:4} nodes: SciPy {1000 * theirs:5.1f} ms, ARI {their_score:.2f}"
        for k in (K, "auto"):
            ours, score = measure(ts.SPONGE(k).cluster, n)
            line += f"; k={k} {1000 * ours:5.1f} ms, {ours / theirs:4.1f}x that, ARI {score:.2f}"
        print(line, flush=True)


if __name__ == "__main__":
    main()
