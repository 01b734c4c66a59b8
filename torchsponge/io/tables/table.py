"""Rows of cells from any kind of file, each of which remembers its line."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from torchsponge.io.options import ReadOptions
from torchsponge.io.tables.numerals import AmbiguousNumber, detect_decimal, is_missing, parse_number
from torchsponge.support.spelling import fold, listing, quote, trim

HEAD_ROWS = 60


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def extent(self) -> int:
        """The number of cells, not counting empty ones at the end."""
        return next((i for i in range(len(self.cells), 0, -1) if self.cells[i - 1]), 0)


class Table:
    """A source of rows. Its `head` is enough to tell the layout; `body` then reads it all."""

    unit = "line"
    usual_decimal = "."

    def __init__(self, options: ReadOptions) -> None:
        self.options = options
        self.header = options.header
        self.comments: list[str] = []
        # How many rows of each kind were no data.
        self.skipped: dict[str, int] = {"top row": options.skip_rows}

    def rows(self) -> Iterator[Row]:
        """Yield the rows that hold anything, with trimmed cells."""
        raise NotImplementedError

    @cached_property
    def head(self) -> list[Row]:
        return list(islice(self.rows(), HEAD_ROWS))

    def body(
        self,
        start: int,
        *,
        width: int,
        required: int | None = None,
        labels: Collection[int] = (),
        missing: bool = False,
        packed: bool = False,
    ) -> "Body":
        """Read `width` columns from row `start` on. A row needs at least `required` cells.

        The columns in `labels` keep their spelling. With `missing`, words such as NA are gaps,
        and a line of prose is a row of gaps, for the caller to judge. With `packed`, labels may
        come as UTF-8 bytes of one width, which are much quicker to number than strings.
        """
        columns = self._read_quickly(start, width, labels, missing, packed)
        if columns is None:
            columns = self._read_by_row(start, width, required or width, missing)
        return Body(self, start, columns, missing)

    def error(self, row: Row, problem: str) -> ValueError:
        return ValueError(f"{self.unit} {row.line}: {problem}")

    def _read_quickly(
        self, start: int, width: int, labels: Collection[int], missing: bool, packed: bool
    ) -> list[np.ndarray] | None:
        return None

    def _read_by_row(self, start: int, width: int, required: int, notes: bool) -> list[np.ndarray]:
        cells: list[str] = []
        for row in islice(self.rows(), start, None):
            if len(row.cells) != width:
                if not (notes and len(row.cells) == 1 and row.cells[0][0].isalpha()):
                    self.check_length(row, width, required)
                self.options.require_room(8 * len(cells), "the table has very many empty cells")
            cells += row.cells[:width] + [""] * (width - len(row.cells))
        return list(np.array(cells, dtype=object).reshape(-1, width).T)

    def check_length(self, row: Row, width: int, required: int) -> None:
        if row.extent > width or len(row.cells) < required:
            remedy = "Mend or remove the row"
            if row.extent > width:
                remedy = "Quote any name or number that contains the delimiter"
            raise self.error(
                row,
                f"expected {width} fields, found {row.extent} in {quote(' | '.join(row.cells))}. "
                + remedy,
            )


class EditedTable(Table):
    """Another table's rows, after an `edit`."""

    def __init__(self, table: Table, edit: Callable[[Iterator[Row]], Iterator[Row]]) -> None:
        super().__init__(table.options)
        self.unit, self.usual_decimal = table.unit, table.usual_decimal
        self.header, self.skipped = table.header, table.skipped
        self._table, self._edit = table, edit

    def rows(self) -> Iterator[Row]:
        return self._edit(self._table.rows())


@dataclass
class Body:
    """The data below the header. A column holds text, or numbers that needed no care."""

    table: Table
    start: int
    columns: list[np.ndarray]
    missing: bool

    def __len__(self) -> int:
        return len(self.columns[0])

    def row(self, position: int) -> Row:
        """Find a row again. Only messages need this, so nothing is stored for it."""
        return next(islice(self.table.rows(), self.start + position, None))

    def error(self, position: int | np.integer, problem: str) -> ValueError:
        return self.table.error(self.row(int(position)), problem)

    def texts(self, column: int) -> list[str]:
        return [trim(str(cell)) for cell in self.columns[column].tolist()]

    def truncate(self, length: int) -> None:
        self.table.skipped["closing row"] = len(self) - length
        self.columns = [column[:length] for column in self.columns]

    def numbers(
        self, chosen: Sequence[int], describe: Callable[[int], str], remedy: str = ""
    ) -> np.ndarray:
        """Parse columns into float64 [rows, len(chosen)], with NaN for an empty cell."""
        first = self.columns[chosen[0]] if len(chosen) == 1 else None
        if first is not None and first.dtype == np.float64 and not np.isinf(first).any():
            return first[:, None]
        values = np.empty((len(self), len(chosen)), order="F")
        bad = np.zeros(values.shape, dtype=bool, order="F")
        text = [i for i, column in enumerate(chosen) if self.columns[column].dtype == object]
        for i in set(range(len(chosen))).difference(text):
            values[:, i] = self.columns[chosen[i]]
        if text:
            cells = np.stack([self.columns[chosen[i]] for i in text], axis=1)
            values[:, text], bad[:, text] = self._parse(cells)
        bad |= np.isinf(values)
        if bad.any():
            position, i = np.argwhere(bad)[0]
            row = self.row(position)
            raise self.table.error(
                row,
                f"{describe(chosen[i])} is {quote(row.cell(chosen[i]))}, not a finite number"
                + self._advice(row.cell(chosen[i]), remedy),
            )
        return values

    def _parse(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        codes, distinct = pd.factorize(cells.ravel())
        codes = codes.reshape(cells.shape)
        try:
            decimal = self.table.options.decimal
            decimal = decimal or detect_decimal(distinct, self.table.usual_decimal)
        except AmbiguousNumber as doubt:
            raise self.error(np.argwhere(cells == doubt.cell)[0, 0], str(doubt)) from None
        parsed = np.array([parse_number(cell, decimal) for cell in distinct], dtype=float)
        bad = np.isnan(parsed)
        bad[bad] = [not (is_missing(c) if self.missing else not trim(c)) for c in distinct[bad]]
        return parsed[codes], bad[codes]

    @staticmethod
    def _advice(cell: str, remedy: str) -> str:
        if any(parse_number(cell, decimal) is not None for decimal in ".,"):
            return ' with the decimal mark of the others. Use one mark, or set decimal="," or "."'
        return f". Mend or remove it{remedy}"


def find_column(wanted: str | int, header: Sequence[str] | None, width: int) -> int:
    """Find a column by its name, in any letter case, or by its number, counted from 1."""
    if isinstance(wanted, str):
        for key in (trim, fold):
            found = [i for i, name in enumerate(header or ()) if key(name) == key(wanted)]
            if len(found) == 1:
                return found[0]
    if str(wanted).isdecimal() and 1 <= int(wanted) <= width:
        return int(wanted) - 1
    names = f"one of {listing(header)}, or " if header else ""
    raise ValueError(f"no single column is {wanted!r}; give {names}a number from 1 to {width}")
