"""Messages of the readers and converters, each with the remedy that it names."""

import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import torch

import torchsponge as ts

GRAPH = ts.ssbm(12, 2, 1.0, 0.0, weights="uniform")
MATRIX = GRAPH.to_dense().double().numpy().round(3)
FIRST, SECOND = np.triu_indices(12, 1)
EDGES = pd.DataFrame({"a": FIRST, "b": SECOND, "w": MATRIX[FIRST, SECOND]})
SERIES = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 3)).round(3), columns=list("xyz"))


def message_of(call):
    with warnings.catch_warnings(), pytest.raises((ValueError, ts.SpongeWarning)) as caught:
        warnings.simplefilter("error", ts.SpongeWarning)
        call()
    return str(caught.value)


def followed(read, content, remedy, **options):
    """What `read` gives with the `remedy`, all of whose options its message must have named."""
    content = content if isinstance(content, bytes) else content.encode()
    said = message_of(lambda: read(io.BytesIO(content), **options))
    assert all(re.search(rf"\b{name}=", said) for name in remedy), said
    return read(io.BytesIO(content), **options | remedy)


def test_ends_beside_a_constant_column():
    table = pd.DataFrame({"set": "all", "buyer": FIRST, "seller": SECOND + 100, "w": EDGES["w"]})
    table = table.astype({"buyer": str, "seller": str}).assign(buyer=lambda t: "b" + t["buyer"])
    remedy = {"source": "buyer", "target": "seller"}
    assert followed(ts.read_graph, table.to_csv(index=False), remedy).num_nodes == 22


def test_weights_that_look_like_ids():
    table = EDGES[["a", "b"]].assign(since=np.arange(66) % 30 + 1990)
    graph = followed(
        ts.read_graph, table.to_csv(index=False), {"weight": "since"}, meaning="weight"
    )
    assert graph.edge_weight.max() == 2019


def test_an_edge_list_that_was_called_a_matrix():
    text = EDGES.to_csv(index=False)
    assert "source=COLUMN" in message_of(lambda: ts.read_graph(io.StringIO(text), format="matrix"))
    graph = ts.read_graph(io.StringIO(text), source="a", target="b", weight="w")
    np.testing.assert_array_equal(graph.to_dense(), MATRIX)


def test_a_triangle_whose_rows_and_columns_are_named_differently():
    frame = pd.DataFrame(np.tril(MATRIX)).rename("row {}".format).add_prefix("column ")
    with pytest.warns(ts.SpongeWarning, match="paired in order"):
        graph = followed(ts.read_graph, frame.to_csv(), {"format": "matrix"})
    np.testing.assert_array_equal(graph.to_dense(), MATRIX)


def test_an_encoding_that_does_not_exist():
    text = "from,to,weight\nZoë,Bob,1\nBob,Cy,-1\n".encode("cp1252")
    assert "Zoë" in followed(ts.read_graph, text, {"encoding": "cp1252"}, encoding="western").names


def test_a_workbook_with_several_sheets():
    file = io.BytesIO()
    with pd.ExcelWriter(file) as book:
        EDGES[:5].to_excel(book, sheet_name="draft", index=False)
        EDGES.to_excel(book, sheet_name="final", index=False)
    graph = followed(ts.read_graph, file.getvalue(), {"sheet": "final"})
    np.testing.assert_array_equal(graph.to_dense(), MATRIX)


def test_a_column_that_only_counts_the_rows():
    table = followed(ts.read_series, SERIES.to_csv(index_label="lap"), {"time": 1})
    np.testing.assert_array_equal(table, SERIES)


def test_a_long_table_without_a_plain_time():
    long = SERIES.stack().rename_axis(["lap", "car"]).rename("speed").reset_index()
    text = long[["speed", "lap", "car"]].to_csv(index=False)
    table = followed(ts.read_series, text, {"time": "lap"}, name="car")
    np.testing.assert_array_equal(table, SERIES)


def test_new_nodes_after_a_precision_matrix():
    precision = 12 * np.eye(12) - MATRIX
    result = ts.SPONGE(2).analyze(ts.as_graph(precision, meaning="precision"))
    assert "Cluster the partial correlations" in message_of(lambda: result.assign(precision))
    assert torch.equal(ts.SPONGE(2).analyze(MATRIX / 12).assign(MATRIX / 12), result.labels)


def test_ranks_have_no_gradient():
    series = torch.tensor(SERIES.to_numpy(), requires_grad=True)
    said = message_of(lambda: ts.correlation_graph(series, returns="raw", correlation="spearman"))
    remedy = re.search(r'correlation="(\w+)"', said)[1]
    assert ts.correlation_graph(series, returns="raw", correlation=remedy).edge_weight.requires_grad
