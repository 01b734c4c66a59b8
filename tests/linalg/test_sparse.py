"""The sparse form's shortcuts, against dense arithmetic and SciPy."""

import numpy as np
import pytest
import scipy.sparse as sp
import torch
from scipy.sparse.csgraph import connected_components

import torchsponge as ts
from torchsponge.graph.convert import borrow_graph
from torchsponge.graph.signed_graph import matrix_of


@pytest.mark.parametrize("k, sign", [(2, 1), (6, 1), (6, -1)])
@pytest.mark.parametrize("factor", [None, 0.3])
def test_signs_that_are_worked_out_as_they_are_read(k, sign, factor):
    graph = ts.ssbm(60, k, 0.3, 0.1, weights="lognormal")
    graph = ts.SignedGraph(graph.edge_index, sign * graph.edge_weight.double())
    dense = graph.to_dense().where(graph.to_dense() > 0, graph.to_dense() * (factor or 1))
    matrix = matrix_of(graph).reweighted(None, factor and torch.tensor([factor], dtype=dense.dtype))
    block = torch.linspace(-1, 1, 180, dtype=dense.dtype).view(60, 3)
    for part, expected in (
        (matrix, dense),
        (matrix.positive, dense.relu()),
        (matrix.negative, (-dense).relu()),
    ):
        torch.testing.assert_close(part.to_dense(dense.dtype)[0], expected)
        torch.testing.assert_close(part.row_sums[0], expected.sum(1))
        torch.testing.assert_close(part.product(block[None])[0], expected @ block)
    for bounds in ((-torch.inf, 0), (0, torch.inf), (-1, 0), (0.5, 2)):
        kind = matrix.indicator(*torch.tensor(bounds, dtype=dense.dtype)[:, None])
        expected = (dense > bounds[0]) & (dense <= bounds[1]) & (dense != 0)
        assert torch.equal(kind.to_dense(torch.float32)[0], expected.float())
        assert torch.equal(kind.edges()[0], expected.triu().nonzero().T)


def test_row_sums_by_runs_of_rows():
    graph = ts.ssbm(6000, 5, 0.04, 0.1)
    expected = (-graph.to_scipy()).maximum(0).sum(1)
    assert len(graph.edge_weight) > 2**20
    assert np.array_equal(matrix_of(graph).negative.row_sums[0], expected)


@pytest.mark.parametrize("degree", [1, 3, 8, 40])
@pytest.mark.parametrize("copies", [1, 2])
def test_components(degree, copies):
    matrix = sp.block_diag([ts.ssbm(500, 2, degree / 500, 0.1).to_scipy()] * copies, "csr")
    found = matrix_of(ts.as_graph(matrix)).components()[0]
    count, expected = connected_components(matrix)
    assert len(found.unique()) == count == len(set(zip(found.tolist(), expected, strict=True)))


def _variants():
    matrix = ts.ssbm(40, 2, 0.3, 0.1).to_scipy()
    with_zero, unsorted, frozen = matrix.copy(), matrix.copy(), matrix.copy()
    with_zero.data[0] = 0
    unsorted.indices[:2], unsorted.data[:2] = matrix.indices[1::-1], matrix.data[1::-1]
    frozen.data.flags.writeable = False
    wide = sp.csr_array(
        (matrix.data, matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64))
    )
    loops, upper = (matrix + sp.eye_array(40)).tocsr(), sp.triu(matrix, format="csr")
    return [
        matrix,
        matrix.tocsc(),
        matrix.astype(np.int8),
        wide,
        frozen,
        with_zero,
        unsorted,
        loops,
        upper,
    ]


@pytest.mark.parametrize("matrix", _variants())
def test_a_scipy_matrix_is_borrowed_only_as_it_would_be_read(matrix):
    before = matrix.data.copy(), matrix.indices.copy()
    borrowed = matrix_of(borrow_graph(matrix)).to_dense(torch.float64)[0]
    assert torch.equal(borrowed, ts.as_graph(matrix).to_dense().double())
    assert torch.equal(ts.SPONGE(2).analyze(matrix).labels, ts.SPONGE(2).cluster(borrowed))
    assert np.array_equal(before[0], matrix.data) and np.array_equal(before[1], matrix.indices)
