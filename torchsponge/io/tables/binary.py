"""Tables from Excel workbooks and Parquet files."""

import datetime
import io
import re
import warnings
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from torchsponge.diagnostics import require, warn
from torchsponge.io.options import ReadOptions
from torchsponge.io.tables.table import Row, Table
from torchsponge.support.spelling import fold, listing, quote, trim

_EXCEL_ROWS = 1 << 20
_BYTES_PER_CELL = 16


class SheetTable(Table):
    """One sheet of a workbook. Formulas give the value that was last saved."""

    unit = "row"

    def __init__(self, data: bytes, options: ReadOptions) -> None:
        super().__init__(options)
        sheets = _read_sheets(data, options)
        # A sheet of notes has fewer than two rows with two cells.
        tables = [name for name, rows in sheets.items() if sum(r.extent > 1 for r in rows) > 1]
        name = max(tables or sheets, key=lambda name: _count_numbers(sheets[name]) > 2)
        if len(tables) > 1:
            warn(f"read sheet {quote(name)} of {listing(tables)}; choose another with sheet=NAME")
        # A sheet has no short rows, only empty cells.
        width = max((row.extent for row in sheets[name]), default=0)
        area = width * len(sheets[name])
        options.require_room(area * _BYTES_PER_CELL, f"the sheet spans {area:,} cells")
        self._rows = [Row(line, (cells + [""] * width)[:width]) for line, cells in sheets[name]]

    def rows(self) -> Iterator[Row]:
        return iter(self._rows)


class FrameTable(Table):
    """A DataFrame, with its column names as the first row, and any index as the first columns."""

    unit = "row"

    def __init__(self, frame: pd.DataFrame, options: ReadOptions, *, header: bool = True) -> None:
        super().__init__(options)
        if isinstance(frame.columns, pd.MultiIndex):
            frame = frame.set_axis(list(map(str, frame.columns)), axis=1)
        if not isinstance(frame.index, pd.RangeIndex):
            names = [name or "" for name in frame.index.names]
            frame = frame.reset_index(names=names, allow_duplicates=True)
        self.frame = frame
        self.header = header

    def rows(self) -> Iterator[Row]:
        if self.header:
            yield Row(0, [_spell(name) for name in self.frame.columns])
        for number, values in enumerate(self.frame.itertuples(index=False, name=None), 1):
            yield Row(number, [_spell(value) for value in values])

    def _read_quickly(
        self, start: int, width: int, labels: Collection[int], missing: bool, packed: bool
    ) -> list[np.ndarray]:
        columns = []
        for i in range(width):
            column = self.frame.iloc[start - bool(self.header) :, i]
            values = column.to_numpy()
            if values.dtype.kind not in ("i" if i in labels else "iuf"):
                codes, distinct = pd.factorize(column)
                values = np.array([*map(_spell, distinct), ""], dtype=object)[codes]
            columns.append(values)
        return columns


def read_parquet(data: bytes, options: ReadOptions) -> pd.DataFrame:
    parquet = require("pyarrow.parquet", package="pyarrow", purpose="Reading Parquet")
    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        rows, columns = file.metadata.num_rows, file.metadata.num_columns
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        size = max(8 * rows * columns, sum(group.total_byte_size for group in groups))
        frame = file.read().to_pandas() if size <= options.max_bytes else None
    except Exception as error:  # pyarrow reports damage with many kinds of exception.
        raise ValueError(f"the Parquet file is damaged ({error})") from error
    options.require_room(size, f"it expands to {rows:,} rows of {columns:,} columns")
    assert frame is not None
    return frame


def _read_sheets(data: bytes, options: ReadOptions) -> dict[str, list[Row]]:
    import openpyxl

    sheets: dict[str, list[Row]] = {}
    cells = 0
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which don't matter here.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                if options.sheet is not None and fold(sheet.title) != fold(options.sheet):
                    continue
                sheet.reset_dimensions()  # The declared size is often wrong.
                rows = sheets[sheet.title] = []
                for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
                    cells += len(values)
                    if number > _EXCEL_ROWS:
                        raise ValueError("a row lies beyond the last that Excel has")
                    if cells * _BYTES_PER_CELL > options.max_bytes:
                        break
                    row = Row(number, [_spell(value) for value in values])
                    if number > options.skip_rows and any(row.cells):
                        rows.append(row)
    except Exception as error:  # openpyxl lets the errors of its XML and zip layers through.
        raise ValueError(f"the workbook is damaged ({error})") from error
    options.require_room(cells * _BYTES_PER_CELL, f"the workbook spans {cells:,} cells or more")
    if not sheets:
        raise ValueError(f"no sheet is {options.sheet!r}; there are {listing(book.sheetnames)}")
    return sheets


def _count_numbers(rows: list[Row]) -> int:
    return sum(bool(re.match(r"-?\d", cell)) for row in rows[:100] for cell in row.cells)


def _spell(value: Any) -> str:
    """Write a typed cell as text that reads back without doubt."""
    if isinstance(value, str):
        return trim(value)
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, float | np.floating):
        text = "" if np.isnan(value) else repr(float(value)).removesuffix(".0")
        # A fourth decimal keeps 1.234 from passing for a thousand and more.
        return text + "0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text
    return str(value)
