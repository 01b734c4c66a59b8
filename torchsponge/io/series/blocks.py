"""Files with several tables one below another, as the Fama-French data library has."""

from collections.abc import Iterator
from itertools import islice, takewhile

from torchsponge.io.tables.layout import find_layout, is_value
from torchsponge.io.tables.numerals import is_missing
from torchsponge.io.tables.table import EditedTable, Row, Table
from torchsponge.io.tables.votes import is_vote


def first_block(table: Table) -> tuple[Table, int] | None:
    """The rows above a second header and its titles, if there is one, and the header's line."""
    layout = find_layout(table)
    last = None  # the last row of data
    for row in islice(table.rows(), layout.top + 1, None):
        cells = row.filled[:50]
        has_values = any(is_value(cell) or is_vote(cell) for cell in cells[1:])
        is_worded = len(cells) > 1 and not has_values and not all(map(is_missing, cells[1:]))
        # A header stands apart, unlike a faulty row.
        if last and (row.cells == layout.first.cells or (is_worded and row.line > last.line + 1)):
            end = last.line

            def cut(rows: Iterator[Row], end: int = end) -> Iterator[Row]:
                return takewhile(lambda each: each.line <= end, rows)

            return EditedTable(table, cut), row.line
        last = row if has_values else last
    return None
