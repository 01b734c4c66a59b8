"""The layout of a table of series: its header, its times, and the column that names series."""

import re

import numpy as np

from torchsponge.io.tables.dates import looks_like_date
from torchsponge.io.tables.layout import Layout, is_value
from torchsponge.io.tables.numerals import is_missing, is_number, parse_number
from torchsponge.io.tables.table import Row, find_column
from torchsponge.spelling import clean_name, fold, words

_TIME_WORDS = {"date", "dates", "time", "timestamp", "datetime", "day", "week", "month", "quarter"}
_TIME_WORDS |= {"year", "period", "datum", "fecha"}
# Also the names of stocks, so these count only above evenly spaced numbers.
_COUNTER_WORDS = {"", "t", "index", "id", "no", "step", "obs", "unnamed 0"}
_NAME_WORDS = {"ticker", "symbol", "name", "series", "asset", "station", "id", "code", "permno"}


class SeriesLayout:
    """What the first rows reveal. `time` is a column, or None if rows have no times."""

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
        self.time = self._find_time() if time is None else self.column(time)
        self.time_parts = self._find_time_parts()

    def holds_row_numbers(self, column: int) -> bool:
        is_named_so = " ".join(words(self.header[column])) in _COUNTER_WORDS
        return is_named_so and self.time is not None and _counts(self._cells(column))

    def column(self, wanted: str | int) -> int:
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

    def find_name(self) -> int | None:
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
