import numpy as np
import pytest
import scipy.sparse as sp
import torch
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks
from torch_geometric.data import Data
from torch_geometric.loader import DataLoader

import torchsponge as ts
from tests import reference
from tests.reference import edges_of, noisy_blocks

A, LABELS = noisy_blocks(45, 3, p=0.6, eta=0.02, weighted=False)


@pytest.mark.filterwarnings("ignore::torchsponge.diagnostics.SpongeWarning")
@parametrize_with_checks(
    [ts.SignedSpectralClustering(2)],
    expected_failed_checks=lambda _: {"check_clustering": "it passes points, not a square matrix"},
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_estimator_in_a_pipeline():
    pipeline = make_pipeline(FunctionTransformer(sp.csr_array), ts.SignedSpectralClustering("auto"))
    pipeline = clone(pipeline)
    assert reference.same_partition(pipeline.fit_predict(A), LABELS)
    fitted = pipeline[-1]
    assert fitted.n_clusters_ == 3 and fitted.embedding_.shape == (45, 8)
    plain = ts.SignedSpectralClustering(3, clip=False, balance=False).fit(A)
    expected = reference.eigenvalues(A, "sponge", 8, regularization=1.0)
    np.testing.assert_allclose(plain.eigenvalues_, expected)


def test_pyg_transform():
    index, weight = edges_of(A.astype(np.float32))
    expected, x = ts.SPONGEEmbedding(2)(index, weight, 46), torch.ones(46, 1)
    weighted = Data(x=x, edge_index=index, edge_weight=weight)
    lists = Data(x=x, pos_edge_index=index[:, weight > 0], neg_edge_index=index[:, weight < 0])
    for data in (weighted, lists):
        changed = ts.AddSPONGEEmbedding(2)(data)
        assert "sponge_pe" not in data and torch.equal(changed.sponge_pe, expected)
    assert next(iter(DataLoader([changed] * 2, batch_size=2))).sponge_pe.shape == (92, 2)
    assert torch.equal(ts.AddSPONGEEmbedding(2, attr_name=None)(weighted).x[:, 1:], expected)


def test_the_estimator_reads_gaps_and_diagonals_as_the_library_does():
    matrix = np.pad(ts.ssbm(20, 2, 1.0, 0.0).to_dense().numpy(), (0, 1), constant_values=np.nan)
    np.fill_diagonal(matrix, np.inf)
    with pytest.warns(ts.SpongeWarning):
        labels = ts.SignedSpectralClustering(2).fit_predict(matrix)
    assert labels.tolist() == [0] * 10 + [1] * 10 + [0]


def test_a_refit_forgets_the_names_of_the_last_table():
    graph = ts.as_graph(ts.ssbm(20, 2, 0.8, 0.0), names=[f"n{i}" for i in range(20)])
    estimator = ts.SignedSpectralClustering(2).fit(graph.to_pandas())
    assert list(estimator.feature_names_in_) == list(graph.names)
    assert not hasattr(estimator.fit(graph.to_dense()), "feature_names_in_")
