import numpy as np
import pandas as pd
import pytest
import torch
from scipy import sparse
from scipy.spatial.distance import pdist, squareform
from scipy.special import logit
from sklearn.datasets import load_wine
from sklearn.metrics.pairwise import cosine_similarity, rbf_kernel

import torchsponge as ts
from tests.grouped import grouped_series

SERIES, TRUTH = grouped_series([6, 6, 6], times=300)
IS_PAIR = ~np.eye(18, dtype=bool)
DISTANCES = squareform(pdist(SERIES.T))
PRECISION = np.linalg.inv(np.cov(SERIES.T))
DOUBTS = squareform(np.random.default_rng(0).uniform(0.002, 0.1, 18 * 17 // 2))
CHANCES = np.where(TRUTH[:, None] == TRUTH, 1 - DOUBTS, DOUBTS)
MATRICES = {"distance": DISTANCES, "precision": PRECISION, "probability": CHANCES}


def partial_correlation(i, j):
    """Of what is left of both after a regression on all others."""
    others = np.c_[np.delete(SERIES, [i, j], axis=1), np.ones(len(SERIES))]
    pair = SERIES[:, [i, j]]
    return np.corrcoef((pair - others @ np.linalg.lstsq(others, pair)[0]).T)[0, 1]


def expected(meaning):
    if meaning == "precision":
        return squareform(list(map(partial_correlation, *np.triu_indices(18, 1))))
    signed = logit(CHANCES) if meaning == "probability" else 1 - DISTANCES / pdist(SERIES.T).mean()
    return np.where(IS_PAIR, signed, 0)


def as_rows(matrix):
    i, j = np.triu_indices(len(matrix))
    return pd.DataFrame({"source": i, "target": j, "weight": matrix[i, j]})


@pytest.mark.parametrize("form", [np.array, np.tril, sparse.csr_array, torch.tensor, as_rows])
@pytest.mark.parametrize("meaning", MATRICES)
def test_the_warning_and_the_formula(meaning, form):
    given = form(MATRICES[meaning])
    with pytest.warns(ts.SpongeWarning, match=f'meaning="{meaning}" in as_graph'):
        ts.SPONGE(3).cluster(given)
    plain = ts.as_graph(given, meaning="weight").to_dense()
    np.testing.assert_allclose(plain, MATRICES[meaning] * IS_PAIR)
    converted = ts.as_graph(given, meaning=meaning).to_dense()
    np.testing.assert_allclose(converted, expected(meaning), atol=1e-10)


def test_an_unlisted_distance_counts_as_the_largest():
    graph = ts.as_graph(([[0, 1], [1, 2]], [1.0, 4.0]), meaning="distance")
    np.testing.assert_allclose(graph.to_dense()[1], [1 - 1 / 3, 0, 1 - 4 / 3], rtol=1e-6)


def test_the_conversion_is_differentiable():
    def weights(matrix):
        return ts.as_graph(matrix + matrix.T, meaning="precision").edge_weight

    assert torch.autograd.gradcheck(weights, torch.tensor(PRECISION[:4, :4], requires_grad=True))


@pytest.mark.parametrize(
    ("meaning", "message"),
    [("probability", "from 0 to 1"), ("distance", "0 or more"), ("precision", "diagonal")],
)
def test_weights_that_cannot_mean_that(meaning, message):
    with pytest.raises(ValueError, match=message):
        ts.as_graph([[0, -2], [-2, 0]], meaning=meaning)


def test_similarities_are_told_from_their_opposites():
    wines = load_wine().data
    scaled = (wines - wines.mean(0)) / wines.std(0)
    for matrix in (rbf_kernel(scaled), cosine_similarity(wines), scaled @ scaled.T):
        assert ts.as_graph(matrix - np.diag(matrix.diagonal())).num_nodes == 178
    with pytest.warns(ts.SpongeWarning, match="distances"):
        ts.as_graph(squareform(pdist(scaled)))
    with pytest.warns(ts.SpongeWarning, match="precision"):
        ts.as_graph(np.linalg.inv(np.cov(wines.T)))
