"""Other libraries' tables give what those of pandas give."""

import sys

import anndata
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import torch
import xarray as xr
from scipy import sparse

import torchsponge as ts
from tests.grouped import grouped_series
from torchsponge.series import sampling

SERIES = grouped_series([6, 6, 6])[0]
NAMES = [f"s{i}" for i in range(18)]
DATES = pd.bdate_range("2020-01-01", periods=100)
PRICES = pd.DataFrame(np.exp(SERIES.cumsum(0) / 100), pd.Index(DATES, name="date"), NAMES)
POLARS = pl.from_pandas(PRICES.reset_index())
COUNTS = np.random.default_rng(0).poisson(np.exp(SERIES))
MATRIX = np.corrcoef(SERIES.T)

TABLES = {
    "polars": lambda: POLARS,
    "newest first": lambda: POLARS.with_columns(pl.col("date").cast(pl.Date)).reverse(),
    "dates as text": lambda: POLARS.with_columns(pl.col("date").cast(pl.Date).cast(pl.String)),
    "lazy": POLARS.lazy,
    "arrow": lambda: pa.Table.from_pandas(PRICES),
    "arrow stream": lambda: POLARS.to_arrow().to_reader(),
    "xarray": lambda: xr.DataArray(PRICES.T.to_numpy(), {"station": NAMES, "time": DATES}),
    "xarray by its dates": lambda: xr.DataArray(PRICES.to_numpy(), {"a": DATES, "b": NAMES}),
    "dataset": lambda: xr.Dataset.from_dataframe(PRICES),
    "anndata": lambda: anndata.AnnData(PRICES.set_axis(DATES.astype(str))),
}
SPARSE = {
    "scipy": lambda: sparse.coo_matrix(COUNTS),
    "torch": lambda: torch.tensor(COUNTS).to_sparse(),
    "anndata": lambda: anndata.AnnData(sparse.csr_matrix(COUNTS)),
}


@pytest.mark.parametrize("kind", TABLES)
def test_prices(kind):
    graph = ts.correlation_graph(TABLES[kind](), market="s0")
    returns = np.log(PRICES).diff().dropna()
    expected = returns.iloc[:, 1:].sub(returns["s0"], axis=0).corr() - np.eye(17)
    assert graph.names == tuple(NAMES[1:])
    np.testing.assert_allclose(graph.to_dense(), expected, atol=1e-10)


@pytest.mark.parametrize("kind", SPARSE)
def test_sparse_counts(kind, monkeypatch):
    graph = ts.correlation_graph(SPARSE[kind](), returns="raw")
    np.testing.assert_allclose(graph.to_dense(), np.corrcoef(COUNTS.T) - np.eye(18), atol=1e-5)
    monkeypatch.setattr(sampling, "_MOST_UNSAMPLED", 15)
    found, expected = (
        ts.cluster_series(table, model=ts.SPONGE(3), returns="raw")
        for table in (SPARSE[kind](), COUNTS)
    )
    assert found.labels.equal(expected.labels) and len(found.sample) < 18


def test_a_grid_has_a_node_for_each_cell():
    grid = xr.DataArray(SERIES.T.reshape(3, 6, 100), dims=("lat", "lon", "time"))
    graph = ts.correlation_graph(grid.assign_coords(lat=[10, 20, 30]), returns="raw")
    assert graph.names[7] == (20, 1)
    np.testing.assert_allclose(graph.to_dense(), MATRIX - np.eye(18), atol=1e-10)


def test_dimensions_that_name_no_times():
    with pytest.warns(ts.SpongeWarning, match="'b' was taken for the times"):
        array = xr.DataArray(SERIES.T, {"a": NAMES}, dims=("a", "b"))
        assert ts.correlation_graph(array, returns="raw").names == tuple(NAMES)


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_graphs(convert):
    square = pd.DataFrame(MATRIX, NAMES, NAMES)
    edges = square.stack().rename_axis(["from", "to"]).reset_index(name="r")
    for frame in (edges, square.reset_index(drop=True), square[::-1].reset_index(names="who")):
        found = ts.as_graph(convert(frame)).to_pandas().loc[NAMES, NAMES]
        np.testing.assert_allclose(found, MATRIX - np.eye(18), atol=1e-12)
    result = ts.SPONGE(3).analyze(square)
    assert result.assign(convert(square.iloc[:, ::-1].reset_index(drop=True))).equal(result.labels)


def test_polars_needs_no_arrow(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    edges = pl.DataFrame({"source": [0, 1], "target": [1, 2], "weight": [2, -3]})
    assert ts.as_graph(edges).to_dense()[1].tolist() == [2, 0, -3]


def test_a_stack_is_a_batch():
    stack = np.stack([MATRIX, MATRIX[::-1, ::-1], MATRIX, MATRIX])
    model = ts.SPONGE(3)
    assert model.cluster(stack).equal(torch.cat([model.cluster(each) for each in stack]))
    assert model.analyze(stack[:1]).k == 3
    with pytest.raises(ValueError, match="move that axis to the front"):
        model.cluster(stack.T)
    with pytest.raises(ValueError, match="collate"):
        model.cluster(list(stack[:3]))


def test_a_missing_torch_sparse_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch_sparse", None)
    with pytest.raises(
        ImportError, match="needs torch-sparse, .* pip install --no-build-isolation"
    ):
        ts.as_graph(MATRIX).to_torch_sparse()
