"""Any container of series as its values, times and names, in order of time."""

import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch

from torchsponge.diagnostics import warn
from torchsponge.io.series.fields import one_field
from torchsponge.io.series.vocabulary import OBSERVATION_WORDS, TIME_WORDS
from torchsponge.io.tables.dates import looks_like_date, parse_times
from torchsponge.support.containers import as_pandas, is_dask_array, is_instance, is_scipy
from torchsponge.support.spelling import listing, words

# Of daily series on two clocks, this share of the days may have a second value, as a live quote is.
_REPEATED_DAYS = 0.02


class Source(NamedTuple):
    values: Any  # [T, n], still sparse, or on disk, or in Dask's chunks
    times: pd.Index
    names: tuple[Hashable, ...] | None = None


def is_dated(times: pd.Index) -> bool:
    return isinstance(times, pd.DatetimeIndex | pd.PeriodIndex)


def in_time_order(series: Any, market: Any) -> tuple[Source, Any]:
    """Also the `market`: still a column's name, or else a value for each of those times."""
    series = as_pandas(pd.DataFrame(series) if isinstance(series, dict) else series)
    if isinstance(series, pd.DataFrame) and series.columns.nlevels == 2:
        series, market = _prices(series, market)
    source = _source_of(series)
    if not (market is None or isinstance(market, str | int | np.integer | tuple)):
        market = _lined_up(market, source)
    dates = source.times if source.times.dtype.kind == "m" else _as_dates(source.times)
    if dates is not None and dates.hasnans:
        warn(f"{dates.isna().sum():,} row(s) have no time, and come last. Date them, or drop them.")
    if dates is not None and not dates.is_monotonic_increasing:
        order = dates.argsort(kind="stable")
        source = Source(source.values[order], source.times[order], source.names)
        is_listed = getattr(market, "shape", ())[:1] == order.shape
        market = market[order] if is_listed else market
    return _by_day(source, market) if isinstance(series, pd.DataFrame) else (source, market)


def _source_of(series: Any) -> Source:
    if isinstance(series, pd.DataFrame):
        return _from_frame(_dated(series))
    if is_instance(series, "xarray", "Dataset"):
        series = _one_array(series)
    if is_instance(series, "xarray", "DataArray") and series.ndim > 1:
        return _from_xarray(series)
    if is_instance(series, "anndata", "AnnData"):
        if series.X is None:
            raise ValueError("The AnnData has no X. Set it, as with data.X = data.layers[name].")
        return Source(_source_of(series.X).values, series.obs_names, _distinct(series.var_names))
    if hasattr(series, "to_memory"):  # AnnData's sparse table on disk
        series = series.to_memory()
    if is_scipy(series) and series.ndim == 2:
        series = series.tocsc()
    elif isinstance(series, torch.Tensor) and series.layout != torch.strided:
        series = series.to_sparse_coo().coalesce()
    elif not hasattr(series, "shape"):
        series = np.asarray(series)
    if is_dask_array(series) and np.isnan(series.shape).any():
        series = series.compute_chunk_sizes()
    if len(series.shape) != 2:
        raise ValueError(
            f"series must be a table of real numbers, [times, series], but has shape "
            f"{tuple(series.shape)}. Load a file with read_series."
        )
    return Source(series, pd.RangeIndex(series.shape[0]))


def _lined_up(market: Any, source: Source) -> Any:
    """By time where both have times, and else by position."""
    market = as_pandas(market, xarray=True)
    if isinstance(market, pd.DataFrame) and market.shape[1] == 2:  # dates and prices
        market = _dated(market)
    if isinstance(market, pd.DataFrame) and market.shape[1] == 1:
        market = market.iloc[:, 0]
    has_times = source.names is not None or is_dated(source.times)
    if not (isinstance(market, pd.Series) and has_times):
        return market if isinstance(market, torch.Tensor) else np.ma.asanyarray(market)
    if market.index.has_duplicates:
        raise ValueError("The market has two values for one time. Remove the repeats.")
    found = market.astype("float64").reindex(source.times)
    own, wanted = _as_dates(market.index), _as_dates(source.times)
    if own is not None and wanted is not None and not _days(own).has_duplicates:
        by_day = market.astype("float64").set_axis(_days(own)).reindex(_days(wanted))
        is_daily = wanted.to_series().diff().abs().median() > pd.Timedelta(hours=4)
        found = by_day if is_daily and by_day.count() > found.count() else found
    if found.count() < 2:
        raise ValueError(
            "The market and the series share no times. Give both the same kind of index."
        )
    return found.to_numpy()


def _days(times: Any) -> pd.DatetimeIndex:
    """Each in its own time zone."""
    return times.tz_localize(None).normalize()


def _by_day(source: Source, market: Any) -> tuple[Source, Any]:
    """Daily series that close at different hours stand in different rows, and would never meet."""
    if not isinstance(source.times, pd.DatetimeIndex) or source.times.has_duplicates:
        return source, market
    days = _days(source.times)
    if not days.has_duplicates or not np.isnan(source.values).any():
        return source, market
    by_day = pd.DataFrame(source.values).groupby(days)
    counts = by_day.count().to_numpy()
    are_most_days_split = len(days) > 1.5 * len(counts)
    allowed = _REPEATED_DAYS * np.count_nonzero(counts) if are_most_days_split else 0
    if (counts > 1).sum() > allowed:
        return source, market
    warn("The series have one value a day, at different times of day. They were aligned by day.")
    if getattr(market, "shape", ()) == days.shape:
        market = pd.Series(np.asarray(market)).groupby(days).last().to_numpy()
    daily = by_day.last()
    return Source(daily.to_numpy(), daily.index, source.names), market


def _prices(frame: pd.DataFrame, market: Any) -> tuple[pd.DataFrame, Any]:
    """Of several fields for each stock, only the price is a series to correlate."""
    prices = one_field(frame)
    if prices.shape == frame.shape:
        return frame, market
    if isinstance(market, tuple):
        market = next((part for part in market if part in prices.columns), market)
    dated = [name for name, dtype in frame.dtypes.items() if dtype.kind == "M"]
    return prices.set_axis(pd.Index(frame[dated[0]])) if len(dated) == 1 else prices, market


def _dated(frame: pd.DataFrame) -> pd.DataFrame:
    """With its one column of dates as the index. Polars has none, and may spell them as text."""
    dated = [name for name, dtype in frame.dtypes.items() if dtype.kind == "M"]
    if len(dated) == 1:
        return frame.set_index(dated[0])
    is_plain = not dated and frame.size and isinstance(frame.index, pd.RangeIndex)
    dates = _spelled_dates(frame.iloc[:, 0]) if is_plain else None
    return frame if dates is None else frame.iloc[:, 1:].set_axis(dates)


def _as_dates(times: pd.Index) -> pd.Index | None:
    if isinstance(times, pd.PeriodIndex):
        return times.to_timestamp()
    return times if is_dated(times) else _spelled_dates(times)


def _spelled_dates(labels: Any) -> pd.Index | None:
    """Dates in text, unless they are something else, or leave it open whether the day is first."""
    if labels.dtype.kind != "O" or isinstance(labels, pd.MultiIndex):
        return None
    texts = pd.Index(labels).astype(str)
    if texts.str.match(r"\d{4}-\d\d").all():
        dates = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
        return None if dates.hasnans else dates.tz_localize(None)
    # Without a full year, Jan-02 or 24-01-15 could be put in a wrong order.
    if not all(looks_like_date(text) and re.search(r"\d{4}", text) for text in map(str, texts)):
        return None
    try:
        return parse_times(list(texts), None, lambda _, problem: ValueError(problem))
    except ValueError:
        return None


def _from_frame(frame: pd.DataFrame) -> Source:
    for number, (name, dtype) in enumerate(frame.dtypes.items()):
        if dtype.kind in "biuf":
            continue
        column = frame.iloc[:, number]
        if dtype.kind == "M" or pd.to_numeric(column, errors="coerce").count() < column.count():
            raise ValueError(
                f"Column {name!r} isn't numeric. Make dates the index and drop other text, or "
                "load the file with read_series."
            )
    return Source(frame.astype("float64").to_numpy(), frame.index, _distinct(frame.columns))


def _one_array(dataset: Any) -> Any:
    variables = list(dataset.data_vars)
    if len(variables) == 1:
        return dataset[variables[0]]
    if len(dataset.dims) != 1:
        raise ValueError(
            f"The Dataset has the variables {listing(map(str, variables))}. Pass one of them, as "
            "dataset[name]."
        )
    return dataset.to_dataarray()


def _from_xarray(array: Any) -> Source:
    """One dimension holds the times. Each combination of the others is a series."""
    time = _time_dimension(array)
    others = [name for name in array.dims if name != time]
    names = None
    if any(name in array.indexes for name in others):
        indexes = [array.get_index(name) for name in others]
        names = _distinct(pd.MultiIndex.from_product(indexes) if others[1:] else indexes[0])
    values = array.transpose(time, *others).data
    dates = [c for c in array.coords.values() if c.dims == (time,) and c.dtype.kind == "M"]
    times = pd.Index(dates[0].values) if len(dates) == 1 else array.get_index(time)
    return Source(values.reshape(len(values), -1), array.indexes.get(time, times), names)


def _time_dimension(array: Any) -> Hashable:
    dated = [name for name in array.dims if array[name].dtype.kind in "Mm"]
    for known in (TIME_WORDS | {"t"}, OBSERVATION_WORDS | {"obs"}):
        stems = {name: {word.removesuffix("s") for word in words(str(name))} for name in array.dims}
        dated = dated or [name for name in array.dims if known & {*stems[name], name}]
    unnamed = [name for name in array.dims if array[name].dtype.kind not in "OUS"]
    first = (dated or unnamed or array.dims)[0]
    if len(dated) != 1:
        warn(
            f"Of the dimensions {listing(map(str, array.dims))}, {first!r} was taken for the "
            'times. To settle it, rename the right one to "time".'
        )
    return first


def _distinct(names: pd.Index) -> tuple[Hashable, ...]:
    if names.has_duplicates:
        name = names[names.duplicated()][0]
        raise ValueError(f"More than one series is named {name!r}. Give each its own name.")
    return tuple(names)
