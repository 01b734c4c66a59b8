import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from benchmarks.local_graphs import load
from tests.grouped import correlations, grouped_series


def test_tiny_groups_are_found_beside_a_giant():
    series, truth = grouped_series([2000] + [5] * 10, times=250)
    with pytest.warns(ts.SpongeWarning, match="holds 98% of the nodes"):
        labels = ts.SPONGE(11).cluster(correlations(series))
    assert adjusted_rand_score(truth, labels) > 0.99


def test_a_sample_of_series_does_not_lose_the_tiny_groups():
    series, truth = grouped_series([30_000] + [30] * 5, times=250)
    result = ts.cluster_series(series, model=ts.SPONGE(6), returns="raw")
    assert result.sample is not None and adjusted_rand_score(truth, result.labels) > 0.99


def test_auto_does_not_slice_a_giant_block():
    random, sizes = np.random.default_rng(0), np.array([2000, 50, 50, 50])
    truth, starts = np.repeat(range(4), sizes), np.cumsum(sizes) - sizes
    first = np.repeat(np.arange(len(truth)), 10)
    inside = starts[truth[first]] + random.integers(sizes[truth[first]])
    anywhere = random.integers(len(truth), size=len(first))
    second = np.where(random.random(len(first)) < 0.5, inside, anywhere)
    is_positive = (truth[first] == truth[second]) ^ (random.random(len(first)) < 0.02)
    matrix = sp.coo_array((2.0 * is_positive - 1, (first, second)), (len(truth),) * 2)
    result = ts.SPONGE("auto").analyze((matrix + matrix.T).sign())
    assert result.k == 4 and adjusted_rand_score(truth, result.labels) > 0.98


@pytest.mark.filterwarnings("ignore:The graph has 2 connected")
def test_auto_does_not_slice_the_larger_of_two_components():
    parts = [sp.random_array((n, n), density=5 / n, rng=n) for n in (1000, 30)]
    matrix = sp.block_diag([(part + part.T).sign() for part in parts])
    assert ts.SPONGE("auto").analyze(matrix).quality.sizes.tolist() == [1000, 30]


def test_two_faint_negative_entries_do_not_change_k():
    random = np.random.default_rng(0)
    series, _ = grouped_series([20] * 4, times=250, loading=2)
    matrix = correlations(series + 1.5 * random.normal(size=(250, 1)))
    assert matrix.min() > 0
    matrix[0, 1] = matrix[1, 0] = -1e-6
    assert ts.SPONGE("auto").analyze(matrix).k == 4


def test_auto_without_a_limit_ends_on_a_neighbour_graph(data_dir):
    matrix, truth = load(data_dir, "constrained_digits")
    assert adjusted_rand_score(truth, ts.SPONGE("auto", max_k=None).cluster(matrix)) > 0.85
