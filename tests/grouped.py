"""Series in planted groups."""

import numpy as np
import scipy.sparse as sp


def grouped_series(sizes, strays=0, times=100, loading=1.0, seed=0):
    """[times, n] in random order, and each one's group. The `strays` are noise, in the group -1."""
    random = np.random.default_rng(seed)
    truth = random.permutation(np.repeat([*range(len(sizes)), -1], [*sizes, strays]))
    factors = random.normal(size=(times, len(sizes)))
    noise = random.normal(size=(times, len(truth)))
    return loading * factors[:, truth] * (truth >= 0) + noise, truth


def correlations(series):
    return np.corrcoef(series.T)


def signs_of(letters):
    """A node for each letter, with +1 between equal letters and -1 between others."""
    return np.where(np.equal.outer(list(letters), list(letters)), 1.0, -1.0)


def records(people=300, compared=0.3, noise=1.2):
    """One to six records of each person. A share of the other pairs were `compared` too."""
    random = np.random.default_rng(0)
    truth = np.repeat(np.arange(people), random.integers(1, 7, people))
    same = truth[:, None] == truth
    is_scored = same | (random.random(same.shape) < compared)
    upper = np.triu(random.normal(np.where(same, 5, -5), noise) * is_scored, 1)
    return sp.csr_array(upper + upper.T), truth
