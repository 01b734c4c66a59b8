"""A graph gives the same answers as an edge list, as a dense matrix and in a stack."""

import pickle

import numpy as np
import pandas as pd
import pytest
import torch

import torchsponge as ts
from benchmarks.batches import host_reads, small_graphs
from tests import awkward, reference
from tests.reference import edges_of, factor_model, noisy_blocks, same_partition
from torchsponge.cluster.recipe import Recipe
from torchsponge.linalg.matrices.dense import DenseMatrix

N = 420
MATRIX, TRUTH = noisy_blocks(N, 3, p=0.7)


def is_dense(graph):
    return "edge_index" not in vars(graph)


@pytest.mark.parametrize("method", reference.METHODS)
def test_every_method_matches_lapack_through_torch_lobpcg(method, monkeypatch):
    layouts, original = [], torch.lobpcg
    monkeypatch.setattr(
        torch, "lobpcg", lambda p, **k: layouts.append(p.layout) or original(p, **k)
    )
    found = ts.SignedSpectral(3, method=method, solver="lobpcg").spectrum(MATRIX + np.eye(N), 4)
    expected = reference.eigenvalues(MATRIX, method, 4, regularization=1.0)
    np.testing.assert_allclose(found.values, expected, rtol=1e-8, atol=1e-8)
    assert set(layouts) == {torch.strided}


@pytest.mark.parametrize("seed", range(5000, 5028))
def test_awkward_graphs_in_the_dense_form(seed):
    found, error = awkward.compare(seed, dense=True)
    assert found.converged and error <= 1


@pytest.mark.parametrize("symmetrize", ["mean", "sum"])
@pytest.mark.filterwarnings("ignore:The two directions")
def test_directions_merge_as_in_an_edge_list(symmetrize):
    rng = np.random.default_rng(0)
    matrix = rng.integers(-2, 3, (700, 700)).astype(float)
    leaf = torch.tensor(matrix, requires_grad=True)
    index = leaf.detach().nonzero().T
    graphs = [
        ts.as_graph(adj, symmetrize=symmetrize) for adj in (leaf, (index, leaf[tuple(index)]))
    ]
    assert is_dense(graphs[0]) and repr(graphs[0]) == repr(graphs[1])
    assert torch.equal(graphs[0].to_dense(), ts.as_graph(matrix, symmetrize=symmetrize).to_dense())
    assert torch.equal(graphs[0].edge_index, graphs[1].edge_index)
    gradients = [torch.autograd.grad(g.edge_weight.sin().sum(), leaf)[0] for g in graphs]
    torch.testing.assert_close(*gradients)


def test_faults_of_a_dense_matrix_are_named():
    faulty = MATRIX.copy()
    faulty[0, 1], faulty[1, 0], faulty[5, 400], faulty[400, 5] = 1, 2, 1, -3
    with pytest.warns(ts.SpongeWarning, match="disagree for 2 pair"):
        ts.SPONGE(3).cluster(faulty)
    faulty[7, 9] = np.nan
    with pytest.raises(ValueError, match="between nodes 7 and 9"):
        ts.SPONGE(3).cluster(faulty)


@pytest.mark.parametrize("n", [9, N])
def test_the_diagonal_is_ignored_and_the_input_is_left_alone(n):
    matrix = noisy_blocks(n, 3, p=1, eta=0)[0]
    expected = ts.SPONGE(3).analyze(matrix)
    np.fill_diagonal(matrix, [np.inf, np.nan, 5])
    before, found = matrix.copy(), ts.SPONGE(3).analyze(pd.DataFrame(matrix))
    assert found.to_dict() == expected.to_dict() and np.array_equal(matrix, before, equal_nan=True)


@pytest.mark.parametrize("k", [3, "auto"])
def test_the_default_makes_no_mapped_copy_of_dense_correlations(k, monkeypatch):
    matrix, truth = factor_model([400] * 3, market=0.3)
    monkeypatch.setattr(DenseMatrix, "map", lambda *_: pytest.fail("The matrix was copied."))
    assert same_partition(ts.SPONGE(k).cluster(matrix), truth)


def test_a_graph_owns_its_weights_and_follows_changes_to_its_edge_list():
    source = MATRIX.copy()
    graph = pickle.loads(pickle.dumps(ts.as_graph(source).to(torch.float32)))
    source[:] = 0
    assert same_partition(ts.SPONGE(3).cluster(graph), TRUTH) and is_dense(graph)
    assert is_dense(graph.largest_component()) and graph.subgraph([3, 1]).num_nodes == 2
    other = np.arange(N) * 3 // N
    graph.edge_weight.copy_(torch.tensor(np.where(np.equal(*other[graph.edge_index]), 1, -1)))
    assert same_partition(ts.SPONGE(3).cluster(graph), other)


@pytest.mark.parametrize("weighted", [False, True])
# The search may put the detached pair anywhere, so its clusters must differ by more nodes than two.
@pytest.mark.parametrize(
    "refine, dropped",
    [("auto", []), ("likelihood", []), ("violations", [1, 4, 7, *range(2, 20, 3)])],
)
@pytest.mark.filterwarnings("ignore:The graph has 2")
def test_the_whole_result_is_that_of_the_sparse_form(weighted, refine, dropped, monkeypatch):
    matrix = noisy_blocks(N, 3, p=0.45, eta=0.3, weighted=weighted)[0]
    matrix = np.pad(np.delete(np.delete(matrix, dropped, 0), dropped, 1), (1, 2))
    matrix[-1, -2] = matrix[-2, -1] = 1
    dense = ts.SPONGE(3, refine=refine).analyze(matrix)
    monkeypatch.setattr("torchsponge.spectral.grouping.DENSE_FILL", 2)
    sparse = ts.SPONGE(3, refine=refine).analyze(edges_of(matrix))
    assert torch.equal(dense.labels[:-2], sparse.labels[:-2]) and dense.isolated.tolist() == [0]
    assert dense.quality.violated_edges == sparse.quality.violated_edges
    assert dense.quality.sponge_objective == pytest.approx(
        sparse.quality.sponge_objective, rel=0.01
    )
    torch.testing.assert_close(dense.confidence[:-2], sparse.confidence[:-2], atol=0.02, rtol=0)


@pytest.mark.parametrize("solver", ["dense", "lobpcg"])
def test_gradients_reach_the_series_through_a_dense_graph(solver):
    generator = torch.Generator().manual_seed(0)
    own, shared, step = (torch.randn(60, n, generator=generator).double() for n in (N, 3, N))
    series = (own + shared[:, torch.arange(N) % 3]).requires_grad_()
    layer = ts.SPONGEEmbedding(2, symmetric=False, solver=solver)

    def loss(values):
        graph = ts.correlation_graph(values, returns="raw")
        rows = layer(graph)
        assert is_dense(graph)
        return (rows[:50] @ rows[50:100].T).sin().sum() + ts.sponge_loss(rows.square(), graph)

    slope = (torch.autograd.grad(loss(series), series)[0] * step).sum()
    with torch.no_grad():
        difference = (loss(series + 1e-5 * step) - loss(series - 1e-5 * step)) / 2e-5
    assert float(slope) == pytest.approx(float(difference), rel=1e-4)


@pytest.mark.parametrize("tracked", [False, True])
@pytest.mark.filterwarnings("ignore:.*(have gaps|share fewer)")
def test_a_dense_correlation_graph_is_pandas(tracked, monkeypatch):
    monkeypatch.setattr("torchsponge.series.sparsify.BLOCK_ENTRIES", 150 * N)
    rng = np.random.default_rng(0)
    series = np.where(rng.random((60, N)) < 0.3, np.nan, rng.normal(size=(60, N)))
    graph = ts.correlation_graph(
        torch.tensor(series, requires_grad=tracked), returns="raw", min_overlap=25
    )
    expected = pd.DataFrame(series).corr(min_periods=25).fillna(0).to_numpy() - np.eye(N)
    assert is_dense(graph) and torch.equal(graph.to_dense(), graph.to_dense().T)
    np.testing.assert_allclose(graph.to_dense().detach(), expected, atol=1e-10)


def test_a_matrix_file_stays_dense(tmp_path):
    np.save(tmp_path / "matrix.npy", MATRIX)
    graph = ts.read_graph(tmp_path / "matrix.npy")
    assert is_dense(graph) and np.array_equal(graph.to_dense(), MATRIX)


def test_a_large_graph_does_without_vectors_from_the_bulk():
    matrix, truth = factor_model([350] * 6, strength=0.5)
    result = ts.SPONGE(6).analyze(matrix)
    assert same_partition(result.labels, truth) and result.spectrum.converged
    assert result.embedding.shape[1] == 6


def test_a_dense_request_that_cannot_fit_is_refused_first():
    with pytest.raises(ValueError, match="GiB.*neighbors"):
        ts.correlation_graph(torch.rand(21, 1_000_000), returns="raw")


MIXED = [
    *(ts.ssbm(20 + 3 * i, 3, 0.15 + 0.05 * (i % 9), 0.04 * (i % 7), seed=i) for i in range(36)),
    *(ts.ssbm(70 + i, 3, 0.4, 0.2, weights="uniform", seed=i) for i in range(4)),
    *(ts.ssbm(50, 3, 0.4, 0.1, sizes=[36 + i, 8 - i, 6], seed=i) for i in range(3)),
    *(
        ts.as_graph(factor_model([9 + i, 12, 7], market=i % 2, seed=i)[0]).to(torch.float32)
        for i in range(6)
    ),
    ts.as_graph(np.pad(noisy_blocks(30, 3)[0], (2, 1))).to(torch.float32),
    ts.ssbm(450, 3, 0.05, 0.1),
]


@pytest.mark.parametrize(
    "model",
    [
        ts.SPONGE(3),
        ts.SPONGE(2),
        ts.SPONGE(5, refine=None),
        ts.SPONGE.paper(3),
        ts.SPONGE("auto"),
        ts.SignedSpectral(3, method="bethe_hessian", refine="likelihood"),
        ts.SignedSpectral(3, method="adjacency", refine="violations"),
    ],
    ids=range(7),
)
@pytest.mark.filterwarnings("ignore::torchsponge.SpongeWarning")
def test_a_mixed_batch_gets_the_clusters_of_a_loop(model):
    # Without a stack each graph takes the steps that it takes alone, so a few will do.
    graphs = MIXED if Recipe.of(model).may_stack else MIXED[::7]
    batch = ts.collate(graph._with(y=None) for graph in graphs)
    found = model.cluster(batch).split([graph.num_nodes for graph in graphs])
    pairs = enumerate(zip(graphs, found, strict=True))
    assert [
        i for i, (graph, labels) in pairs if not torch.equal(model.cluster(graph), labels)
    ] == []


def test_a_batch_names_its_graph_without_edges():
    with pytest.raises(ValueError, match="Graph 1 of the batch has no edges"):
        ts.SPONGE(2).cluster(ts.collate([reference.triangles(2), np.zeros((3, 3))]))


def test_reads_on_the_host_do_not_grow_with_the_batch():
    few, many = (ts.collate(small_graphs(count)) for count in (32, 128))
    assert host_reads(lambda: ts.SPONGEEmbedding(4)(few)).total() < 40
    assert host_reads(lambda: ts.SPONGEEmbedding(4)(many)).total() < 60
