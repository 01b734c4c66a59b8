"""The shortcuts for speed give what the long way gives: the thin solve, and a network's search."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
import torch
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from benchmarks.networks import conflicts, modularity
from torchsponge.cluster.graphs import Graphs
from torchsponge.graph import matrix_of
from torchsponge.linalg import Pencil
from torchsponge.linalg.matrices.operator import assemble
from torchsponge.linalg.pencil import Balanced
from torchsponge.spectral.methods.pencils import sponge
from torchsponge.spectral.methods.terms import GraphTerms


def test_the_thin_operator_has_the_mean_of_the_negative_edges():
    graph = ts.ssbm(90, 6, 0.6, 0.05, weights="uniform")
    matrix, dense = matrix_of(graph), graph.to_dense().double()
    pencil = Balanced(Pencil(matrix, *sponge(GraphTerms(matrix, 1.0, 1.0, 0.0)), torch.float32))
    operator, scale = assemble(pencil, torch.float32, is_thin=True), pencil.scale[0]
    enemies, degrees = dense.neg().relu().sum(1), dense.abs().sum(1).diag()
    q = (degrees - enemies.outer(enemies) / enemies.sum()) * scale.outer(scale)
    p = (degrees - dense.relu()) * scale.outer(scale) / pencil.unit[0] - operator.origin * q
    eye = torch.eye(90)
    torch.testing.assert_close(operator.times(eye), (p.float(), q.float()))
    combined = operator.combination(0.3, 2.0, 0.5, operator.new_buffer())(eye, less=eye.clone())
    torch.testing.assert_close(combined, (2 * (p - 0.3 * q) - 0.5 * eye).float())


@pytest.mark.parametrize(
    "graph",
    [
        ts.ssbm(3000, 20, 0.04, 0.05),
        # Small dense groups draw the filter to themselves, so the solve must go on.
        ts.datasets.uneven_ssbm(10_000, 40, 0.01, 0.05, inside=0.1, eta_out=0.05, seed=5),
    ],
    ids=["even", "uneven"],
)
def test_a_thin_start_ends_where_a_full_one_does(graph, monkeypatch):
    k = int(graph.y.max()) + 1
    assert Graphs.prepare(matrix_of(graph)).has_faint_enemies
    with mock.patch.object(torch, "lobpcg", wraps=torch.lobpcg) as lobpcg:
        thin = ts.SPONGE(k).cluster(graph)
    assert lobpcg.call_count == 1
    monkeypatch.setattr(Graphs, "has_faint_enemies", False)
    full = ts.SPONGE(k).cluster(graph)
    assert adjusted_rand_score(graph.y, thin) > adjusted_rand_score(graph.y, full) - 0.003


@pytest.mark.parametrize("sign", [1, -1])
def test_the_common_signs_edges_need_no_copy(sign):
    graph = ts.ssbm(200, 10, 0.3, 0.02, weights="uniform")
    graph = replace(graph, edge_weight=-sign * graph.edge_weight)
    bounds = torch.tensor([[0.0], [sign * torch.inf]]).sort(0).values
    edges, expected = matrix_of(graph).indicator(*bounds), (sign * graph.to_dense() > 0).float()
    assert edges.values.data_ptr() == graph.edge_weight.data_ptr()
    assert torch.equal(edges.product(torch.eye(200)[None])[0], expected)
    assert torch.equal(edges.to_dense(torch.float32)[0], expected)
    assert torch.equal(edges.row_sums[0], expected.sum(1))
    assert torch.equal(edges.edges()[0], expected.triu().nonzero().T)


def test_clusters_far_below_the_bulk_do_not_slow_the_solve():
    graph = ts.ssbm(900, 4, 0.05, 0.1)
    found = ts.SPONGE.paper(4).spectrum(graph, 10)
    dense = graph.to_dense().double().numpy()
    degrees = np.diag(np.abs(dense).sum(1))
    exact = scipy.linalg.eigvalsh(degrees - dense.clip(0), degrees - (-dense).clip(0))
    np.testing.assert_allclose(found.values, exact[:10], rtol=1e-5)
    assert found.solver == "lobpcg" and found.iterations <= 12


def network(n, k, inside, flips, seed):
    """Mostly positive, with hubs. Edges between groups are negative, but for the `flips`."""
    rng = np.random.default_rng(seed)
    groups, popularity = rng.integers(k, size=n), rng.pareto(2, n) + 1
    first, second = rng.choice(n, (2, 60 * n), p=popularity / popularity.sum())
    is_inside = groups[first] == groups[second]
    kept = np.flatnonzero((is_inside | (rng.random(60 * n) > inside)) & (first != second))[: 5 * n]
    signs = np.where(is_inside ^ (rng.random(60 * n) < flips), 1.0, -1.0)
    matrix = sp.csr_array((signs[kept], (first[kept], second[kept])), (n, n))
    return (matrix + matrix.T).sign()


@pytest.mark.filterwarnings("ignore:The graph has .* components")
@pytest.mark.parametrize("k, inside, flips", [(2, 0.3, 0.2), (8, 0.9, 0.15)])
@pytest.mark.parametrize("refine", ["modularity", "violations"])
def test_a_networks_search_needs_no_eigenvectors(refine, k, inside, flips):
    matrix, model = network(1500, k, inside, flips, seed=k), ts.SPONGE(k, refine=refine)
    with mock.patch.object(torch, "lobpcg", wraps=torch.lobpcg) as lobpcg:
        labels = model.cluster(matrix)
        assert not lobpcg.called
        spectral = ts.SPONGE(k, refine=refine, init="spectral").cluster(matrix).numpy()
        assert lobpcg.called
    if refine == "modularity":
        assert modularity(matrix, labels.numpy()) > 0.99 * modularity(matrix, spectral)
    else:
        assert conflicts(matrix, labels.numpy()) < 1.01 * conflicts(matrix, spectral)
    options = model.analyze(matrix).options
    assert options["init"] == "contraction"
    assert torch.equal(ts.SignedSpectral(**options).cluster(matrix), labels)


def test_clustering_leaves_only_ordinary_tensors():
    graph = ts.as_graph(ts.ssbm(450, 3, 0.9, 0.1).to_dense().requires_grad_())
    labels = ts.SPONGE(3).cluster(graph, cannot_link=[(0, 1)])
    assert not labels.is_inference()
    graph.edge_weight[labels].sum().backward()
