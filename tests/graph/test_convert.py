import dataclasses
import pickle
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import torch
from torch_geometric.data import Batch, Data

import torchsponge as ts
from tests.reference import edges_of, noisy_blocks, triangles

A = noisy_blocks(12, 3, p=0.6)[0]
INDEX, WEIGHT = edges_of(A)
BOTH = torch.cat([INDEX, INDEX.flip(0)], 1), WEIGHT.repeat(2)

CONTAINERS = {
    "array": lambda: A,
    "read-only reversed array": lambda: np.broadcast_to(A[::-1, ::-1], A.shape)[::-1, ::-1],
    "big-endian": lambda: A.astype(">f8"),
    "upper triangle": lambda: np.triu(A),
    "with a diagonal": lambda: A + np.eye(12),
    "list": lambda: A.tolist(),
    "tensor": lambda: torch.tensor(A),
    "coo": lambda: torch.tensor(A).to_sparse(),
    "hybrid": lambda: torch.tensor(A).to_sparse(1),
    "csr": lambda: torch.tensor(A).to_sparse_csr(),
    "csc": lambda: torch.tensor(A).to_sparse_csc(),
    "bsr": lambda: torch.tensor(A).to_sparse_bsr((3, 3)),
    "bsc": lambda: torch.tensor(A).to_sparse_bsc((2, 2)),
    **{
        f"scipy {name}": lambda name=name: getattr(sp, name)(A)
        for name in ("csr_array", "csc_matrix", "coo_array", "lil_matrix", "dok_array", "bsr_array")
    },
    "frame": lambda: pd.DataFrame(A),
    "frame with shuffled columns": lambda: pd.DataFrame(A).iloc[:, ::-1],
    "networkx": lambda: nx.from_numpy_array(A),
    "networkx directed": lambda: nx.from_numpy_array(A, create_using=nx.MultiDiGraph),
    "data": lambda: Data(edge_index=BOTH[0], edge_weight=BOTH[1], num_nodes=12),
    "data with edge_attr": lambda: Data(edge_index=INDEX, edge_attr=WEIGHT[:, None]),
    "edges once": lambda: (INDEX, WEIGHT),
    "edges both ways": lambda: BOTH,
    "edges in halves": lambda: (INDEX.repeat(1, 2).numpy(), (WEIGHT / 2).repeat(2).numpy()),
    "two signs": lambda: (sp.csc_matrix(np.maximum(A, 0)), sp.csc_matrix(np.maximum(-A, 0))),
}


@pytest.mark.filterwarnings("ignore:Sparse")
@pytest.mark.parametrize("name", CONTAINERS)
def test_every_container_gives_the_same_canonical_graph(name):
    graph = ts.as_graph(CONTAINERS[name]())
    assert graph.edge_index.tolist() == np.array(np.nonzero(A)).tolist()
    np.testing.assert_allclose(graph.edge_weight, A[A != 0])


@pytest.mark.parametrize(
    "back", ["dense", "sparse", "scipy", "signet", "pandas", "networkx", "pyg", "torch_sparse"]
)
def test_round_trip(back):
    if back == "torch_sparse":
        pytest.importorskip("torch_sparse", reason="the optional torch-sparse is not installed")
    graph = ts.as_graph(np.pad(A, (0, 1)), names=list("abcdefghijklm"))
    again = ts.as_graph(getattr(graph, f"to_{back}")())
    assert torch.equal(again.to_dense(), graph.to_dense())
    assert again.names == (graph.names if back in ("pandas", "networkx", "pyg") else None)


def test_one_meaning_of_repeats_directions_loops_and_zeros():
    index = [[0, 0, 1, 1, 2, 3, 3, 3, 4, 0], [1, 1, 0, 2, 2, 4, 4, 0, 3, 3]]
    weight = [1.0, 2.0, 5.0, -1.0, 9.0, 1.0, -1.0, 2.0, 7.0, -2.0]
    with pytest.warns(ts.SpongeWarning, match="disagree for 2 pair") as caught:
        graph = ts.as_graph((index, weight))
    assert len(caught) == 1 and caught[0].filename == __file__
    assert graph.edge_index.tolist() == [[0, 1, 1, 2, 3, 4], [1, 0, 2, 1, 4, 3]]
    assert graph.edge_weight.tolist() == [4, 4, -1, -1, 7, 7]
    assert ts.as_graph((index, weight), symmetrize="sum").edge_weight.tolist()[::2] == [8, -1, 7]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("factor", [-1, 2, 0])
def test_a_nearly_canonical_matrix_is_not_taken_for_canonical(dtype, factor):
    matrix = triangles(3).astype(dtype)
    matrix[0, [1, 2]] *= factor
    expected = (matrix + matrix.T) / np.maximum((matrix != 0) * 1 + (matrix.T != 0), 1)
    if factor:
        with pytest.warns(ts.SpongeWarning, match="disagree"):
            graph = ts.as_graph(sp.csr_array(matrix))
    else:
        graph = ts.as_graph(sp.csr_array(matrix))
    np.testing.assert_allclose(graph.to_dense(), expected)


@pytest.mark.parametrize("symmetrize", ["mean", "sum"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_long_arrays_merge_as_tensors_do(symmetrize, dtype):
    random = np.random.default_rng(0)
    index, weight = 3 * random.integers(1, 400, (2, 2**17)), random.integers(-2, 3, 2**17)
    graphs, messages = [], []
    for convert in (np.asarray, torch.tensor):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            edges = convert(index), convert(weight.astype(dtype))
            graphs.append(ts.as_graph(edges, num_nodes=1300, symmetrize=symmetrize))
        messages.append([str(warning.message) for warning in caught])
    assert messages[0] == messages[1] and len(messages[0]) == (symmetrize == "mean")
    assert torch.equal(graphs[0].edge_index, graphs[1].edge_index)
    torch.testing.assert_close(graphs[0].edge_weight, graphs[1].edge_weight, rtol=0, atol=0)


@pytest.mark.parametrize("n", [5, 450])
def test_a_void_node_is_isolated_but_a_stray_nan_is_an_error(n):
    matrix = np.ones((n, n))
    matrix[0] = matrix[:, 0] = np.nan
    with pytest.warns(ts.SpongeWarning, match="isolated: '0'"):
        assert ts.as_graph(matrix).num_edges == (n - 1) * (n - 2) // 2
    assert np.isnan(matrix[0, 1])
    matrix[2, 3] = np.nan
    with pytest.raises(ValueError, match="nodes 2 and 3"), pytest.warns(ts.SpongeWarning):
        ts.as_graph(matrix)


def test_the_diagonal_of_a_sparse_matrix_may_hold_anything():
    assert ts.as_graph(sp.csr_array([[np.inf, 2], [2, np.nan]])).edge_weight.tolist() == [2, 2]


def test_rounding_is_no_disagreement():
    matrix = A * (1 + 1e-7 * np.random.default_rng(0).normal(size=A.shape))
    assert ts.as_graph(matrix).num_edges == len(WEIGHT)


@pytest.mark.parametrize("layout", ["dense", "coo", "csr", "edges"])
@pytest.mark.filterwarnings("ignore:Sparse")
def test_autograd_history_is_kept(layout):
    weight = WEIGHT.clone().requires_grad_()
    dense = torch.zeros(12, 12).double().index_put(tuple(INDEX), weight)
    given = {
        "dense": lambda: dense,
        "coo": dense.to_sparse,
        "csr": dense.to_sparse_csr,
        "edges": lambda: (INDEX, weight),
    }
    ts.as_graph(given[layout]()).edge_weight.square().sum().backward()
    torch.testing.assert_close(weight.grad, 4 * WEIGHT)


@pytest.mark.parametrize(
    "dtype, expected",
    [(torch.int8, torch.float32), (torch.half, torch.float32), (torch.double, torch.double)],
)
def test_dtype_and_device(dtype, expected, device):
    graph = ts.as_graph(torch.tensor(triangles(2), device=device).to(dtype))
    assert graph.edge_weight.dtype == expected and graph.edge_index.device == device


def test_edge_list_frame_keeps_names():
    frame = pd.DataFrame({"Source": ["x", "y"], "Target": ["y", "z"], "Weight": [1, -2]})
    assert ts.as_graph(frame).to_pandas().loc["z", "y"] == -2


def test_pyg_signed_lists_and_batches():
    data = Data(pos_edge_index=torch.tensor([[0], [1]]), neg_edge_index=torch.tensor([[1], [2]]))
    assert ts.as_graph(data).edge_weight.tolist() == [1, 1, -1, -1]
    graphs = [ts.as_graph(triangles(count)) for count in (2, 3)]
    ours, theirs = (
        ts.collate(graphs),
        ts.as_graph(Batch.from_data_list([g.to_pyg() for g in graphs])),
    )
    assert torch.equal(ours.to_dense(), theirs.to_dense()) and torch.equal(ours.batch, theirs.batch)


def test_subgraph_components_and_copies():
    matrix = sp.block_diag([triangles(1), np.zeros((1, 1)), triangles(2)]).toarray()
    graph = dataclasses.replace(ts.as_graph(matrix, names=list("abcdefghij")), y=np.arange(10))
    assert graph.components().tolist() == [1, 1, 1, 2, 0, 0, 0, 0, 0, 0]
    assert graph.largest_component().names == tuple("efghij")
    part = pickle.loads(pickle.dumps(graph)).subgraph([9, 4, 8])
    assert part.y.tolist() == [9, 4, 8]
    np.testing.assert_equal(part.to_scipy().toarray(), matrix[np.ix_([9, 4, 8], [9, 4, 8])])


@pytest.mark.parametrize(
    "adj, options, message",
    [
        ([[0, np.nan], [1, 0]], {}, "NaN or infinite"),
        (sp.csr_array([[0, np.inf], [1, 0]]), {}, "NaN or infinite"),
        (np.ones((2, 3)), {}, "square"),
        (np.ones((3, 3), dtype=complex), {}, "complex"),
        ([["a", "b"], ["c", "d"]], {}, "numbers"),
        (([[0], [5]], [1.0]), {"num_nodes": 3}, "out of range"),
        (([[0], [-1]], [1.0]), {}, "out of range"),
        (([[0], [10**12]], [1.0]), {}, "renumber"),
        (([[0.5], [1]], [1.0]), {}, "whole numbers"),
        (([[0, 1], [1, 2], [2, 3]], [1, 1, 1]), {}, "Transpose"),
        (([[0], [1]], [1.0, 2.0]), {}, "one number for each"),
        ((A, A), {}, "magnitudes"),
        (pd.DataFrame(np.eye(2), index=["a", "b"], columns=["c", "d"]), {}, "same nodes"),
        (nx.Graph([(0, 1, {"weight": "much"})]), {}, "from 0 to 1: the weight is 'much'"),
        (A, {"weight": "w"}, "no columns for the option weight"),
        (A, {"names": ["a"] * 12}, "own name"),
        (A, {"symmetrize": "max"}, "symmetrize"),
        ("graph.csv", {}, "read_graph"),
        ({0: 1}, {}, "Cannot read"),
    ],
)
def test_bad_input_names_its_cause(adj, options, message):
    with pytest.raises(ValueError, match=message):
        ts.as_graph(adj, **options)
