"""Where the rows of an edge list begin, and what its columns are called."""

import re
from dataclasses import dataclass

from torchsponge.diagnostics import warn
from torchsponge.graph.columns import SOURCE, TARGET, Choices, named_ends, names_a_weight, sign_of
from torchsponge.io.graphs.counts import count_line
from torchsponge.io.tables.layout import Layout, is_value
from torchsponge.io.tables.numerals import is_missing, is_number
from torchsponge.io.tables.table import Row
from torchsponge.support.spelling import fold, words


@dataclass(frozen=True)
class EdgeHeader:
    """The edges begin at row `start`. Columns before `left` hold only the numbers of the rows."""

    start: int
    width: int
    names: list[str] | None
    left: int = 0


def find_header(layout: Layout, choices: Choices) -> EdgeHeader:
    table, has_header = layout.table, layout.table.header
    corner = _pandas_corner(layout) if has_header is not False else None
    if has_header is None:
        wanted = choices.source, choices.target, choices.weight, choices.sign
        asked = {fold(name) for name in wanted if isinstance(name, str)}
        asked_by_name = any(fold(c) in asked and not c.isdecimal() for c in layout.first.cells)
        has_header = asked_by_name or corner is not None or _starts_with_header(layout)
    start = layout.start_below_header() if has_header else layout.top
    start = max(start, 1) if count_line(layout) else start
    rows = table.head[start:]
    if not rows:
        raise ValueError("there is a header, but no edges below it")
    names = layout.first.cells if has_header else layout.commented_header()
    if corner is not None and not any(corner):
        return EdgeHeader(start, len(layout.first.cells), None, left=int(len(corner) == 1))
    if names and not has_header and not named_ends(names):
        names = None  # Just a comment.
    if names and all(len(row.cells) == len(names) + 1 for row in rows) and _counts(rows):
        names = ["", *names]  # R names no column for its row numbers.
    if names:
        return EdgeHeader(start, len(names), names)
    _warn_of_column_numbers(layout)
    extents = sorted(row.extent for row in rows)
    return EdgeHeader(start, max(extents[len(rows) // 2], min(3, extents[-1])), None)


def _pandas_corner(layout: Layout) -> list[str] | None:
    """In a header that ends in pandas' own column names 0, 1, 2, the cells before those."""
    cells, below = layout.first.cells, layout.below
    if "0" not in cells or not below:
        return None
    corner = cells[: cells.index("0")]
    if cells[len(corner) :] != [str(i) for i in range(len(cells) - len(corner))]:
        return None
    if not corner:
        is_header = layout.table.header or not any(is_number(row.cell(0)) for row in below)
    elif not any(corner):
        is_header = True
    else:
        # As from Series.to_csv. It could be an edge of weight 0, were its ends seen again.
        names = [name for name in corner if name]
        is_header = (named_ends(names) is not None or names == names[:1] * 2) and not any(
            is_number(name) or name in row.cells or row.cell(len(corner)) == "0"
            for name in names
            for row in below
        )
    return corner if is_header else None


def _warn_of_column_numbers(layout: Layout) -> None:
    weights = [row.cell(2) for row in layout.below]
    is_odd = len(weights) > 2 and all(is_number(w) and w.strip("-+")[:1] in "01" for w in weights)
    if layout.table.header is None and layout.first.cells == ["0", "1", "2"] and is_odd:
        warn(
            f"{layout.table.unit} {layout.first.line} was read as an edge of weight 2. If it "
            "numbers the columns, as pandas does, set header=True"
        )


def _starts_with_header(layout: Layout) -> bool:
    first, below = layout.first, layout.below
    if any(map(is_value, first.filled)):
        return False
    if names_a_weight(first.filled[2:]) and all(sign_of(cell) is None for cell in first.filled):
        return True
    # A first edge with a mistyped weight is no header: its ends turn up again.
    if any(cell in row.cells for cell in first.filled[:2] for row in below):
        return False
    known = [set(words(cell)) for cell in first.filled]
    if any(a & SOURCE for a in known) and any(b & TARGET for b in known):
        return True
    is_title = [
        _is_title(cell, [row.cell(i) for row in below])
        for i, cell in enumerate(first.cells)
        if cell and 2 * sum(_is_datum(row.cell(i)) for row in below) > len(below)
    ]
    if is_title:
        return all(is_title)
    # No column holds values, so only its names can make this a header.
    third = [row.cell(2) for row in below]
    is_above_kinds = first.cell(2) not in third and len(set(third)) < len(third)
    is_above_kinds |= fold(first.cell(2)) in ("type", "kind", "label", "relation", "interaction")
    are_nodes = all(re.match(r"node|vertex|name|id", fold(cell)) for cell in first.filled[:2])
    return bool(named_ends(first.cells)) and (is_above_kinds or are_nodes)


def _is_datum(cell: str) -> bool:
    return is_value(cell) or sign_of(cell) is not None


def _is_title(cell: str, below: list[str]) -> bool:
    """A word for a sign, such as trust, is a title only above numbers."""
    if sign_of(cell) is None:
        return not is_missing(cell)
    return bool(words(cell)) and all(sign_of(other) is None for other in below)


def _counts(rows: list[Row]) -> bool:
    return [row.cell(0) for row in rows] == [str(i + 1) for i in range(len(rows))]
