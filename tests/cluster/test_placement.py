import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import torch
from sklearn.metrics import adjusted_rand_score as ari
from sklearn.model_selection import cross_val_score

import torchsponge as ts
from tests.grouped import correlations, grouped_series


def split(matrix, truth, share=0.7):
    """The graph of some nodes, the rows of the others, and both parts' groups."""
    order = np.random.default_rng(0).permutation(len(truth))
    old, new = np.split(order, [int(share * len(order))])
    matrix, truth = np.asarray(matrix), np.asarray(truth)
    return matrix[np.ix_(old, old)], matrix[np.ix_(new, old)], truth[old], truth[new]


@pytest.fixture(scope="module")
def sparse():
    graph = ts.ssbm(600, 4, 0.08, 0.1, seed=0)
    return split(graph.to_dense(), graph.y)


@pytest.fixture(scope="module")
def dense():
    series, truth = grouped_series([120, 80, 40], loading=0.7)
    return split(correlations(series), truth)


MODELS = {
    "default": ts.SPONGE(4),
    "auto": ts.SPONGE("auto"),
    "unrefined": ts.SPONGE(4, refine=None),
    "paper": ts.SPONGE.paper(4, symmetric=True),
    "mbo": ts.SPONGE(4, refine="mbo"),
    "modularity": ts.SPONGE("auto", refine="modularity"),
    "violations": ts.SPONGE(4, refine="violations"),
    "sdp": ts.SignedSpectral(4, method="sdp", refine=None),
}


@pytest.mark.parametrize("name", MODELS)
def test_new_nodes_score_like_the_clustered_ones(sparse, name):
    matrix, rows, old, new = sparse
    result = MODELS[name].analyze(matrix)
    before, labels = result.labels.clone(), result.assign(rows)
    # Scored together, so that the new nodes must also use the old numbers.
    assert ari([*old, *new], torch.cat([before, labels])) > ari(old, before) - 0.03 > 0.5
    assert labels.dtype == torch.int64 and result.labels.equal(before)


@pytest.mark.parametrize("case", ["sparse", "dense"])
def test_any_container_and_any_batch_give_the_same_labels(case, request):
    matrix, rows, old, _ = request.getfixturevalue(case)
    result = ts.SPONGE(int(old.max()) + 1).analyze(matrix)
    labels, tensor = result.assign(rows), torch.tensor(rows)
    for form in (sp.csr_array(rows), sp.coo_matrix(rows), tensor.to_sparse(), rows.tolist()):
        assert result.assign(form).equal(labels)
    assert result.assign(pd.DataFrame(rows)).equal(labels)
    assert result.assign(rows[5:6]).equal(labels[5:6])
    assert result.assign(rows[:0]).shape == result.assign(sp.csr_array(rows[:0])).shape == (0,)
    assert pickle.loads(pickle.dumps(result)).assign(rows).equal(labels)
    scaled = ts.SPONGE(result.k).analyze(matrix * 1e-6)
    assert scaled.assign(rows * 1e-6).equal(labels)


def test_columns_are_matched_by_name(dense):
    matrix, rows, *_ = dense
    names = [f"n{i}" for i in range(len(matrix))]
    result = ts.SPONGE(3).analyze(pd.DataFrame(matrix, names, names))
    frame = pd.DataFrame(rows, columns=names).assign(other=1.0).iloc[:, ::-1]
    assert result.assign(frame).equal(result.assign(rows))
    with pytest.raises(ValueError, match="no column for 1 of the clustered nodes, such as 'n7'"):
        result.assign(frame.drop(columns="n7"))


def test_known_groups_lend_their_numbers(dense):
    matrix, rows, old, new = dense
    known = np.where(np.arange(len(old)) < 20, 10 * old + 5, -1)
    labels = ts.SPONGE(3).analyze(matrix, known=known).assign(rows)
    assert (labels.numpy() == 10 * new + 5).mean() > 0.97


def test_new_bystanders_and_strays_get_no_cluster():
    graph = ts.datasets.polarized_ssbm(800, 2, 0.15, 0.05, background=0.5)
    series, truth = grouped_series([100, 60, 40], strays=200)
    cases = [
        (ts.SPONGE(2, bystanders=True), graph.to_dense(), graph.y),
        (ts.SPONGE(3, unassigned=True), correlations(series), truth),
    ]
    for model, whole, groups in cases:
        matrix, rows, _, new = split(whole, groups)
        labels = model.analyze(matrix).assign(rows)
        assert ari(new, labels) > 0.9 and abs((labels == -1).float().mean() - 0.5) < 0.1


def test_bad_weights_are_named(dense):
    matrix, rows, *_ = dense
    result = ts.SPONGE(3).analyze(matrix)
    with pytest.raises(ValueError, match="a column for each of the 168 clustered"):
        result.assign(rows.T)
    with pytest.raises(ValueError, match="NaN or infinite"):
        result.assign(rows * np.nan)
    with pytest.warns(ts.SpongeWarning, match="2 of the new nodes have no weight"):
        assert result.assign(np.zeros((2, 168))).tolist() == [0, 0]


def test_the_estimator_predicts_from_precomputed_rows(dense):
    series, truth = grouped_series([60, 40, 30])
    estimator = ts.SignedSpectralClustering(3)
    # scikit-learn cuts a pairwise matrix into [train, train] and [test, train].
    folds = [(np.arange(0, 130, 2), np.arange(1, 130, 2))]
    scores = cross_val_score(
        estimator, correlations(series), truth, scoring="adjusted_rand_score", cv=folds
    )
    assert scores.min() > 0.95
    matrix, rows, *_ = dense
    labels = estimator.fit(matrix).predict(sp.csr_array(rows))
    assert np.array_equal(labels, ts.SPONGE(3).analyze(matrix).assign(rows))
    with pytest.raises(ValueError, match="expecting 168 features"):
        estimator.predict(rows[:, 1:])
