"""The block model's fit, and the dispersion that judges it."""

import numpy as np
import pytest
import torch
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score, confusion_matrix

import torchsponge as ts
from benchmarks import uneven
from torchsponge.algorithms.block_model.misfit import dispersion
from torchsponge.datasets import uneven_ssbm
from torchsponge.graph.signed_graph import matrix_of
from torchsponge.linalg.matrices import sparse


def correct(labels, truth):
    _, match = linear_sum_assignment(-confusion_matrix(labels, truth))
    return match[labels] == truth.numpy()


@pytest.mark.filterwarnings("ignore:Only .* are in use")
@pytest.mark.parametrize("seed", range(100, 104))
def test_uneven_graphs(seed):
    graph = uneven.draw(seed)
    for model in (ts.SPONGE(int(graph.y.max()) + 1), ts.SPONGE("auto", max_k=None)):
        assert adjusted_rand_score(graph.y, model.cluster(graph)) > 0.8


def test_a_large_loose_group_is_not_cut_down_to_size():
    graph = uneven_ssbm(2400, 8, 15 / 2400, 0.2, eta_out=0.5, sizes=[1280] + [160] * 7)
    graph = graph.largest_component()
    assert adjusted_rand_score(graph.y, ts.SPONGE(8).cluster(graph)) > 0.85


def test_dispersion_of_some_rows_is_that_of_all(monkeypatch):
    graph = ts.ssbm(6000, 6, 0.02, 0.1)
    matrix, mixed = matrix_of(graph), graph.y.where(torch.arange(6000) % 3 > 0, (graph.y + 1) % 6)
    sampled = [float(dispersion(matrix, labels[None], 6)) for labels in (graph.y, mixed)]
    monkeypatch.setattr(sparse, "_TELLING_ENTRIES", 10**9)
    exact = [float(dispersion(matrix, labels[None], 6)) for labels in (graph.y, mixed)]
    assert sampled != exact and sampled == pytest.approx(exact, rel=0.07) and exact[1] > 1.5


@pytest.mark.parametrize(
    "k, p, eta, method, least",
    [
        (2, 0.001, 0.30, "belief propagation", 0.35),
        (5, 0.001, 0.10, "belief propagation", 0.44),
        (10, 0.01, 0.25, "mean field", 0.76),
    ],
)
@pytest.mark.filterwarnings("ignore:The graph has")
def test_the_default_nears_the_ceiling_with_calibrated_confidence(k, p, eta, method, least):
    graph = ts.ssbm(10_000, k, p, eta, seed=11)
    result = ts.SPONGE(k).analyze(graph)
    assert method in result.refinement and adjusted_rand_score(graph.y, result.labels) > least
    hits = correct(result.labels, graph.y)
    for band in result.confidence.argsort().chunk(5):
        assert hits[band].mean() == pytest.approx(float(result.confidence[band].mean()), abs=0.06)


@pytest.mark.parametrize(
    "graph",
    [
        lambda: ts.ssbm(3000, 3, 0.006, 0.1, sizes=[2400, 300, 300]),
        lambda: ts.ssbm(3000, 10, 0.04, 0.15, sizes="uneven", seed=1),
        lambda: ts.datasets.degree_corrected_ssbm(3000, 10, 0.04, 0.15),
    ],
)
def test_uneven_sizes_and_heavy_tails(graph):
    graph = graph()
    k = int(graph.y.max()) + 1
    # An oracle tells each node the true labels of all the others, and it takes their vote.
    votes = (graph.to_scipy() @ np.eye(k)[graph.y]).argmax(1)
    oracle, found = (adjusted_rand_score(graph.y, y) for y in (votes, ts.SPONGE(k).cluster(graph)))
    assert found > 0.95 * oracle


def test_magnitudes_that_carry_information_are_used():
    graph = ts.ssbm(3000, 3, 0.005, 0.0)
    noise = torch.randn(graph.num_edges, generator=torch.Generator().manual_seed(0))
    once = graph.edge_index[0] < graph.edge_index[1]
    index, weight = graph.edge_index[:, once], graph.edge_weight[once] + 1.3 * noise
    scores = [
        adjusted_rand_score(graph.y, ts.SPONGE(3).cluster((index, each)))
        for each in (weight, weight.sign())
    ]
    assert scores[0] > scores[1] + 0.05


def test_auto_leaves_correlations_and_noise_alone_and_says_why():
    rng = np.random.default_rng(0)
    series = rng.normal(size=(80, 4))[:, np.arange(60) % 4] + 2 * rng.normal(size=(80, 60))
    for adj, reason in (
        (np.corrcoef(series.T), "nodes differ"),
        (ts.ssbm(2000, 4, 0.01, 0.5), "finds only"),
    ):
        result = ts.SPONGE(4).analyze(adj)
        assert result.refinement.startswith("none") and reason in result.refinement
        assert torch.equal(result.labels, ts.SPONGE(4, refine=None).cluster(adj))
