"""Matrices and tables whose numbers are not what they seem."""

import io

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import torch
from click.testing import CliRunner

import torchsponge as ts
from torchsponge.cli import main

SIGNED = ts.ssbm(60, 3, 0.2, 0.1, weights="uniform").to_dense().double().numpy()
ENDS = {"source": list("abcda"), "target": list("bcdac")}


def laplacians(adj):
    degrees = np.abs(adj).sum(1)
    plain = np.diag(degrees) - adj
    return plain, plain / degrees[:, None], plain / np.sqrt(np.outer(degrees, degrees))


def as_rows(matrix):
    i, j = matrix.nonzero()
    return pd.DataFrame({"source": i, "target": j, "weight": matrix[i, j]})


@pytest.mark.filterwarnings("ignore:The two directions")
@pytest.mark.parametrize("form", [np.array, sp.csr_array, as_rows, lambda m: m.astype(np.float32)])
@pytest.mark.parametrize("matrix", [*laplacians(SIGNED), *laplacians(np.abs(SIGNED))])
def test_a_laplacian_says_so(matrix, form):
    with pytest.warns(ts.SpongeWarning, match="Laplacian.*negated"):
        ts.SPONGE(3, refine="violations").cluster(form(matrix))
    assert ts.as_graph(form(matrix), meaning="weight").num_nodes == 60


def test_other_diagonals_are_no_laplacian():
    correlations = np.corrcoef(np.random.default_rng(0).normal(size=(8, 40)))
    for matrix in (SIGNED + np.eye(60), SIGNED + 9 * np.eye(60), correlations):
        assert ts.as_graph(matrix).num_nodes == len(matrix)


def ways_in(table, **options):
    yield lambda: ts.as_graph(table, **options)
    yield lambda: ts.read_graph(io.StringIO(table.to_csv(index=False)), **options)


@pytest.mark.parametrize(
    "columns, options",
    [
        ({"sign": [1, 2, 1, 2, 2]}, {}),
        ({"type": [1, 2, 1, 2, 2]}, {}),
        ({"sign": [1, 2, 1, 2, 2]}, {"sign": "sign"}),
        ({"polarity": [3, 2, 3, 2, 2]}, {}),
        ({"weight": [1] * 5, "sign": [1, 2, 1, 2, 2]}, {}),
    ],
)
def test_signs_in_codes_name_the_option(columns, options):
    table = pd.DataFrame(ENDS | columns)
    for read in ways_in(table, **options):
        with pytest.warns(ts.SpongeWarning, match="negative=VALUE"):
            read()
    for read in ways_in(table, **options, negative=2):
        assert read().to_dense()[0].tolist() == [0, 1, -1, -1]


def test_codes_in_a_data_and_weights_that_are_meant():
    pyg = pytest.importorskip("torch_geometric.data")
    data = pyg.Data(
        edge_index=torch.tensor([[0, 1, 2], [1, 2, 0]]), edge_attr=torch.tensor([1, 2, 2])
    )
    with pytest.warns(ts.SpongeWarning, match="negative=VALUE"):
        ts.as_graph(data)
    assert ts.as_graph(data, negative=2).to_dense()[0].tolist() == [0, 1, -1]
    for read in ways_in(pd.DataFrame(ENDS | {"count": [1, 2, 1, 2, 2]}), weight="count"):
        assert read().to_dense()[0].tolist() == [0, 1, 2, 2]


@pytest.mark.parametrize("weights", [{}, {"weight": [1, 1, 1, 1, 1]}])
@pytest.mark.parametrize("options", [{}, {"sign": "sign"}])
def test_a_row_with_an_empty_sign_is_left_out(weights, options):
    table = pd.DataFrame(ENDS | weights | {"sign": [1, -1, 1, np.nan, -1]})
    for read in ways_in(table, **options):
        with pytest.warns(ts.SpongeWarning, match="left out 1 edge.* is empty"):
            assert read().to_dense()[0].tolist() == [0, 1, -1, 0]


def test_a_neutral_value_makes_no_edge_of_a_row_without_a_sign():
    table = pd.DataFrame(ENDS | {"weight": [3] * 5, "sign": ["+", "-", "+", "?", "-"]})
    for read in ways_in(table, neutral=1):
        with pytest.warns(ts.SpongeWarning, match="left out 1 edge"):
            assert read().to_dense()[0].tolist() == [0, 2, -4, 0]


def test_correlations_with_stars():
    table = pd.DataFrame(ENDS | {"r": [".61**", "-.30*", ".05", "-.42***", ".20†"]})
    for read in ways_in(table):
        assert read().to_dense()[0].tolist() == [0, 0.61, 0.2, -0.42]


def test_embedding_vectors_are_sent_to_the_call_that_clusters_rows(tmp_path):
    random, groups = np.random.default_rng(0), np.arange(40) // 20
    vectors = random.normal(size=(2, 64))[groups] + random.normal(size=(40, 64)) / 2
    with pytest.raises(ValueError, match=r'correlation_graph\(X.T, returns="raw"\)'):
        ts.SPONGE(2).cluster(vectors)
    labels = ts.SPONGE(2).cluster(ts.correlation_graph(vectors.T, returns="raw"))
    assert labels.tolist() == groups.tolist()

    np.save(path := tmp_path / "vectors.npy", vectors)
    command = ["cluster", str(path), "-k", "2"]
    assert "--rows series (and --returns raw)" in CliRunner().invoke(main, command).stderr
    run = CliRunner().invoke(main, [*command, "--rows", "series", "--returns", "raw"])
    assert pd.read_csv(io.StringIO(run.stdout))["cluster"].tolist() == groups.tolist()
