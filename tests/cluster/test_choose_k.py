from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from tests.reference import factor_model, same_partition, triangles
from torchsponge.algorithms.block_model.measures import Measures
from torchsponge.graph.signed_graph import matrix_of


def factor_correlations(n, k, days, seed, market=0.0, strength=0.7):
    rng = np.random.default_rng(seed)
    series = rng.normal(size=(days, n)) + market * rng.normal(size=(days, 1))
    if k > 1:
        series += strength * rng.normal(size=(days, k))[:, np.arange(n) % k]
    return np.corrcoef(series.T)


@pytest.mark.parametrize("k", [2, 3, 7, 12])
def test_block_models(k):
    result = ts.SPONGE("auto").analyze(ts.ssbm(4000, k, 0.04, 0.08, seed=k))
    evidence = result.k_evidence
    assert result.k == k and evidence.scores[k - 2] > evidence.threshold > evidence.scores[k - 1]


@pytest.mark.parametrize(
    "make, k",
    [
        (lambda: ts.ssbm(4000, 4, 0.04, 0.5), 1),
        (lambda: ts.ssbm(1000, 1, 0.03, 0.2), 1),
        (lambda: ts.ssbm(300, 4, 0.9, 0.5), 1),
        (lambda: ts.ssbm(300, 4, 0.9, 0.2), 4),
        (lambda: ts.ssbm(2000, 4, 0.03, 0.0, p_out=0.003, eta_out=1.0), 4),
        (lambda: ts.ssbm(2000, 3, 0.02, 0.05, sizes=[1500, 300, 200]), 3),
        (lambda: ts.datasets.degree_corrected_ssbm(2000, 5, 0.03, 0.1), 5),
        (lambda: triangles(2), 2),
        (lambda: triangles(3), 3),
        (lambda: factor_correlations(60, 1, 500, 0), 1),
        (lambda: factor_correlations(200, 1, 50, 1), 1),
        (lambda: factor_correlations(100, 5, 250, 2), 5),
        (lambda: factor_correlations(100, 5, 250, 3, market=1.0), 5),
        (lambda: np.kron(0.9 * np.eye(3) - 0.3, np.ones((10, 10))), 3),
    ],
)
def test_other_graphs(make, k):
    result = ts.SPONGE("auto").analyze(make())
    assert result.k == k == len(result.labels.unique())
    assert ("no structure" in str(result)) == (k == 1)


def test_max_k_caps_and_warns():
    with pytest.warns(ts.SpongeWarning, match="Raise max_k"):
        assert ts.SPONGE("auto", max_k=4).analyze(ts.ssbm(1200, 6, 0.1, 0.02)).k == 4


def test_max_k_warns_on_correlations_too():
    with pytest.warns(ts.SpongeWarning, match="Raise max_k"):
        assert ts.SPONGE("auto", max_k=4).analyze(factor_model([15] * 7)[0]).k == 4
    with pytest.warns(ts.SpongeWarning, match="Raise max_k"):
        assert ts.SPONGE("auto").analyze(factor_model([12] * 30, days=1000)[0]).k == 20


@pytest.mark.parametrize("sizes", [[3, 3], [4, 4, 4], [20] * 15, [150, 60, 30, 15, 8], [250] * 8])
def test_groups_of_series_are_counted(sizes):
    matrix, truth = factor_model(sizes, market=1.0)
    assert same_partition(ts.SPONGE("auto").cluster(matrix), truth)


def shuffled(matrix, rng):
    upper, result = np.triu_indices(len(matrix), 1), np.zeros_like(matrix)
    result[upper] = rng.permutation(matrix[upper])
    return result + result.T


def unequal_lengths(n, rng):
    series = rng.normal(size=(300, n))
    series[np.arange(300)[:, None] < rng.integers(270, size=n)] = np.nan
    return ts.correlation_graph(series, returns="raw")


NOISE = {
    "shuffled": lambda n, rng: shuffled(factor_model([n // 4] * 4, market=1.0)[0], rng),
    "heavy tails": lambda n, rng: shuffled(rng.standard_t(2, (n, n)), rng),
    "short series": lambda n, rng: np.corrcoef(rng.normal(size=(n, 40))),
    "skewed series": lambda n, rng: np.corrcoef(rng.lognormal(size=(n, 250))),
    "unequal lengths": unequal_lengths,
    "one factor": lambda n, rng: np.corrcoef(
        rng.normal(size=(n, 1000)) + rng.uniform(0.3, 1.5, (n, 1)) * rng.normal(size=1000)
    ),
}


@pytest.mark.filterwarnings("ignore:.*series have gaps")
@pytest.mark.parametrize("kind", NOISE)
@pytest.mark.parametrize("n, trials, most", [(20, 40, 1), (120, 5, 0), (1100, 1, 0)])
def test_noise_has_no_structure(kind, n, trials, most):
    rng = np.random.default_rng(n)
    found = [ts.SPONGE("auto").cluster(NOISE[kind](n, rng)).max() > 0 for _ in range(trials)]
    assert sum(found) <= most


def test_a_large_dense_graph_is_judged_by_its_magnitudes():
    matrix, truth = factor_model([520] * 10, market=1.0)
    for adj in (matrix, 20 + matrix):
        assert same_partition(ts.SPONGE("auto").cluster(adj), truth)


@pytest.mark.parametrize("p, eta", [(0.12, 0.2), (0.12, 0.25), (0.45, 0.35)])
def test_a_sample_does_not_undercount_a_weak_weighted_block_model(p, eta):
    assert (
        ts.SPONGE("auto", refine=None).analyze(ts.ssbm(2500, 8, p, eta, weights="uniform")).k == 8
    )


@pytest.mark.parametrize(
    "n, k, p, eta, weights",
    [
        (10_000, 20, 0.01, 0.05, "unit"),
        (2000, 15, 0.05, 0.1, "unit"),
        (900, 18, 0.15, 0.05, "lognormal"),
        (1100, 18, 0.12, 0.05, "lognormal"),
        (600, 12, 0.9, 0.3, "unit"),
    ],
)
def test_many_clusters_with_one_rare_sign(n, k, p, eta, weights):
    graph = ts.ssbm(n, k, p, eta, weights=weights)
    result = ts.SPONGE("auto").analyze(graph)
    assert result.k == result.k_evidence.fitted == k
    assert adjusted_rand_score(graph.y, result.labels) > 0.97


def test_magnitudes_alone_can_show_the_clusters():
    graph = ts.ssbm(1500, 4, 0.02, 0.0, weights="uniform")
    weight = graph.edge_weight.abs() + 1.5 * (graph.edge_weight > 0)
    result = ts.SPONGE("auto").analyze((graph.edge_index, weight))
    assert result.k == 4 and adjusted_rand_score(graph.y, result.labels) > 0.9


@pytest.mark.parametrize("eta", [0.0, 0.2, 0.5])
def test_hubs_are_no_structure(eta):
    graph = ts.datasets.degree_corrected_ssbm(2000, 1, 0.006, eta, weights="lognormal")
    assert ts.SPONGE("auto").analyze(graph.largest_component()).k == 1


def test_one_small_group_among_large_ones_is_counted():
    matrix, truth = factor_model([396] * 10 + [40])
    assert same_partition(ts.SPONGE("auto").cluster(matrix), truth)


def test_many_small_groups_are_found_or_the_limit_is_named():
    graph = ts.read_graph(Path(__file__).parent / "many_entities.csv")
    truth = pd.read_csv(Path(__file__).parent / "many_entities.truth.csv", index_col=0).iloc[:, 0]
    for refine in ("auto", "violations"):
        with pytest.warns(ts.SpongeWarning, match="max_k=20 limited"):
            assert "most that was allowed" in str(ts.SPONGE("auto", refine=refine).analyze(graph))
        labels = ts.SPONGE("auto", refine=refine, max_k=None).cluster(graph)
        assert adjusted_rand_score(truth[list(map(int, graph.names))], labels) > 0.95


def test_the_published_method_takes_the_same_k():
    matrix = np.corrcoef(load_digits().data[:600])
    assert ts.SPONGE.paper("auto").analyze(matrix).k == ts.SPONGE("auto").analyze(matrix).k > 5


def test_the_saving_of_two_triangles_by_hand():
    measures = Measures(matrix_of(ts.as_graph(triangles(2))), torch.zeros(1))
    # Six of the fifteen pairs lie inside. They hold all six positive edges, and no negative one.
    likelihood = 6 * np.log(15 / 6) + 9 * np.log(15 / 9)
    labels = torch.tensor([0, 0, 0, 1, 1, 1])
    assert measures.likelihood(labels) == pytest.approx(likelihood)
    # Ten ways to halve six nodes, five pairs of sizes, and a rate for each sign.
    assert measures.saving(labels) == pytest.approx(likelihood - np.log(10 * 5 * 6**2))


def test_many_small_groups_of_similarities():
    truth = np.arange(90) // 3
    scores = np.where(truth[:, None] == truth, 0.8, -0.8)
    scores = np.triu(scores + np.random.default_rng(0).normal(0, 0.25, (90, 90)), 1)
    for matrix in (scores + scores.T, factor_model([3] * 30, days=100, strength=3)[0]):
        assert same_partition(ts.SPONGE("auto", max_k=None).cluster(matrix), truth)
