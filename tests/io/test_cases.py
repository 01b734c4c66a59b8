"""Made-up files in the shapes that other tools save, each with its right reading."""

from itertools import combinations
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import torchsponge as ts

CASES = Path(__file__).with_name("cases")
# Nodes at an even distance attract, and the weights grow with both numbers.
TRIPLES = np.zeros((6, 6))
for i, j in combinations(range(6), 2):
    TRIPLES[i, j] = TRIPLES[j, i] = (-1) ** (i + j) * (0.6 + 0.03 * (i + j))
SIX = ("ta", "tb", "tc", "td", "te", "tf")


@pytest.mark.parametrize(
    ("name", "names", "expected"),
    [
        ("label.graphml", SIX, TRIPLES),
        ("gephi_abs_and_cor.csv", SIX, TRIPLES),
        ("g.gexf", SIX, TRIPLES),
        ("g.gml", SIX, TRIPLES),
        ("stack.csv", SIX, TRIPLES),
        ("flatten.csv", SIX, TRIPLES),
        ("m.mat", tuple("123456"), TRIPLES),
        ("edge_type.tsv", SIX, np.sign(TRIPLES)),
        (
            "sif_numeric.sif",
            ("40017", "40233", "51872", "60001", "70450", "88123"),
            np.sign(TRIPLES),
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_two_triples(name, names, expected):
    graph = ts.read_graph(CASES / name)
    assert graph.names == names
    np.testing.assert_allclose(graph.to_dense(), expected)
    assert ts.SPONGE(2).cluster(graph).tolist() == [0, 1, 0, 1, 0, 1]


@pytest.mark.parametrize(
    ("name", "nodes", "edges"),
    [
        ("label_sign.csv", 4, {"a b": 0.7, "c d": 0.7, "a c": -0.9, "b d": -0.9}),
        ("signTF.csv", 3, {"a b": 2, "b c": -1, "a c": -3}),
        ("sign_and_weight.csv", 3, {"a b": 1, "a c": -2, "b c": -3}),
        ("pct_name.csv", 3, {"% change GDP": -1, "CPI GDP": 1, "% change CPI": 1}),
        ("hash_matrix.csv", 3, {"# of kids age": 0.5, "# of kids pay": -0.2, "age pay": 0.3}),
        ("both_ways.net", 3, {"1 2": 2, "2 3": 2}),
        ("ig.net", 3, {'a b c"d': 1, 'c"d é': -1.5}),
        ("ucinet.dl", 3, {"1 2": 1, "1 3": -1, "2 3": -1}),
        ("ucinet_edges.dl", 3, {"1 2": 1, "1 3": -1, "2 3": -1}),
        ("title.net", 3, {"1 2": 1, "2 3": -1}),
        ("tiny.G", 4, {"0 1": 0.5, "1 2": -0.5}),
        ("dotted.csv", 3, {"1.1 1.2": 1, "1.2 2.1": -1, "1.1 2.1": -1}),
        ("pandas_idx.csv", 4, {"1 2": 1, "2 3": -1, "1 3": -1, "3 4": 1}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_small_graphs(name, nodes, edges, edges_of):
    assert (ts.read_graph(CASES / name).num_nodes, edges_of(CASES / name)) == (nodes, edges)


def test_signs_beside_weights_in_memory_are_as_from_the_file():
    frame = pd.read_csv(CASES / "sign_and_weight.csv")
    for adj in (frame, nx.from_pandas_edgelist(frame, edge_attr=True)):
        assert ts.as_graph(adj).to_dense().tolist() == [[0, 1, -2], [1, 0, -3], [-2, -3, 0]]


def test_a_project_lists_its_networks(edges_of):
    with pytest.raises(ValueError, match="'early', 'late'.*member=NAME"):
        ts.read_graph(CASES / "two_networks.paj")
    assert edges_of(CASES / "two_networks.paj", member="late") == {"p q": 1, "q r": -1}


@pytest.mark.parametrize("form", ["file", "frame", "array"])
def test_a_node_without_any_value_is_isolated_and_named(form):
    frame = pd.read_csv(CASES / "n_a.tsv", sep="\t", index_col=0)
    with pytest.warns(ts.SpongeWarning, match="isolated: 's'"):
        if form == "file":
            graph = ts.read_graph(CASES / "n_a.tsv")
        else:
            graph = (
                ts.as_graph(frame) if form == "frame" else ts.as_graph(frame.values, names="pqrs")
            )
    np.testing.assert_array_equal(graph.to_dense(), frame.fillna(0) * (1 - np.eye(4)))


def test_an_infinite_diagonal_is_ignored():
    matrix = np.load(CASES / "fisher_inf.npy")
    assert not np.isfinite(matrix.diagonal()).any()
    np.fill_diagonal(matrix, 0)
    np.testing.assert_array_equal(ts.read_graph(CASES / "fisher_inf.npy").to_dense(), matrix)


def test_a_header_of_numeric_ids():
    series = ts.read_series(CASES / "numeric_ids.csv")
    assert list(series) == ["101", "205", "317", "422"]
    assert series["101"].corr(series["317"]) == pytest.approx(-1)
    with pytest.raises(ValueError, match="read_series"):
        ts.read_graph(CASES / "numeric_ids.csv")


def test_a_column_that_numbers_the_votes():
    series = ts.read_series(CASES / "vote_column.csv")
    assert (list(series), list(series.index)) == (["ann", "bo", "cy", "di"], [1, 2, 3, 4, 5, 6])


def test_a_row_for_each_member():
    path = CASES / "members_by_row.csv"
    expected = pd.read_csv(path, index_col=0).T
    found = ts.read_series(path, rows="series")
    assert (list(found), found.to_numpy().tolist()) == (list(expected), expected.values.tolist())
    with pytest.warns(ts.SpongeWarning, match='rows="series"'):
        assert ts.read_series(path).equals(ts.read_series(path, rows="times"))
    with pytest.raises(ValueError, match='rows="series"'):
        ts.read_graph(path)


@pytest.mark.parametrize("form", ["parquet", "xlsx", "frame", "swapped frame"])
def test_two_levels_of_columns_give_the_prices(form):
    expected = ts.correlation_graph(ts.read_series(CASES / "two_level.csv"))
    frame = pd.read_parquet(CASES / "two_level.parquet")
    frames = {"frame": frame, "swapped frame": frame.swaplevel(axis=1)}
    series = frames[form] if form in frames else ts.read_series(CASES / f"two_level.{form}")
    graph = ts.correlation_graph(series)
    assert graph.names == expected.names == ("AA", "BB", "CC")
    np.testing.assert_allclose(graph.to_dense(), expected.to_dense())
