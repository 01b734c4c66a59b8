"""The shortcuts for large graphs give the labels that the full steps would."""

import numpy as np
import pytest
import scipy.sparse as sp
import torch
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score as ari
from sklearn.neighbors import kneighbors_graph

import torchsponge as ts
from benchmarks.accuracy import calibration_error, ceiling
from torchsponge.graph.signed_graph import matrix_of

CLEAR = ts.ssbm(3000, 10, 0.02, 0.05)


def test_clear_clusters_reach_the_ceiling_through_lobpcg(monkeypatch):
    calls, lobpcg = [], torch.lobpcg
    monkeypatch.setattr(torch, "lobpcg", lambda *a, **k: calls.append(1) or lobpcg(*a, **k))
    labels = ts.SPONGE(10).cluster(CLEAR.to_scipy())
    assert calls
    assert ari(CLEAR.y, labels) > ari(CLEAR.y, ceiling(CLEAR, 10, 0.05)) - 0.005


def test_analyze_gives_the_same_labels_with_a_converged_spectrum():
    result = ts.SPONGE(10).analyze(CLEAR)
    assert result.refinement.startswith("likelihood (mean field")
    assert torch.equal(result.labels, ts.SPONGE(10).cluster(CLEAR))
    assert torch.equal(result.labels, ts.SignedSpectral(**result.options).cluster(CLEAR))
    assert calibration_error(result, CLEAR.y) < 0.01
    assert result.spectrum.converged and result.spectrum.residuals.max() <= 1e-3

    matrix = CLEAR.to_scipy().astype(float)
    positive, negative = matrix.maximum(0), (-matrix).maximum(0)
    negative *= positive.sum() / negative.sum()
    degrees = (positive + negative).sum(1)
    p, q = (sp.diags_array(degrees + degrees.mean()) - part for part in (positive, negative))
    vectors, values = (
        each.double().numpy() for each in (result.spectrum.vectors, result.spectrum.values)
    )
    left = p @ vectors - q @ vectors * values
    assert (np.linalg.norm(left, axis=0) < 1e-3 * np.linalg.norm(q @ vectors, axis=0)).all()


@pytest.mark.parametrize("options", [{"tol": 1e-6}, {"refine": None}, {"method": "sponge"}])
def test_options_that_rest_on_the_embedding_get_a_full_solve(options):
    spectrum = ts.SignedSpectral(10, **options).analyze(CLEAR).spectrum
    assert spectrum.converged and spectrum.residuals.max() <= options.get("tol", 1e-3)


def test_unclear_clusters_still_get_messages():
    graph = ts.ssbm(3000, 10, 0.02, 0.17)
    result = ts.SPONGE(10).analyze(graph)
    assert "corrected mean field" in result.refinement
    assert ari(graph.y, result.labels) > ari(graph.y, ceiling(graph, 10, 0.17)) - 0.02


def test_sampled_edges_do_not_keep_in_step_with_rows_of_equal_length():
    nodes = torch.arange(3000)[:, None]
    ends = (nodes + torch.arange(1, 11)) % 3000
    ring = ts.SignedGraph(torch.stack([nodes.expand_as(ends), ends]).flatten(1), torch.ones(30_000))
    first, second = matrix_of(ring).edges(1501)[0]  # one entry in 20, as many as a row has
    assert len(first) > 1300 and (second - first).bincount()[1:11].min() > 100


def test_labels_that_no_fit_improves_come_from_a_full_solve():
    # Nodes on a circle, friendly with their neighbours and hostile to the far side.
    nodes, steps = torch.arange(1500)[:, None], torch.arange(1, 41)
    ends = torch.cat([nodes + steps, nodes + 700 + steps], 1) % 1500
    index = torch.stack([nodes.expand_as(ends), ends]).flatten(1)
    graph = ts.SignedGraph(index, torch.tensor([1.0] * 40 + [-1.0] * 40).repeat(1500))
    labels = ts.SPONGE(5).cluster(graph)
    assert torch.equal(labels, ts.SPONGE(5, refine=None).cluster(graph))


def test_a_fit_that_depends_on_its_start_gets_a_full_solve():
    # A neighbour graph of overlapping clouds: no block model, though its rough fit is kept.
    points, _ = make_blobs(5000, 8, centers=6, cluster_std=8.0, random_state=0)
    near = kneighbors_graph(points, 20)
    pairs = np.random.default_rng(0).integers(5000, size=(2, 50_000))
    distances = np.linalg.norm(points[pairs[0]] - points[pairs[1]], axis=1)
    pairs = pairs[:, distances > np.median(distances)]
    far = sp.csr_matrix((np.ones(pairs.shape[1]), pairs), shape=near.shape)
    graph = (near + near.T).sign() - (far + far.T).sign()
    labels = ts.SPONGE(6).cluster(graph)
    assert torch.equal(labels, ts.SPONGE(6, tol=1e-3).cluster(graph))


def test_auto_stops_at_counted_clusters_that_leave_no_doubt():
    graph = ts.ssbm(12_000, 5, 0.004, 0.05)
    labels = ts.SPONGE("auto").cluster(graph)
    assert ari(graph.y, labels) > 0.99
