"""The same awkward table, in each library's container, gives the same graph."""

import numpy as np
import pandas as pd
import pytest
import torch

import torchsponge as ts

pa, pl, xr = (pytest.importorskip(name) for name in ("pyarrow", "polars", "xarray"))
da, dd = (pytest.importorskip(f"dask.{name}") for name in ("array", "dataframe"))
pytestmark = pytest.mark.filterwarnings("ignore:.*have gaps")

GENERATOR = np.random.default_rng(0)
# At half past midnight in Tokyo, it is still the day before in UTC.
TIMES = pd.date_range("2024-01-01 00:30", periods=90, tz="Asia/Tokyo", name="when")
TIDY = pd.DataFrame(np.exp(GENERATOR.normal(size=(90, 7)).cumsum(0) / 50), TIMES, list("abcdefm"))
TIDY.iloc[[5, 6, 40], [1, 4]] = np.nan
MARKET = TIDY.pop("m")
ORDER = GENERATOR.permutation(90)
TABLE = TIDY.iloc[ORDER]


def with_dates(table, dtype):
    return table.set_axis(pd.Index(table.index.date, dtype=dtype, name="when"))


def as_xarray(table):
    return xr.DataArray(table.tz_localize(None), dims=["when", "stock"])


def masked(table):
    hidden = np.ma.masked_array(table.fillna(1e6).to_numpy(), table.isna().to_numpy())
    return as_xarray(table).copy(data=da.from_array(hidden, chunks=(90, 2)))


CONTAINERS = {
    "pandas": lambda t: t,
    "pandas with a column": lambda t: t.reset_index(),
    "nullable": lambda t: t.convert_dtypes(),
    "arrow backend": lambda t: (
        t.reset_index().convert_dtypes(dtype_backend="pyarrow").set_index("when")
    ),
    "dates": lambda t: with_dates(t, object),
    "arrow dates": lambda t: with_dates(t, pd.ArrowDtype(pa.date32())),
    "periods": lambda t: t.tz_localize(None).to_period("D"),
    "dates as text": lambda t: t.set_axis(t.index.strftime("%m/%d/%Y")),
    "polars": lambda t: pl.from_pandas(t.reset_index()),
    "polars dates": lambda t: pl.from_pandas(with_dates(t, object).reset_index()),
    "lazy polars": lambda t: pl.from_pandas(t.reset_index()).lazy(),
    "arrow": lambda t: pa.Table.from_pandas(t.reset_index(), preserve_index=False),
    "arrow with an index": lambda t: pa.Table.from_pandas(t.rename_axis(None)),
    "xarray": as_xarray,
    "transposed xarray": lambda t: as_xarray(t).T,
    "xarray with a coordinate": lambda t: xr.DataArray(
        t.to_numpy(),
        {"date": ("obs", t.index.tz_localize(None)), "stock": t.columns},
        ["obs", "stock"],
    ),
    "masked dask array": masked,
    "dask frame": lambda t: dd.from_pandas(t, npartitions=3, sort=False),
}
MARKETS = {
    "by position": MARKET.to_numpy()[ORDER],
    "by time": MARKET[::-1],
    "by day": MARKET.tz_localize(None).set_axis(TIMES.date),
    "by days as text": MARKET.set_axis(TIMES.strftime("%Y-%m-%d")),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_one_graph_from_every_container(name):
    table = CONTAINERS[name](TABLE)
    excess = np.log(TIDY).diff().sub(np.log(MARKET).diff(), axis=0)
    expected = excess.corr().to_numpy() - np.eye(6)
    for market in MARKETS.values():
        graph = ts.correlation_graph(table, market=market)
        assert graph.names == tuple("abcdef")
        np.testing.assert_allclose(graph.to_dense(), expected, atol=1e-12)
    result = ts.cluster_series(table, model=ts.SPONGE(2), market=MARKETS["by position"])
    assert torch.equal(result.labels, ts.SPONGE(2).cluster(graph))


@pytest.mark.parametrize("name", ["polars", "arrow", "arrow backend", "arrow with an index"])
def test_times_keep_their_zone(name):
    labels = ts.rolling_clusters(CONTAINERS[name](TABLE), model=ts.SPONGE(2), window=90)
    assert str(labels.index[0]) == str(TIMES[-1])


def test_a_dask_array_chunked_by_time_is_named(monkeypatch):
    monkeypatch.setattr("torchsponge.series.sampling._MOST_UNSAMPLED", 100)
    values = GENERATOR.normal(size=(60, 3))[:, np.arange(240) % 3] + GENERATOR.normal(
        size=(60, 240)
    )
    options = {"model": ts.SPONGE(3), "returns": "raw"}
    with pytest.warns(ts.SpongeWarning, match=r"chunks such as \(60, 31\)"):
        first = ts.cluster_series(da.from_array(values, chunks=(10, 240)), **options)
    assert torch.equal(
        first.labels, ts.cluster_series(da.from_array(values, (60, 31)), **options).labels
    )


def test_dates_as_text_are_sorted_with_their_market():
    table = TABLE.set_axis(TABLE.index.strftime("%Y-%m-%d"))
    found = ts.correlation_graph(table, market=MARKETS["by position"])
    assert torch.equal(found.to_dense(), ts.correlation_graph(TIDY, market=MARKET).to_dense())


def test_elapsed_times_are_sorted():
    found = ts.correlation_graph(TABLE.set_axis(TABLE.index - TIMES[0]))
    assert torch.equal(found.to_dense(), ts.correlation_graph(TIDY).to_dense())


def test_doubtful_times_are_named():
    with pytest.raises(ValueError, match="Make dates the index"):
        ts.correlation_graph(TABLE.reset_index().assign(loaded=TIMES[0]))
    with pytest.warns(ts.SpongeWarning, match=r"1 row\(s\) have no time"):
        ts.correlation_graph(TIDY.set_axis(TIMES.where(TIMES[-1] != TIMES)))


def test_series_on_two_clocks():
    expected = ts.correlation_graph(TIDY).to_dense()
    daily = pd.concat([TIDY.iloc[:, :3], TIDY.iloc[:, 3:].shift(5, "h")], axis=1, sort=True)
    daily.loc[daily.index[-1], "a"] = TIDY["a"].iloc[-1]  # a second quote on the last day
    with pytest.warns(ts.SpongeWarning, match="aligned by day"):
        assert torch.equal(ts.correlation_graph(daily).to_dense(), expected)

    hours = TIDY.set_axis(pd.date_range("2024-01-01", periods=90, freq="h"))
    hourly = pd.concat([hours.iloc[:, :3], hours.iloc[:, 3:].shift(5, "min")], axis=1, sort=True)
    with pytest.warns(ts.SpongeWarning, match="resample all series to common times"):
        ts.correlation_graph(hourly)
    assert torch.equal(ts.correlation_graph(hourly.resample("h").last()).to_dense(), expected)


@pytest.mark.parametrize("spelling", ["%b-%d", "%y-%m-%d"])
def test_dates_without_a_full_year_keep_their_order(spelling):
    found = ts.correlation_graph(TIDY.set_axis(TIMES.strftime(spelling)))
    assert torch.equal(found.to_dense(), ts.correlation_graph(TIDY).to_dense())


def test_one_further_quote_on_one_clock_stays_an_observation():
    later = TIMES[:-1].append(TIMES[-2:-1] + pd.Timedelta(hours=5))
    found = ts.correlation_graph(TIDY.set_axis(later))
    assert torch.equal(found.to_dense(), ts.correlation_graph(TIDY).to_dense())
