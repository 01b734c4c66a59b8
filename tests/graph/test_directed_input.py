"""Every container keeps its directions, from row to column, if it is asked to."""

import io
import pickle
import warnings
from dataclasses import replace

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
import torch
from torch.utils.data import DataLoader
from torch_geometric.data import Data

import torchsponge as ts
from torchsponge.datasets import directed_ssbm


def arcs(n=12, p=0.5, seed=0):
    rng = np.random.default_rng(seed)
    matrix = rng.choice([-2.0, -1, 1, 3], (n, n)) * (rng.random((n, n)) < p)
    np.fill_diagonal(matrix, 0)
    return matrix


def listed(a):
    return torch.tensor(np.array(a.nonzero())), torch.tensor(a[a.nonzero()])


def table(a):
    (source, target), weight = listed(a)
    return pd.DataFrame({"source": source, "target": target, "weight": weight})


FORMS = {
    "array": lambda a: a,
    "column-major": np.asfortranarray,
    "frame": pd.DataFrame,
    "csr": sp.csr_array,
    "csc": sp.csc_array,
    "coo": sp.coo_array,
    "torch csc": lambda a: torch.tensor(a).to_sparse_csc(),
    "list": listed,
    "table": table,
    "two signs": lambda a: (sp.csc_array(a.clip(0)), sp.csc_array((-a).clip(0))),
    "networkx": lambda a: nx.from_numpy_array(a, create_using=nx.DiGraph),
    "igraph": lambda a: igraph.Graph.Weighted_Adjacency(a, mode="directed"),
    "pyg": lambda a: Data(edge_index=listed(a)[0], edge_weight=listed(a)[1]),
    "adj_t": lambda a: Data(adj_t=torch.tensor(a.T).to_sparse_csr()),
}


@pytest.mark.filterwarnings("ignore:Sparse CS")
@pytest.mark.parametrize("form", FORMS)
def test_a_container_keeps_its_directions(form):
    matrix = arcs()
    graph = ts.as_graph(FORMS[form](matrix), directed=True)
    assert graph.directed and graph.num_edges == np.count_nonzero(matrix)
    np.testing.assert_array_equal(graph.to_dense(), matrix)


@pytest.mark.parametrize("p", [0.02, 0.9])
def test_a_large_column_major_matrix_is_not_transposed(p):
    matrix = arcs(410, p)
    graph = ts.as_graph(np.asfortranarray(matrix), directed=True)
    np.testing.assert_array_equal(graph.to_dense(), matrix)


def dl_matrix(path, a):
    rows = "\n".join(" ".join(map(str, row)) for row in a)
    path.write_text(f"dl n={len(a)}\nformat=fullmatrix\ndata:\n{rows}\n")


FILES = {
    "edges.csv": lambda path, a: table(a).to_csv(path, index=False),
    "matrix.csv": lambda path, a: pd.DataFrame(a).to_csv(path),
    "sparse.mtx": lambda path, a: scipy.io.mmwrite(path, sp.coo_array(a)),
    "dense.mtx": scipy.io.mmwrite,
    "sparse.mat": lambda path, a: scipy.io.savemat(path, {"A": sp.csc_array(a)}),
    "dense.mat": lambda path, a: scipy.io.savemat(path, {"A": a}),
    "csc.npz": lambda path, a: sp.save_npz(path, sp.csc_array(a)),
    "columns.npy": lambda path, a: np.save(path, np.asfortranarray(a)),
    "g.graphml": lambda path, a: nx.write_graphml(FORMS["networkx"](a), path),
    "g.gexf": lambda path, a: nx.write_gexf(FORMS["networkx"](a), path),
    "g.gml": lambda path, a: nx.write_gml(FORMS["networkx"](a), path),
    "g.net": lambda path, a: nx.write_pajek(FORMS["networkx"](a), path),
    "g.dl": dl_matrix,
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_keeps_its_directions(name, tmp_path):
    matrix = arcs()
    FILES[name](tmp_path / name, matrix)
    np.testing.assert_array_equal(ts.read_graph(tmp_path / name, directed=True).to_dense(), matrix)


def test_what_has_no_directions_is_refused():
    gephi = table(arcs()).assign(Type="Undirected")
    for adj in (ts.ssbm(20, 2, 0.5, 0.1), nx.path_graph(3), gephi):
        with pytest.raises(ValueError, match="as_graph and read_graph merge them unless"):
            ts.as_graph(adj, directed=True)
    with pytest.raises(ValueError, match="the file says that its edges have no direction"):
        ts.read_graph(io.StringIO("% sym signed\n1 2 1\n2 3 -1\n"), directed=True)
    with pytest.raises(ValueError, match="Drop one of them"):
        ts.as_graph(arcs(), directed=True, symmetrize="sum")


def test_each_direction_is_converted_by_itself():
    graph = ts.as_graph([[0, 5, 1], [3, 0, 4], [2, 3, 0]], directed=True, neutral=3)
    assert graph.to_dense().tolist() == [[0, 2, -2], [0, 0, 1], [-1, 0, 0]]


def test_a_directed_graph_stays_so_until_it_is_merged():
    matrix = arcs()
    graph = ts.as_graph(matrix, directed=True)
    copies = graph.to(torch.float64), replace(graph, y=None), pickle.loads(pickle.dumps(graph))
    for each in (*copies, graph.to_networkx(), graph.to_pyg(), graph.to_scipy()):
        np.testing.assert_array_equal(ts.as_graph(each, directed=True).to_dense(), matrix)
    np.testing.assert_array_equal(
        graph.subgraph([4, 1, 2]).to_dense(), matrix[[4, 1, 2]][:, [4, 1, 2]]
    )
    np.testing.assert_array_equal(
        ts.as_graph(graph, symmetrize="sum").to_dense(), matrix + matrix.T
    )
    opposed = ts.SignedGraph([[0, 1, 3], [1, 0, 1]], [1.0, -1.0, 1.0], directed=True)
    assert opposed.components().tolist() == [0, 0, 1, 0]
    assert repr(opposed) == "SignedGraph(4 nodes, 2 positive and 1 negative edges, directed)"


def test_the_generator_has_the_densities_and_signs_of_its_blocks():
    blocks, sizes = np.array([[0.5, 0.1, -0.1], [0.9, 0.5, 0], [-0.9, -0.5, 0.5]]), [200, 300, 400]
    graph = directed_ssbm(900, 3, 0.4, 0.1, blocks=blocks, sizes=sizes)
    matrix, labels = graph.to_dense().numpy(), graph.y.numpy()
    assert not matrix.diagonal().any()
    for (a, b), entry in np.ndenumerate(blocks):
        part = matrix[labels == a][:, labels == b]
        assert abs(part).mean() == pytest.approx(0.4 * abs(entry), abs=0.01)
        assert part.mean() == pytest.approx(0.4 * entry * 0.8, abs=0.01)


@pytest.mark.parametrize(
    "blocks, problem", [([[1, 2, 3]], "has shape"), ([[9, 1], [1, 1]], "lower p")]
)
def test_bad_blocks_are_refused_before_a_dataset_draws(blocks, problem):
    with pytest.raises(ValueError, match=problem):
        ts.SSBMDataset(3, n=20, k=2, p=(0.1, 0.5), eta=0, generator=directed_ssbm, blocks=blocks)


def test_a_data_loader_keeps_the_directions():
    dataset = ts.SSBMDataset(
        3, n=(20, 30), k=2, p=0.5, eta=0.1, generator=directed_ssbm, blocks=[[0, 1], [-1, 1]]
    )
    (batch,) = DataLoader(dataset, batch_size=3, collate_fn=ts.collate)
    assert batch.directed
    assert torch.equal(batch.to_dense(), torch.block_diag(*(each.to_dense() for each in dataset)))
    with pytest.raises(ValueError, match="both directed and undirected"):
        ts.collate([dataset[0], ts.ssbm(20, 2, 0.5, 0.1)])


def summary(adj):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ts.SpongeWarning)
        return str(ts.SPONGE(2).analyze(adj)), str(ts.SPONGE(2).analyze(ts.as_graph(adj)))


@pytest.mark.parametrize("n, p", [(40, 0.2), (450, 0.3), (1500, 0.02)])
def test_the_summary_says_that_direction_was_left_out(n, p):
    graph = directed_ssbm(n, 2, p, 0.1)
    matrix, mutual = graph.to_dense(), graph.to_dense() * graph.to_dense().T != 0
    for adj in (graph, matrix, matrix * ~mutual):
        assert all("Direction was left out" in text for text in summary(adj))
    # Mostly mutual, symmetric, and each pair once in some order of the nodes.
    order = torch.randperm(n, generator=torch.Generator().manual_seed(0))
    for adj in (matrix + matrix.T * (order > 3), matrix + matrix.T, matrix.triu()[order][:, order]):
        assert not any("Direction" in text for text in summary(adj))
