"""Where a table begins, below any titles, and what its first row looks like."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from torchsponge.diagnostics import warn
from torchsponge.io.options import ReadOptions
from torchsponge.io.tables.binary import FrameTable, SheetTable, read_parquet
from torchsponge.io.tables.dates import looks_like_date
from torchsponge.io.tables.delimited import WHITESPACE, TextTable, split_line
from torchsponge.io.tables.numerals import is_missing, is_number
from torchsponge.io.tables.sections import only_the_table
from torchsponge.io.tables.source import container_kind
from torchsponge.io.tables.table import Row, Table
from torchsponge.io.tables.text import to_utf8
from torchsponge.support.spelling import quote


@dataclass
class Layout:
    """`first` is the header if there is one; that is for the reader of each layout to say."""

    table: Table
    top: int

    @property
    def first(self) -> Row:
        return self.table.head[self.top]

    @property
    def below(self) -> list[Row]:
        return self.table.head[self.top + 1 :]

    def start_below_header(self) -> int:
        """Skip the rows of units or rules that belong to the header: no value, and no label."""
        start = self.top + 1
        for position, row in enumerate(self.below[:2]):
            is_rule = all(re.fullmatch(r"[-:=]+", cell) for cell in row.filled)
            later = {cell for other in self.below[position + 1 :] for cell in other.cells[:5]}
            is_data = row.cell(0) or any(is_value(cell) or cell in later for cell in row.filled)
            if not is_rule and (is_data or len(row.filled) >= len(self.first.filled) > 2):
                break
            start += 1
        self.table.skipped["extra header row"] = start - self.top - 1
        return start

    def commented_header(self) -> list[str] | None:
        """The column names of a last comment such as `# source,target,sign`."""
        table = self.table
        if not isinstance(table, TextTable) or not table.comments or table.header is False:
            return None
        names = split_line(table.comments[-1].lstrip("#% ")[:100_000], table.delimiter)
        fits = len(names) == len(self.first.cells) and not any(map(is_value, names))
        return names if fits and (table.delimiter != WHITESPACE or len(names) > 2) else None


def open_table(data: bytes, options: ReadOptions, names: Collection[str] = ()) -> Table:
    """A line that starts with one of `names` is no comment, whatever its first character."""
    kind = container_kind(data)
    if kind == "xlsx":
        return SheetTable(data, options)
    if kind == "parquet":
        return FrameTable(read_parquet(data, options), options)
    if kind is not None:
        raise ValueError(f"expected a table as text, xlsx or Parquet, found .{kind} data")
    text = only_the_table(to_utf8(data, options.encoding), options)
    return TextTable(text, options, names=names)


def is_value(cell: str) -> bool:
    return is_number(cell) or looks_like_date(cell)


def find_layout(table: Table) -> Layout:
    rows = table.head
    if not rows:
        raise ValueError("the file holds no data")
    if table.header is not None and (table.options.skip_rows or rows[0].line == 0):
        return Layout(table, 0)
    top = _worded_header(rows) if table.header is not False else None
    if top is None:
        top = 0
        while top + 1 < len(rows) and _is_title(rows[top], rows[top + 1 :]):
            if len(rows[top].filled) > 1:
                text = quote(" ".join(rows[top].filled))
                warn(f"{table.unit} {rows[top].line}, {text}, was taken for a title and skipped")
            top += 1
    table.skipped["title row"] = top
    return Layout(table, top)


def _worded_header(rows: list[Row]) -> int | None:
    """Find a full row of words that has values below it, and only narrower rows or words above."""
    sizes = [len(row.filled) for row in rows]
    worded = [not any(map(is_value, row.cells[:2000])) for row in rows]
    if 2 * sum(worded[len(rows) // 2 :]) > len(rows) - len(rows) // 2:
        return None  # The data are words too.
    full = max(2, sorted(sizes)[len(rows) // 2] - 1)
    widest = max(len(row.cells) for row in rows[len(rows) // 2 :])
    candidates = [
        i
        for i in range(len(rows) - 1)
        if worded[i]
        and not all(map(is_missing, rows[i].cells[1:]))
        and full <= sizes[i] <= widest
        and all(sizes[j] < sizes[i] or worded[j] for j in range(i))
        # A few numbers above a wide header are its counts, as in GCT files.
        and not any(3 * sizes[j] > sizes[i] and _is_data(rows[j], rows[i + 1 :]) for j in range(i))
    ]
    # Rows of groups or units repeat themselves. Of equals the first wins, as a later one may be
    # a faulty row of data.
    return max(candidates, key=lambda i: len(set(rows[i].filled)), default=None)


def _is_title(row: Row, below: list[Row]) -> bool:
    if _is_data(row, below):
        return False
    usual = below[len(below) // 2]
    if len(row.filled) == 1:
        return len(usual.filled) > 1 or len(usual.cells) > 1
    is_short = len(row.cells) < len(usual.cells) - 1 or 2 * len(row.filled) <= len(usual.filled)
    return is_short or row.filled[0].startswith(("#", "%")) and len(row.cells) != len(usual.cells)


def _is_data(row: Row, below: list[Row]) -> bool:
    """Whether a row starts as the data do, so that skipping it would hide a fault."""
    first = row.filled[0]
    if is_value(first):
        return len(row.filled) > 1 or is_number(first)
    return any(first in other.cells[:2] for other in below)
