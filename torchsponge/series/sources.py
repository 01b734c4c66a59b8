"""Where the times, the names and the values are, in the containers that aren't data frames."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import pandas as pd
import torch

from torchsponge.diagnostics import warn
from torchsponge.io.series.vocabulary import OBSERVATION_WORDS, TIME_WORDS
from torchsponge.support.containers import is_instance, is_scipy
from torchsponge.support.spelling import listing, words


class Source(NamedTuple):
    values: Any  # [T, n], still sparse, or on disk, or in Dask's chunks
    times: pd.Index | None = None
    names: tuple[Hashable, ...] | None = None


def as_source(series: Any) -> Source:
    if is_instance(series, "xarray", "Dataset"):
        series = _one_array(series)
    if is_instance(series, "xarray", "DataArray"):
        return _from_xarray(series)
    if is_instance(series, "anndata", "AnnData"):
        if series.X is None:
            raise ValueError("The AnnData has no X. Set it, as with data.X = data.layers[name].")
        return Source(as_source(series.X).values, series.obs_names, _distinct(series.var_names))
    if hasattr(series, "to_memory"):  # AnnData's sparse table on disk
        series = series.to_memory()
    if is_scipy(series) and series.ndim == 2:
        return Source(series.tocsc())
    if isinstance(series, torch.Tensor) and series.layout != torch.strided:
        return Source(series.to_sparse_coo().coalesce())
    return Source(series)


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
    if array.ndim < 2:
        return Source(array.data)
    time = _time_dimension(array)
    others = [name for name in array.dims if name != time]
    if array[time].dtype.kind == "M" and not array.get_index(time).is_monotonic_increasing:
        array = array.sortby(time)
    names = None
    if any(name in array.indexes for name in others):
        indexes = [array.get_index(name) for name in others]
        names = _distinct(pd.MultiIndex.from_product(indexes) if others[1:] else indexes[0])
    values = array.transpose(time, *others).data
    return Source(values.reshape(len(values), -1), array.get_index(time), names)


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
