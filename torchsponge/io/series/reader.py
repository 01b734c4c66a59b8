"""`read_series`: a table of prices, measurements or votes, with a column for each series."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from torchsponge.diagnostics import held_warnings, warn
from torchsponge.io.graphs.reader import read_graph
from torchsponge.io.options import DEFAULT_MAX_BYTES, ReadOptions
from torchsponge.io.origin import Origin
from torchsponge.io.series.blocks import first_block
from torchsponge.io.series.by_rows import read_by_rows
from torchsponge.io.series.by_times import TimesReader
from torchsponge.io.series.codes import Codes
from torchsponge.io.series.dropping import Drops
from torchsponge.io.series.fields import one_field
from torchsponge.io.tables.arrays import ARRAY_FILES, as_real, labels_of, load_arrays, only_table
from torchsponge.io.tables.binary import FrameTable, read_parquet
from torchsponge.io.tables.dates import looks_like_date
from torchsponge.io.tables.layout import find_layout, open_table
from torchsponge.io.tables.source import Source, container_kind, load, naming_errors
from torchsponge.io.tables.table import Table
from torchsponge.support.checks import one_of
from torchsponge.support.docstrings import documented

CountCheck = Callable[[int], None]


@dataclass(frozen=True, kw_only=True)
class SeriesChoices:
    """What the user has settled about the layout. The fields are those of `read_series`."""

    rows: str | None = None
    time: str | int | None = None
    name: str | int | None = None
    value: str | int | None = None
    date_format: str | None = None
    missing: Any = None
    recode: Any = None
    drop: Any = None

    def __post_init__(self) -> None:
        one_of("rows", self.rows, (None, "times", "series"))
        if self.rows == "series" and not (self.time is self.value is None):
            raise ValueError(
                'With rows="series" every column is a time, so leave out the options time and '
                "value. The column of names is set with name=COLUMN."
            )


@documented(read_graph)
def read_series(
    path: Source,
    *,
    rows: Literal["times", "series"] | None = None,
    time: str | int | None = None,
    name: str | int | None = None,
    value: str | int | None = None,
    date_format: str | None = None,
    missing: float | str | Iterable[float | str] | None = None,
    recode: Mapping[Any, float | None] | None = None,
    drop: str | int | Iterable[str | int] | None = None,
    header: bool | None = None,
    skip_rows: int = 0,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    member: str | None = None,
    max_bytes: int = DEFAULT_MAX_BYTES,
) -> pd.DataFrame:
    """Read series from text, xlsx, Parquet, .npy or .mat, for `correlation_graph`.

    A table may be wide (a column for each series), long (rows of time, name and value), or have a
    row for each series. Votes in words become 1 (yes), -1 (no), 0 (abstain) and NaN (absent).
    The other options are those of `read_graph`.

    Args:
        rows: "series" if each row is something to cluster, such as a legislator or a gene, or
            "times" if each column is. By default "times", unless dates run along the header.
        time: The column of times, by name or by number from 1.
        name: The column that says which series a row belongs to.
        value: In a long table, the column of values. Under a header of two rows, the field to
            keep. By default the adjusted close, or else the close.
        date_format: The spelling of dates, for `strptime`, such as "%d/%m/%Y".
        missing: Numbers or words that mark a gap, such as `[-99.99]`.
        recode: The value of each code, such as `{1: 1, 6: -1}` or `{"never": 0, "often": 2}`.
            Numbers that it doesn't list become gaps.
        drop: Columns to leave out, by name or by number from 1. Another name may be that of a
            series or an observation, such as a date.

    Returns:
        float64 columns named by strings, oldest row first, with NaN for gaps.

    Examples:
        >>> from io import StringIO
        >>> read_series(StringIO("Date;A;B\\n03.01.2024;1,5;N/A\\n02.01.2024;1,25;7"))
        ... # doctest: +NORMALIZE_WHITESPACE
                       A    B
        Date
        2024-01-02  1.25  7.0
        2024-01-03  1.50  NaN
    """
    options = ReadOptions(
        header=header,
        skip_rows=skip_rows,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        member=member,
        max_bytes=max_bytes,
    )
    choices = SeriesChoices(
        rows=rows,
        time=time,
        name=name,
        value=value,
        date_format=date_format,
        missing=missing,
        recode=recode,
        drop=drop,
    )
    return load_series(path, options, choices)[0]


def load_series(
    path: Source,
    options: ReadOptions,
    choices: SeriesChoices,
    check_count: CountCheck | None = None,
) -> tuple[pd.DataFrame, Origin]:
    """`check_count` may refuse a number of series before all their values have been parsed."""
    codes, drops = Codes.of(choices.missing, choices.recode), Drops(choices.drop)
    with naming_errors(path):
        data, _, options = load(path, options)
        kind = container_kind(data)
        if kind is not None and kind in ARRAY_FILES:
            frame = _from_arrays(load_arrays(data, kind, options), options, choices)
            return codes.in_numbers(drops.from_frame(frame), Origin(ARRAY_FILES[kind]))
        table: Table
        if kind == "parquet":
            stored = read_parquet(data, options)
            table = FrameTable(fields := one_field(stored, choices.value), options)
            choices = choices if fields is stored else replace(choices, value=None)
        else:
            table = open_table(data, options)
        frame, origin = _from_first_table(codes.in_words(table), choices, drops, check_count)
        frame, origin = codes.in_numbers(drops.from_frame(frame), origin)
    return frame if frame.index.dtype.kind == "O" else frame.sort_index(kind="stable"), origin


def _from_first_table(
    table: Table, choices: SeriesChoices, drops: Drops, check_count: CountCheck | None
) -> tuple[pd.DataFrame, Origin]:
    """A second header always spoils the reading, so only a failure pays for the search."""
    try:
        with held_warnings() as held:
            found = _from_table(table, choices, drops, check_count)
    except ValueError:
        if (block := first_block(table)) is None:
            raise
        found, held = _from_table(block[0], choices, drops, check_count), []
        warn(
            f"another table begins in {table.unit} {block[1]}, and only the first was read. For "
            f"that one, set skip_rows={block[1] - 1}"
        )
    for message in held:
        warn(*message)
    return found


def _from_table(
    table: Table, choices: SeriesChoices, drops: Drops, check_count: CountCheck | None
) -> tuple[pd.DataFrame, Origin]:
    layout = find_layout(table)
    titles = layout.first.cells[:1000]
    dates = sum(map(looks_like_date, titles))
    is_dated = table.header is not False and dates > max(1, len(titles) / 2)
    if choices.rows == "series" or (choices.rows is None and is_dated and choices.value is None):
        name = choices.time if choices.name is None else choices.name
        return read_by_rows(layout, name, choices.date_format, drops)
    reader = TimesReader(layout, choices.time, choices.name, choices.date_format, drops)
    if check_count is not None and choices.value is None:
        check_count(reader.count_series())
    return reader.read(choices.value, is_guess=choices.rows is choices.time is None)


def _from_arrays(
    arrays: dict[str, Any], options: ReadOptions, choices: SeriesChoices
) -> pd.DataFrame:
    array = arrays[only_table(arrays, options)]
    if not isinstance(array, np.ndarray):
        rows, columns = array.shape
        options.require_room(8 * rows * columns, f"it makes a table of {array.shape}")
        array = array.toarray()
    array = as_real(array)
    frame = pd.DataFrame(array.T if choices.rows == "series" else array, dtype=np.float64)
    return frame.set_axis(labels_of(arrays, frame.shape[1]) or list(map(str, frame)), axis=1)
