"""The layout of a table of series: its header, its times, and the column that names series."""

import re

import numpy as np

from torchsponge.graph.columns import counts_rows
from torchsponge.io.series.dropping import Drops
from torchsponge.io.series.header import has_header
from torchsponge.io.series.vocabulary import (
    COUNTER_WORDS,
    ITEM_WORDS,
    NAME_WORDS,
    OBSERVATION_WORDS,
    TIME_WORDS,
    are_observations,
    numbers_the_rows,
)
from torchsponge.io.tables.dates import looks_like_date
from torchsponge.io.tables.layout import Layout, is_value
from torchsponge.io.tables.numerals import is_missing, is_number, parse_number
from torchsponge.io.tables.table import Row, find_column
from torchsponge.io.tables.votes import is_vote
from torchsponge.support.spelling import clean_name, fold, words
from torchsponge.support.suspects import MOST_CODES, WIDEST_LONG

_EDGE = 500
_ID = re.compile("[0-9]{1,18}")


class SeriesLayout:
    """What the first rows reveal. `time` is a column, or None if rows have no times."""

    def __init__(
        self,
        layout: Layout,
        time: str | int | None,
        name: str | int | None,
        date_format: str | None,
        drops: Drops,
    ) -> None:
        self.layout, self.table, self.date_format = layout, layout.table, date_format
        self.has_header = has_header(layout)
        self.start = layout.top + self.has_header
        self.sample = self.table.head[self.start :]
        # Units, or the line that pandas gives to the name of the index.
        while self.has_header and len(self.sample) > 1 and self._is_part_of_header(self.sample[0]):
            self.start, self.sample = self.start + 1, self.sample[1:]
        if not self.sample:
            raise ValueError("there is a header, but no rows below it")
        self.table.skipped["extra header row"] = self.start - layout.top - self.has_header
        header = layout.first.cells if self.has_header else layout.commented_header()
        if header and all(
            r.extent == len(header) + 1 and not is_number(r.cell(0)) for r in self.sample
        ):
            header = ["", *header]  # R names no column for its row labels.
        self.has_header = header is not None
        self.header = [clean_name(cell) for cell in header or [""] * len(layout.first.cells)]
        self.dropped = drops.columns(self.header)
        self.name = None if name is None else self.column(name)
        self.has_ids = self._is_told_by_votes = False
        self.time = self._find_time() if time is None else self.column(time)
        self.time_parts = self._find_time_parts()

    def holds_row_numbers(self, column: int) -> bool:
        is_named_so = self.time is not None and numbers_the_rows(self.header[column])
        return is_named_so and counts_rows(self._cells(column))

    def column(self, wanted: str | int) -> int:
        return find_column(wanted, self.header if self.has_header else None, len(self.header))

    def _cells(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.sample if not is_missing(row.cell(column))]

    def _is_part_of_header(self, row: Row) -> bool:
        if any(map(is_value, row.cells)) or any(map(is_vote, row.cells[1:])):
            return False
        below = self.sample[-1].cell(0)
        return not row.cell(0) or looks_like_date(below) or set(words(row.cell(0))) <= TIME_WORDS

    def _find_time(self) -> int | None:
        columns = [i for i in range(len(self.header)) if i != self.name and i not in self.dropped]
        used = [i for i in columns if self.header[i] or self._cells(i)]
        # In a very wide table, times stand near an edge.
        for i in used if len(used) <= 2 * _EDGE else used[:_EDGE] + used[-_EDGE:]:
            cells = self._cells(i)
            if 2 * sum(map(looks_like_date, cells[:10])) > len(cells[:10]):
                return i
        named = [i for i in used if TIME_WORDS & set(words(self.header[i]))]
        for i in named:
            # DAY is a stock and "Month return" a series, but neither counts up or down.
            if _is_ordered(self._cells(i)) or fold(self.header[i]) == "date":
                return i
        if not used:
            return None
        if (occasion := self._find_occasion(used)) is not None:
            return occasion
        first, cells = used[0], self._cells(used[0])
        are_votes = 2 * sum(map(is_vote, cells)) > len(cells)
        if (2 * sum(map(is_number, cells)) < len(cells) and not are_votes) or self.date_format:
            return first
        if self._labels_the_rows(first, cells):
            # Other such numbers may be days or seconds, as a spreadsheet or Unix counts them.
            self.has_ids = not set(words(self.header[first])) <= {"t", "index", "unnamed", "0"}
            return first
        if len(cells) < 2 or not _is_ordered(cells) or any(map(is_vote, cells)):
            return None
        if all(len(cell) == 8 and cell.isdecimal() and "01" <= cell[4:6] <= "12" for cell in cells):
            return first
        if not self.has_header:
            return first if len(cells) > 4 and counts_rows(cells) else None
        title = self.header[first]
        return first if not title or (fold(title) in COUNTER_WORDS and _is_even(cells)) else None

    def _find_occasion(self, columns: list[int]) -> int | None:
        """In a long table, the column of bills, samples or the like, wherever it stands."""
        labels = [i for i in columns if not all(map(is_vote, self._cells(i)))]
        if not self.has_header or not 2 <= len(columns) - (self.name is None) < WIDEST_LONG:
            return None
        # The last column holds the values, though it may be called vote.
        for i in (i for i in labels if i != columns[-1]):
            title, cells = self.header[i], self._cells(i)
            # Beside votes in words, a column of numbers can only say what was voted on.
            is_voted_on = columns[-1] not in labels and all(map(_ID.fullmatch, cells))
            is_voted_on &= not self._is_titled_as_name(i)
            is_named = not OBSERVATION_WORDS.isdisjoint(words(title))
            is_named &= all(_ID.fullmatch(cell) or not is_number(cell) for cell in cells)
            is_named |= not any(map(is_number, cells)) and are_observations("", cells)
            others = [
                j for j in (self.name, *labels) if j is not None and j not in (i, columns[-1])
            ]
            if cells and (is_named or is_voted_on) and any(self._is_long_key(i, j) for j in others):
                self._is_told_by_votes = not is_named
                return i
        return None

    def _is_long_key(self, time: int, name: int) -> bool:
        """Whether the two columns tell the rows apart together, and one of them repeats."""
        keys = [(row.cell(time), row.cell(name)) for row in self.sample]
        times, names = (set(part) for part in zip(*keys, strict=True))
        is_name = self._holds_names(name) or self._is_titled_as_name(name)
        return is_name and len(set(keys)) == len(keys) >= 2 * min(len(times), len(names))

    def _is_titled_as_name(self, column: int) -> bool:
        return not (NAME_WORDS | ITEM_WORDS).isdisjoint(words(self.header[column]))

    def _labels_the_rows(self, column: int, cells: list[str]) -> bool:
        """Whole numbers that are each used once: under a title such as vote, or beside codes."""
        if not all(map(_ID.fullmatch, cells)) or not len(set(cells)) == len(self.sample) > 1:
            return False
        title = self.header[column]
        if title and numbers_the_rows(title) and (len(title) > 2 or _is_ordered(cells)):
            return True
        others = [cell for row in self.sample for cell in row.cells[column + 1 : column + 50]]
        codes = set(others)
        is_coded = len(codes) <= min(MOST_CODES, len(others) / 3)
        return is_coded and 2 * len(codes.intersection(cells)) < len(cells)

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

    def _holds_names(self, column: int) -> bool:
        cells = self._cells(column)
        is_titled = bool(NAME_WORDS & set(words(self.header[column])))
        return not any(map(is_value, cells)) and (is_titled or not all(map(is_vote, cells)))

    def find_name(self) -> int | None:
        """A long table has few columns, one of which names the series."""
        if self.time is None or len(self.header) > WIDEST_LONG:
            return None
        timing = (self.time, *self.time_parts)
        taken = {*timing, *self.dropped}
        candidates = [i for i in range(len(self.header)) if i not in taken and self._cells(i)]
        text = [i for i in candidates if self._holds_names(i)]
        named = [i for i in candidates if NAME_WORDS & set(words(self.header[i]))]
        times = [tuple(map(row.cell, timing)) for row in self.sample]
        repeats = len(set(times)) < len(times)
        ranked = [i for i in named if i in text] + named + text
        # A column such as party leaves several rows for one time.
        items = [i for i in candidates[:-1] if repeats and self._is_titled_as_name(i)]
        if keys := [i for i in ranked + items if repeats and self._is_long_key(self.time, i)]:
            # Where no title told the occasion, none is trusted here, and a name precedes its code.
            return min(keys) if self._is_told_by_votes else keys[0]
        for i in ranked:
            is_grouped = len(set(self._cells(i))) == 1
            if (repeats and not is_grouped and (i in text or i in named)) or (
                i in named and (i in text or is_grouped)
            ):
                return i
        return text[0] if len(text) == 1 and len(candidates) == 2 else None


def _is_ordered(cells: list[str]) -> bool:
    try:
        steps = np.diff(np.array(cells, dtype=float))
    except ValueError:
        return not any(map(is_number, cells))
    return bool((steps >= 0).all() or (steps <= 0).all())


def _is_even(cells: list[str]) -> bool:
    steps = np.diff(np.array([parse_number(cell) for cell in cells], dtype=float))
    return bool(steps[0] and np.allclose(steps, steps[0]))
