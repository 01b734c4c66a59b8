"""`read_series`: a table of prices or measurements, one column for each series."""

from collections import Counter

import numpy as np
import pandas as pd

from torchsponge.diagnostics import warn
from torchsponge.io.graphs.arrays import load_arrays, only_table
from torchsponge.io.options import DEFAULT_MAX_BYTES, ReadOptions
from torchsponge.io.series.layout import SeriesLayout
from torchsponge.io.tables.dates import looks_like_date, parse_times
from torchsponge.io.tables.layout import find_layout, is_total, is_value, open_table
from torchsponge.io.tables.numerals import is_missing, is_number
from torchsponge.io.tables.source import Source, container_kind, load_bytes, naming_errors
from torchsponge.io.tables.table import Body, Row
from torchsponge.io.tables.text import warn_of_twins
from torchsponge.spelling import clean_name, fold, listing, quote, words

_PRICE_FIELDS = ("adj close", "adjusted close", "adjclose", "close", "price", "value")


def read_series(
    path: Source,
    *,
    time: str | int | None = None,
    name: str | int | None = None,
    value: str | int | None = None,
    date_format: str | None = None,
    header: bool | None = None,
    skip_rows: int = 0,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    member: str | None = None,
    max_bytes: int = DEFAULT_MAX_BYTES,
) -> pd.DataFrame:
    """Read time series from text, xlsx, Parquet or .npy, for `correlation_graph`.

    A table may be wide (a column for each series), long (rows of time, name and value), or have
    its dates along the header. The other options are those of `read_graph`.

    Args:
        time: The column of times, by name or by number from 1.
        name: In a long table, the column that says which series a row belongs to.
        value: In a long table, the column of values. Under a header of two rows, the field to
            keep. By default the adjusted close, or else the close.
        date_format: The spelling of dates, for `strptime`, such as "%d/%m/%Y".

    Returns:
        float64 columns named by strings, oldest row first, with NaN for gaps.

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
    with naming_errors(path):
        data = load_bytes(path, options)
        if container_kind(data) in ("npy", "npz"):
            array = only_table(load_arrays(data), options)
            return pd.DataFrame(array, dtype=np.float64).rename(columns=str)
        layout = find_layout(open_table(data, options))
        frame = _SeriesReader(layout, time, date_format).read(name, value)
    return frame if frame.index.dtype.kind == "O" else frame.sort_index(kind="stable")


def price_field(names: list[str]) -> str | None:
    """Of fields such as Open, Close and Volume, the one that stands for the price."""
    by_words = {" ".join(words(name)): name for name in names}
    return next((by_words[field] for field in _PRICE_FIELDS if field in by_words), None)


class _SeriesReader(SeriesLayout):
    """Reads the values, once the head of the table has told its layout."""

    def read(self, name: str | int | None, value: str | int | None) -> pd.DataFrame:
        key = self.find_name() if name is None else self.column(name)
        labels = [i for i in (self.time, key, *self.time_parts) if i is not None]
        required = Row(0, self.header).extent or max(row.extent for row in self.sample)
        body = self.table.body(
            self.start, width=len(self.header), required=required, labels=labels, missing=True
        )
        if not len(body):
            raise ValueError("the table has no rows")
        self._drop_footer(body)
        others = [i for i in range(len(self.header)) if i not in labels]
        if key is not None:
            return self._read_long(body, key, others, value)
        if sum(map(looks_like_date, self.header)) > max(1, len(self.header) / 2):
            return self._read_transposed(body)
        return self._read_wide(body, others, value)

    def _drop_footer(self, body: Body) -> None:
        """Totals and notes below the data aren't observations."""
        length = len(body)
        while length > 1 and len(body) - length < 10 and self.time is not None:
            label = str(body.columns[self.time][length - 1]).strip()
            rest = [str(c[length - 1]) for i, c in enumerate(body.columns) if i != self.time]
            is_note = not is_value(label) and all(map(is_missing, rest))
            if not (is_total(label) or is_note and is_value(self.sample[0].cell(self.time))):
                break
            length -= 1
        if length < len(body):
            row = body.row(length)
            text = quote(row.cell(self.time or 0))
            warn(f"{self.table.unit} {row.line}, {text}, is no observation; the table ends there")
            body.truncate(length)

    def _index(self, body: Body) -> pd.Index:
        if self.time is None:
            return pd.RangeIndex(len(body))
        cells = body.texts(self.time)
        for column, joint in self.time_parts.items():
            cells = list(map(joint.join, zip(cells, body.texts(column), strict=True)))
        times = parse_times(cells, self.date_format, body.error)
        return times.rename(self.header[self.time] or None)

    def _numbers(self, body: Body, chosen: list[int]) -> np.ndarray:
        return body.numbers(chosen, lambda i: f"the value in column {self._title(i)}")

    def _title(self, column: int) -> str:
        return quote(self.header[column]) if self.header[column] else str(column + 1)

    def _read_wide(self, body: Body, others: list[int], value: str | int | None) -> pd.DataFrame:
        others = self._keep_one_field(others, value)
        content = {i: _content(body.columns[i]) for i in others}
        if text := [i for i in others if content[i] == "text"]:
            warn(f"left out the column(s) without numbers: {', '.join(map(self._title, text))}")
        chosen = [i for i in others if content[i] == "numbers" or not content[i] and self.header[i]]
        if self.has_header:
            chosen = [i for i in chosen if not self.holds_row_numbers(i)]
            if nameless := [i for i in chosen if not self.header[i]]:
                raise ValueError(f"column {nameless[0] + 1} has values but no name in the header")
        if not chosen:
            raise ValueError(
                "found no column of numbers. If there are some, set delimiter=CHARACTER"
            )
        names = [self.header[i] or str(position) for position, i in enumerate(chosen)]
        frame = pd.DataFrame(self._numbers(body, chosen), self._index(body), _distinct(names))
        return _without_repeats(frame, frame.index.to_frame(index=False), body)

    def _keep_one_field(self, others: list[int], value: str | int | None) -> list[int]:
        """Under a header of two rows, as yfinance writes, keep one field of each series."""
        near = self.table.head[max(0, self.layout.top - 1) : self.start] if self.has_header else []
        rows = [[row.cell(i) for i in range(len(self.header))] for row in near]
        rows = [row for row in rows if all(row[i] for i in others)]
        for fields, names in (rows[:2], rows[1::-1]) if len(rows) > 1 else ():
            field = price_field(fields[1:]) if value is None else str(value)
            kept = [i for i in others if field is not None and fold(fields[i]) == fold(field)]
            if kept:
                self.header = [names[i] if i in kept else "" for i in range(len(names))]
                return kept
        return others if value is None else [self.column(value)]

    def _read_long(
        self, body: Body, key: int, others: list[int], value: str | int | None
    ) -> pd.DataFrame:
        if self.time is None:
            raise ValueError("a long table needs a column of times; choose it with time=COLUMN")
        numeric = [i for i in others if _content(body.columns[i]) == "numbers"]
        if value is None and len(numeric) != 1:
            value = price_field([self.header[i] for i in numeric])
            if value is None:
                choices = ", ".join(map(self._title, numeric)) or "no column"
                raise ValueError(f"the values could be in {choices}; choose with value=COLUMN")
        column = numeric[0] if value is None else self.column(value)
        names = [clean_name(cell) for cell in body.texts(key)]
        if "" in names:
            raise body.error(names.index(""), "the name of the series is empty")
        warn_of_twins(dict.fromkeys(names))
        times = self._index(body)
        keys = pd.DataFrame({"time": times, "name": names})
        long = _without_repeats(keys.assign(value=self._numbers(body, [column])[:, 0]), keys, body)
        shape = long["time"].nunique(), long["name"].nunique()
        self.table.options.require_room(8 * shape[0] * shape[1], f"it makes a table of {shape}")
        wide = long.pivot(index="time", columns="name", values="value")
        return wide.reindex(index=times.unique(), columns=list(dict.fromkeys(names))).rename_axis(
            columns=None
        )

    def _read_transposed(self, body: Body) -> pd.DataFrame:
        chosen = [i for i, cell in enumerate(self.header) if looks_like_date(cell)]
        times = parse_times(
            [self.header[i] for i in chosen],
            self.date_format,
            lambda _, problem: self.table.error(self.layout.first, problem),
        )
        names = range(len(body)) if self.time is None else body.texts(self.time)
        columns = _distinct([clean_name(str(name)) for name in names])
        return pd.DataFrame(self._numbers(body, chosen).T, times, columns)


def _content(column: np.ndarray) -> str:
    """Whether a column holds "numbers", "text" or nothing."""
    if column.dtype != object:
        return "" if np.isnan(column).all() else "numbers"
    cells = pd.unique(column)
    if any(map(is_number, cells)):
        return "numbers"
    return "" if all(map(is_missing, cells)) else "text"


def _distinct(names: list[str]) -> list[str]:
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise ValueError(f"more than one series is named {listing(repeated)}; rename or remove it")
    return names


def _without_repeats(frame: pd.DataFrame, keys: pd.DataFrame, body: Body) -> pd.DataFrame:
    """Drop rows that were pasted twice, and refuse two different values for one time."""
    repeats = keys.duplicated().to_numpy()
    if not repeats.any():
        return frame
    whole_rows = pd.concat([keys, frame.reset_index(drop=True)], axis=1, ignore_index=True)
    copies = whole_rows.duplicated().to_numpy()
    if (clash := repeats & ~copies).any():
        position = int(clash.argmax())
        raise body.error(
            position,
            f"the time {keys.iloc[position, 0]} appears again, with other values. If rows belong "
            "to different series, set name=COLUMN; if times are elsewhere, set time=COLUMN",
        )
    line = body.row(int(repeats.argmax())).line
    warn(f"dropped {repeats.sum()} repeated row(s), the first in {body.table.unit} {line}")
    return frame[~repeats]
