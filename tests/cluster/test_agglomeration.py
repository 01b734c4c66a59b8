"""From points to labels by Ward's rule, for groups of very different sizes too."""

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from tests.reference import factor_model, same_partition


@pytest.mark.parametrize("sizes", [[40] * 5, [270, 20, 10], [500, 10, 10], [1500, 900, 60, 20]])
@pytest.mark.parametrize("market", [0, 1])
def test_uneven_groups_with_and_without_a_common_factor(sizes, market):
    matrix, truth = factor_model(sizes, market=market)
    result = ts.SPONGE(len(sizes)).analyze(matrix)
    assert adjusted_rand_score(truth, result.labels) > 0.99
    assert result.method == "sponge" and result.options["refine"] is None
    assert result.embedding.shape == result.spectrum.vectors.shape


@pytest.mark.parametrize("sizes", [[396] * 10 + [40], [900, 4], [2000, 1000, 8]])
def test_a_small_clear_group_of_series_is_found(sizes):
    matrix, truth = factor_model(sizes)
    assert same_partition(ts.SPONGE(len(sizes)).cluster(matrix), truth)


def test_a_small_clear_group_in_a_large_sparse_graph_is_found():
    rest, clique = ts.ssbm(30_000, 2, 0.0006, 0.05).to_scipy(), np.ones((25, 25))
    ties = -sp.random_array((25, 30_000), density=0.0003, rng=0).sign()
    labels = ts.SPONGE(3).cluster(sp.block_array([[rest, ties.T], [ties, clique]]))
    assert (labels == 2).nonzero().squeeze(1).tolist() == list(range(30_000, 30_025))
