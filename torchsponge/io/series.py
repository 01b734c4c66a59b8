"""`read_series`: a table of prices or measurements, one column for each series."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from torchsponge.diagnostics import warn
from torchsponge.io.arrays import load_arrays, only_table
from torchsponge.io.dates import looks_like_date, parse_times
from torchsponge.io.layout import Layout, find_layout, is_total, is_value, open_table
from torchsponge.io.numerals import is_missing, is_number, parse_number
from torchsponge.io.options import DEFAULT_MAX_BYTES, ReadOptions
from torchsponge.io.source import Source, container_kind, load_bytes, naming_errors
from torchsponge.io.table import Body, Row, find_column
from torchsponge.io.text import clean_name, fold, listing, quote, warn_of_twins, words

_TIME_WORDS = {"date", "dates", "time", "timestamp", "datetime", "day", "week", "month", "quarter"}
_TIME_WORDS |= {"year", "period", "datum", "fecha"}
# Also the names of stocks, so these count only above evenly spaced numbers.
_COUNTER_WORDS = {"", "t", "index", "id", "no", "step", "obs", "unnamed 0"}
_NAME_WORDS = {"ticker", "symbol", "name", "series", "asset", "station", "id", "code", "permno"}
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
        frame = _SeriesTable(layout, time, date_format).read(name, value)
    return frame if frame.index.dtype.kind == "O" else frame.sort_index(kind="stable")


def price_field(names: list[str]) -> str | None:
    """Of fields such as Open, Close and Volume, the one that stands for the price."""
    by_words = {" ".join(words(name)): name for name in names}
    return next((by_words[field] for field in _PRICE_FIELDS if field in by_words), None)


class _SeriesTable:
    def __init__(self, layout: Layout, time: str | int | None, date_format: str | None) -> None:
        self.layout, self.table, self.date_format = layout, layout.table, date_format
        self.has_header = self.table.header
        if self.has_header is None:
            self.has_header = _starts_with_header(layout)
        self.start = layout.top + self.has_header
        self.sample = self.table.head[self.start :]
        # Units, or the line that pandas gives to the name of the index.
        while self.has_header and len(self.sample) > 1 and self._is_part_of_header(self.sample[0]):
            self.start, self.sample = self.start + 1, self.sample[1:]
        if not self.sample:
            raise ValueError("there is a header, but no rows below it")
        header = layout.first.cells if self.has_header else layout.commented_header()
        if header and all(
            r.extent == len(header) + 1 and not is_number(r.cell(0)) for r in self.sample
        ):
            header = ["", *header]  # R names no column for its row labels.
        self.has_header = header is not None
        self.header = [clean_name(cell) for cell in header or [""] * len(layout.first.cells)]
        self.time = self._find_time() if time is None else self._column(time)
        self.time_parts = self._find_time_parts()

    def read(self, name: str | int | None, value: str | int | None) -> pd.DataFrame:
        key = self._find_name() if name is None else self._column(name)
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

    def _column(self, wanted: str | int) -> int:
        return find_column(wanted, self.header if self.has_header else None, len(self.header))

    def _cells(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.sample if not is_missing(row.cell(column))]

    def _is_part_of_header(self, row: Row) -> bool:
        if any(map(is_value, row.cells)):
            return False
        below = self.sample[-1].cell(0)
        return not row.cell(0) or looks_like_date(below) or set(words(row.cell(0))) <= _TIME_WORDS

    def _find_time(self) -> int | None:
        used = [i for i in range(len(self.header)) if self._cells(i) or self.header[i]]
        for i in used:
            cells = self._cells(i)
            if 2 * sum(map(looks_like_date, cells[:10])) > len(cells[:10]):
                return i
        named = [i for i in used if _TIME_WORDS & set(words(self.header[i]))]
        for i in named:
            # DAY is a stock and "Month return" a series, but neither counts up or down.
            if _is_ordered(self._cells(i)) or fold(self.header[i]) == "date":
                return i
        if not used:
            return None
        first, cells = used[0], self._cells(used[0])
        if 2 * sum(map(is_number, cells)) < len(cells) or self.date_format:
            return first
        if len(cells) < 2 or not _is_ordered(cells):
            return None
        if all(len(cell) == 8 and cell.isdecimal() and "01" <= cell[4:6] <= "12" for cell in cells):
            return first
        if not self.has_header:
            return first if len(cells) > 4 and _counts(cells) else None
        title = " ".join(words(self.header[first]))
        return first if not title or (title in _COUNTER_WORDS and _is_even(cells)) else None

    def _find_time_parts(self) -> dict[int, str]:
        """The columns that complete the time, each with the character that joins it on."""
        if self.time is None or self.time + 1 == len(self.header):
            return {}
        clock = self._cells(self.time + 1)
        if clock and all(re.match(r"\d\d?:\d\d", cell) for cell in clock):
            return {self.time + 1: " "}
        names = [fold(name) for name in self.header[self.time : self.time + 3]]
        count = 2 if names == ["year", "month", "day"] else int(names[:2] == ["year", "month"])
        return {self.time + 1 + i: "-" for i in range(count)}

    def _find_name(self) -> int | None:
        """A long table has few columns, one of which names the series."""
        if self.time is None or len(self.header) > 12:
            return None
        timing = (self.time, *self.time_parts)
        candidates = [i for i in range(len(self.header)) if i not in timing and self._cells(i)]
        text = [i for i in candidates if not any(map(is_value, self._cells(i)))]
        named = [i for i in candidates if _NAME_WORDS & set(words(self.header[i]))]
        times = [tuple(map(row.cell, timing)) for row in self.sample]
        repeats = len(set(times)) < len(times)
        for i in [i for i in named if i in text] + named + text:
            is_grouped = len(set(self._cells(i))) == 1
            if (repeats and not is_grouped and (i in text or i in named)) or (
                i in named and (i in text or is_grouped)
            ):
                return i
        return text[0] if len(text) == 1 and len(candidates) == 2 else None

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
            numbering = [i for i in chosen if " ".join(words(self.header[i])) in _COUNTER_WORDS]
            numbering = [i for i in numbering if self.time is not None and _counts(self._cells(i))]
            chosen = [i for i in chosen if i not in numbering]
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
        return others if value is None else [self._column(value)]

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
        column = numeric[0] if value is None else self._column(value)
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


def _starts_with_header(layout: Layout) -> bool:
    cells = layout.first.filled
    if looks_like_date(cells[0]) and not all(map(looks_like_date, cells)):
        return False
    names = [cell for cell in cells if not is_number(cell) and not is_missing(cell)]
    below = layout.below[len(layout.below) // 2].cells if layout.below else []
    if names == cells[:1] and below and not is_value(below[0]):
        return not set(words(cells[0])).isdisjoint(_TIME_WORDS)  # Or labels such as "day 1".
    if names:
        return not looks_like_date(cells[0]) or len(cells) > 1
    # Series may be numbered, as pandas does by default, under an empty corner.
    counts = any(cells == [str(i + base) for i in range(len(cells))] for base in (0, 1))
    has_corner = not layout.first.cell(0) and all(row.cell(0) for row in layout.below)
    return counts or (has_corner and all(map(str.isdecimal, cells)))


def _is_ordered(cells: list[str]) -> bool:
    try:
        steps = np.diff(np.array(cells, dtype=float))
    except ValueError:
        return not any(map(is_number, cells))
    return bool((steps >= 0).all() or (steps <= 0).all())


def _is_even(cells: list[str]) -> bool:
    steps = np.diff(np.array([parse_number(cell) for cell in cells], dtype=float))
    return bool(steps[0] and np.allclose(steps, steps[0]))


def _counts(cells: list[str]) -> bool:
    """Whether the cells are row numbers."""
    return cells[:1] in (["0"], ["1"]) and cells == [
        str(int(cells[0]) + i) for i in range(len(cells))
    ]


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
