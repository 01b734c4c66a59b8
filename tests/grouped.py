"""Series in planted groups."""

import numpy as np


def grouped_series(sizes, strays=0, times=100, loading=1.0, seed=0):
    """[times, n] in random order, and each one's group. The `strays` are noise, in the group -1."""
    random = np.random.default_rng(seed)
    truth = random.permutation(np.repeat([*range(len(sizes)), -1], [*sizes, strays]))
    factors = random.normal(size=(times, len(sizes)))
    noise = random.normal(size=(times, len(truth)))
    return loading * factors[:, truth] * (truth >= 0) + noise, truth


def correlations(series):
    return np.corrcoef(series.T)
