"""Each compiled loop against its twin in PyTorch, also on empty, tiny and awkward input."""

import numpy as np
import pytest
import scipy.sparse as sp
import torch
from torch.testing import assert_close

import torchsponge as ts
from tests.native.twins import both_ways, needs_library
from tests.reference import same_partition
from torchsponge.algorithms import Edges
from torchsponge.algorithms.block_model.model import KINDS, Tally, split_by_kind
from torchsponge.algorithms.block_model.propagation import BeliefPropagation
from torchsponge.algorithms.louvain import Search
from torchsponge.algorithms.multicut import contract
from torchsponge.algorithms.points import agglomeration, centres
from torchsponge.algorithms.points.ward_linkage import ward
from torchsponge.graph import convert, matrix_of
from torchsponge.linalg import DenseMatrix
from torchsponge.linalg.matrices.sign_split import SignSplit
from torchsponge.native import loops

pytestmark = needs_library


def random(*shape, seed=0):
    return torch.rand(*shape, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)


def star(n):
    ends = torch.stack([torch.zeros(n - 1, dtype=torch.long), torch.arange(1, n)])
    return ts.SignedGraph(ends, random(n - 1).float() - 0.3)


def weighted(n, degree, k=4):
    return ts.ssbm(n, k, min(degree / n, 1), 0.1, weights="uniform")


GRAPHS = {
    "one edge": ts.SignedGraph([[0], [1]], [1.0]),
    "one enemy": ts.SignedGraph([[0], [1]], [-1.0]),
    "empty rows at both ends": ts.SignedGraph([[2, 3, 2], [3, 4, 4]], [1.0, -2.0, 0.5], 7),
    "a star": star(300),
    "complete": weighted(70, 70),
    "nearly a forest": weighted(500, 2),
    "enough for several threads": weighted(6000, 30),
}
each_graph = pytest.mark.parametrize("graph", GRAPHS.values(), ids=GRAPHS)


@pytest.mark.parametrize("graphs, n, d", [(1, 1, 1), (1, 2, 3), (5, 33, 2), (2, 300, 12)])
def test_wards_chain_cuts_the_same_tree(graphs, n, d):
    points, mass = random(graphs, n, d) / d, random(graphs, n, seed=1)
    mass[:, 2::7] = 0
    for k in {1, min(n, 2), 1 + n // 4}:
        (labels, clarity), (expected, its_clarity) = both_ways(ward, points, mass, k)
        assert torch.equal(labels, expected)
        assert_close(clarity, its_clarity, equal_nan=True)


def test_wards_chain_ends_on_equal_points_and_on_nan():
    points = torch.eye(3, dtype=torch.float64).repeat(40, 1)[None]
    mass = torch.ones(1, 120, dtype=torch.float64)
    assert same_partition(ward(points, mass, 3)[0][0], torch.arange(120) % 3)
    for parent, _ in (
        loops.ward_trees(points * torch.nan, mass, 0),
        loops.ward_trees(points, mass * 0, 0),
    ):
        assert torch.equal(parent[0], torch.arange(120))


@pytest.mark.parametrize("graphs, n", [(1, 1), (3, 15), (2, 16), (1, 403)])
def test_the_bisection_finds_the_same_edges(graphs, n):
    cosines, mass = 2 * random(graphs, n, n) - 1, random(graphs, n, seed=1)
    found = both_ways(agglomeration._neighbourhood_edges, cosines, mass, mass.sum(1) / 3)
    assert torch.equal(*found)


@pytest.mark.parametrize(
    "graphs, n, d, k", [(1, 1, 1, 1), (4, 7, 3, 2), (2, 50, 5, 9), (1, 40_001, 11, 17)]
)
def test_lloyds_step_is_the_same(graphs, n, d, k):
    images = random(graphs, k, d, seed=2)
    offsets = images.square().sum(2)
    offsets[:, 1::4] = torch.inf  # Empty clusters.
    arguments = random(graphs, d, n).mT, random(graphs, n, seed=1), images, offsets
    assert_close(*both_ways(centres._lloyd_step, *arguments))


@pytest.mark.parametrize("factor", [0, torch.nan])
def test_lloyds_step_gives_ties_and_nan_to_the_first_cluster(factor):
    points, offsets = random(1, 9, 2) * factor, random(1, 11) * 0
    assert not loops.lloyd_step(points, random(1, 9), random(1, 11, 2), offsets)[0].any()


@pytest.mark.parametrize("k", [1, 2, 11])
@each_graph
def test_belief_propagation_is_the_same(graph, k):
    def sweeps():
        messages = BeliefPropagation(split_by_kind(matrix_of(graph)), beliefs)
        evidence = torch.zeros_like(beliefs)
        tally = Tally(torch.zeros(k, 1, KINDS, dtype=torch.float64), torch.ones(KINDS))
        for _ in range(2):
            messages.sweep(beliefs, odds, evidence, tally)
        return evidence, tally.inside

    beliefs = (9 * random(k, 1, graph.num_nodes).float()).softmax(0)
    odds = 30 ** (2 * random(k, 1, KINDS, seed=1).float() - 1)
    assert_close(*both_ways(sweeps), atol=1e-4, rtol=1e-4)


def spoilt(matrix, fault):
    matrix = matrix.copy()
    row = np.flatnonzero(np.diff(matrix.indptr) > 1)[-1]
    start = matrix.indptr[row]
    mirror = matrix.indices[start], row
    if fault == "asymmetric":
        matrix.data[start] = np.nextafter(matrix.data[start], matrix.dtype.type(9))
    elif fault == "unsorted":
        for array in (matrix.indices, matrix.data):
            array[start : start + 2] = array[start : start + 2][::-1].copy()
    elif fault == "a loop":
        matrix = matrix + sp.eye_array(matrix.shape[0], dtype=matrix.dtype, format="csr")
    elif fault is not None:
        matrix[mirror] = matrix.data[start] = fault
    return matrix


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("fault", [None, "asymmetric", "unsorted", "a loop", 0, np.nan, np.inf])
def test_the_check_borrows_the_same_matrices(fault, dtype):
    for name in ("empty rows at both ends", "enough for several threads"):
        matrix = spoilt(sp.csr_array(GRAPHS[name].to_scipy().astype(dtype)), fault)
        for borrowed in both_ways(convert._borrow_csr, matrix):
            assert (borrowed is not None) == (fault is None)


@pytest.mark.parametrize("factor", [1.0, -1e-30, 1e30])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@each_graph
def test_the_split_by_sign_is_the_same(graph, dtype, factor):
    def parts():
        split = SignSplit(matrix_of(graph).pattern, graph.edge_weight.to(dtype) * factor)
        return split.places, split.common_sums, split.extremes

    assert_close(*both_ways(parts), atol=0, rtol=1e-5)


@pytest.mark.parametrize("width", [8, 11, 16, 23, 32, 33, 70])
@each_graph
def test_the_product_is_that_of_scipy(graph, width):
    rows, n = matrix_of(graph).pattern.checked, graph.num_nodes
    block, less, diagonal = random(n, 2 * width + 1).float().split(width, 1)
    weights = graph.edge_weight.float()
    image = torch.from_numpy(graph.to_scipy().astype(float) @ block.numpy()).float()
    expected = image + diagonal * block - less
    assert_close(loops.sparse_product(rows, weights, block), image, atol=1e-4, rtol=0)
    found = loops.sparse_product(rows, weights, block, diagonal, less)
    assert_close(found, expected, atol=1e-4, rtol=0)


@pytest.mark.parametrize("n", [0, 1, 5])
def test_a_graph_without_edges(n):
    rows = loops.CheckedRows(*(torch.zeros(size, dtype=torch.int32) for size in (n + 1, 0)))
    nodes, none = torch.arange(n), torch.zeros(0)
    assert loops.is_canonical(rows, none)
    assert not loops.sparse_product(rows, none, torch.ones(n, 8)).any()
    graph, pinned = loops.SearchGraph(rows, none, torch.zeros(n, 2)), nodes < 0
    labels, objective = graph.move_nodes(nodes, pinned, n, torch.zeros(2), 1e-4, 0)
    assert torch.equal(labels, nodes) and objective == 0
    assert torch.equal(graph.group_friends(nodes * 0, torch.ones(n)), nodes)
    assert not len(graph.contract_groups(nodes, n)[1])
    edges = none.long(), none.long(), none.double(), None
    assert not len(loops.merge_edges(edges, nodes, n)[0])
    _, roots = loops.choose_mergers(edges, none.long(), none.double(), nodes + 1, pinned, 16)
    assert torch.equal(roots, nodes)


@pytest.mark.parametrize("has_count", [False, True])
@each_graph
def test_merged_edges_are_the_same(graph, has_count):
    edges, size = Edges.of(matrix_of(graph)), 1 + graph.num_nodes // 3
    groups = (random(graph.num_nodes) * (size + 1)).long() - 1
    found = both_ways((edges.counted() if has_count else edges).contracted, groups, size)
    assert_close(*(each.arrays for each in found))


@pytest.mark.parametrize("power", [0, 0.5])
@each_graph
def test_the_contraction_is_the_same(graph, power):
    edges, nodes = Edges.of(matrix_of(graph)), torch.arange(graph.num_nodes)
    for pinned in (None, nodes % 9 == 0):
        found = both_ways(
            lambda pinned: contract(edges, power, torch.Generator().manual_seed(0), nodes, pinned),
            pinned,
        )
        assert torch.equal(*found)


def in_both_forms(graph):
    dense = [DenseMatrix(graph.to_dense()[None])] if graph.num_nodes <= 500 else []
    return [matrix_of(graph), *dense]


@pytest.mark.parametrize("objective", ["modularity", "violations"])
@each_graph
def test_the_search_scores_nodes_the_same(graph, objective):
    def scores(matrix):
        search = Search(matrix, objective, seed=0)
        return search.margins(labels), search.contributions(labels)

    for k in (1, 5):
        labels = (random(graph.num_nodes) * k).long()
        for matrix in in_both_forms(graph):
            assert_close(*both_ways(scores, matrix), atol=1e-4, rtol=0)


@pytest.mark.parametrize("limit", [1, 3, 10**6])
@pytest.mark.parametrize("objective", ["modularity", "violations"])
@each_graph
def test_the_search_is_as_good(graph, objective, limit):
    def reached(matrix):
        search = Search(matrix, objective, seed=0)
        labels = search.improve([search.from_scratch(), start], limit, 2, 20)
        assert len(labels.unique()) <= limit
        return float(search.contributions(labels).sum())

    start = torch.arange(graph.num_nodes) % 4 if graph.y is None else graph.y
    for matrix in in_both_forms(graph):
        compiled, twin = both_ways(reached, matrix)
        assert compiled >= twin - 0.01


def test_pinned_nodes_stay_apart():
    graph, start = GRAPHS["complete"], torch.arange(70) % 5
    search = Search(matrix_of(graph), "violations", 0, pinned=torch.arange(70) < 10)
    labels = search.improve([start], 5, 2, 20)
    assert same_partition(labels[:10], start[:10]) and not same_partition(labels, start)


def test_no_loop_depends_on_the_number_of_threads():
    graph, points = GRAPHS["enough for several threads"], random(1, 40_000, 9)
    block, earlier = random(graph.num_nodes, 16).float(), torch.get_num_threads()

    def results(threads):
        torch.set_num_threads(threads)
        matrix = matrix_of(graph)
        return (
            matrix.product(block[None]),
            loops.split_signs(matrix.pattern.checked, graph.edge_weight, 1),
            loops.lloyd_step(points, points[..., 0], points[:, :20], points[:, :20, 0]),
            Search(matrix, "violations", seed=3).from_scratch(),
        )

    try:
        assert_close(results(1), results(3), atol=0, rtol=0)
    finally:
        torch.set_num_threads(earlier)
