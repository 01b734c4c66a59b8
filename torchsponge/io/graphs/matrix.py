"""Square matrices in a table, with names on both sides, on one, or on none."""

from collections import Counter
from dataclasses import replace

import numpy as np

from torchsponge.diagnostics import warn
from torchsponge.graph.columns import named_ends, names_a_weight, without_stars
from torchsponge.io.graphs.edges import ReadEdges
from torchsponge.io.tables.layout import Layout
from torchsponge.io.tables.numerals import is_missing, is_number, parse_number
from torchsponge.io.tables.table import HEAD_ROWS, Body, Row
from torchsponge.support.spelling import clean_name, fold, listing, parse_id, quote, respell_ids
from torchsponge.support.suspects import STARS, ends_in_totals, is_total

# Up to this width, a square of numbers could as well be a very short edge list.
_EDGE_LIST_WIDTH = 4
_SIGNS = {"+": "1", "-": "-1", "−": "-1"}


def read_matrix(layout: Layout, *, insist: bool) -> ReadEdges | None:
    """Read the table as a matrix. Unless told to `insist`, return None if it isn't like one."""
    if not insist and _is_indexed_edge_list(layout):
        return None
    if (
        layout.table.header is not False
        and not _has_bare_diagonal(layout)
        and (found := _find_labels(layout))
    ):
        return _read_labelled(layout, *found)
    return _read_by_position(layout, insist)


def _is_indexed_edge_list(layout: Layout) -> bool:
    """pandas numbers the rows and columns of an edge list too, but then they are no square."""
    numbers = layout.first.cells[1:]
    is_numbered = layout.first.cells == ["", *map(str, range(len(numbers)))]
    return is_numbered and len(numbers) <= _EDGE_LIST_WIDTH and len(layout.below) > len(numbers)


def _has_bare_diagonal(layout: Layout) -> bool:
    """Without names, and with no number in its corner, a symmetric matrix seems to name itself."""
    rows = layout.table.head[layout.top :]
    fillers = [_is_filler(row.cell(i)) for i, row in enumerate(rows)]
    if not fillers[0] or 2 * sum(fillers) <= len(rows):
        return False
    cells = [cell for cell in layout.first.cells[1:50] if not is_missing(cell)]
    are_ids = all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells) > 0
    return layout.table.header is None and all(map(is_number, cells)) and not are_ids


def _is_filler(cell: str) -> bool:
    return is_missing(cell) or fold(cell).lstrip("+-") in ("inf", "infinity")


def _find_labels(layout: Layout) -> tuple[list[str], int] | None:
    """Find the column whose cells are the header's names, and return the header with it."""
    header = layout.first.cells
    rows = layout.table.head[layout.start_below_header() :]
    if len(rows) < 2:
        return None
    if all(len(row.cells) == len(header) + 1 for row in rows) and header[-1] and header[0]:
        header = ["", *header]  # R and DataFrame.to_string leave out the corner.
    leftmost = min(
        next(i for i, cell in enumerate(row.cells) if cell) for row in rows if row.filled
    )
    for column in dict.fromkeys([leftmost, max(row.extent for row in rows) - 1]):
        labels = [_key(row.cell(column)) for row in rows]
        if column >= len(header) or is_number(header[column]):
            continue
        matched = set(labels) & {_key(name) for i, name in enumerate(header) if i != column} - {""}
        others = [cell for row in rows for i, cell in enumerate(row.cells[:50]) if i != column]
        if 2 * len(matched) > len(labels) and _mostly_numbers(others):
            return header, column
    return None


def _read_labelled(layout: Layout, header: list[str], label_column: int) -> ReadEdges:
    start = layout.start_below_header()
    lengths = [len(row.cells) for row in layout.table.head[start:]]
    required = 1 if (np.diff(lengths) == 1).all() else None  # A lower triangle has short rows.
    body = layout.table.body(start, width=len(header), required=required, labels=[label_column])
    names = [clean_name(name) for name in body.texts(label_column)]
    titles = [clean_name(name) if i != label_column else "" for i, name in enumerate(header)]
    if is_total(names[-1]) and fold(names[-1]) not in map(fold, titles):
        warn(f"the last row, {quote(names.pop())}, is no node and was skipped")
        body.truncate(len(names))
    _require_distinct(names, "rows")
    if not set(map(_key, titles)) >= set(map(_key, names)):
        body, names, titles = _untrimmed(body, names, titles)
    key = clean_name if set(names) <= set(titles) else _key
    _require_distinct([key(title) for title in titles if title], "columns")
    place = {key(title): i for i, title in enumerate(titles) if title}
    for position, name in enumerate(names):
        if key(name) not in place:
            problem = f"no column is named {quote(name)}; rows and columns need the same names"
            raise body.error(position, problem)
    chosen = [place[key(name)] for name in names]
    for i in sorted(set(range(len(titles))) - {label_column, *chosen}):
        cells = [cell for cell in body.texts(i) if cell not in ("", "nan")]
        if cells and _mostly_numbers(cells) and not is_total(titles[i]):
            raise ValueError(f"column {i + 1}, {quote(titles[i])}, has no row of that name")
        if cells or titles[i]:
            warn(f"column {i + 1}, {quote(titles[i])}, has no row of that name and was skipped")
    return _to_edges(body, chosen, respell_ids(names) or names)


def _untrimmed(
    body: Body, names: list[str], titles: list[str]
) -> tuple[Body, list[str], list[str]]:
    """A triangle may lack the column that would hold only the diagonal, and that row too."""
    named = [title for title in titles if title]
    row_keys, column_keys = list(map(_key, names)), list(map(_key, named))
    for kept, tip, title in (row_keys[:-1], 0, names[-1]), (row_keys[1:], len(names) - 1, names[0]):
        if kept == column_keys and sum(not is_missing(c) for c in body.row(tip).cells) <= 2:
            columns = [*body.columns, np.full(len(names), np.nan)]
            return replace(body, columns=columns), names, [*titles, title]
    if row_keys[:-1] == column_keys[1:]:
        place, row, title = 0, named[0], names[-1]
    elif row_keys[1:] == column_keys[:-1]:
        place, row, title = len(names), named[-1], names[0]
    else:
        return body, names, titles
    columns = [
        np.insert(c, place, "") if c.dtype == object else np.insert(c * 1.0, place, np.nan)
        for c in body.columns
    ]
    body = replace(
        body, columns=[*columns, np.full(len(names) + 1, np.nan)], start=body.start - (not place)
    )
    return body, [*names[:place], row, *names[place:]], [*titles, title]


def _read_by_position(layout: Layout, insist: bool) -> ReadEdges | None:
    table, first = layout.table, layout.first
    rows = table.head[layout.top :]
    width = max(row.extent for row in rows)
    used = [i for i in range(width) if any(row.cell(i) for row in rows)]
    left = used[0] if used else 0
    has_header = table.header if table.header is not None else _starts_with_header(layout, left)
    start = layout.start_below_header() if has_header else layout.top
    rows = table.head[start:]
    has_labels = not _mostly_numbers([row.cell(left) for row in rows]) or (
        has_header and not first.cell(left)
    )
    chosen = list(range(left + has_labels, width))
    if not insist and not _is_like_matrix(layout, rows, chosen, has_header, has_labels):
        return None
    body = table.body(start, width=width, labels=[left] if has_labels else [])
    if len(body) != len(chosen):
        raise ValueError(
            f"a matrix must be square, but this has {len(body)} rows and {len(chosen)} columns of "
            "numbers. Time series are read by read_series; for an edge list, set source=COLUMN, "
            "target=COLUMN and weight=COLUMN"
        )
    header = [first.cell(i) for i in chosen] if has_header else layout.commented_header()
    names = body.texts(left) if has_labels else header
    if names is not None:
        names = [clean_name(name) for name in names]
        _require_distinct(names, "nodes")
    edges = _to_edges(body, chosen, names)
    if has_labels and has_header and names and header:
        values = body.numbers(chosen, str)
        problem = f"the rows are {listing(names)} but the columns are {listing(header)}"
        if not insist and not np.allclose(values, values.T, equal_nan=True):
            raise ValueError(f'{problem}. To pair them in order, set format="matrix"')
        warn(f"{problem}; they were paired in order")
    return edges


def _starts_with_header(layout: Layout, left: int) -> bool:
    cells = layout.first.cells[left : layout.first.extent]
    if not any(map(is_number, cells)):
        return not all(map(_is_filler, cells))
    # Numbered columns, as pandas writes them, make one row more than a square has.
    counts = any(cells == [str(i + base) for i in range(len(cells))] for base in (0, 1))
    is_long = len(layout.table.head) == HEAD_ROWS
    return counts and (len(layout.below) == len(cells) or is_long)


def _is_like_matrix(
    layout: Layout, rows: list[Row], chosen: list[int], has_header: bool, has_labels: bool
) -> bool:
    size = len(chosen)
    is_square = len(rows) == size or (len(layout.table.head) == HEAD_ROWS and size >= len(rows))
    cells = [[row.cell(i) for i in chosen[:50]] for row in rows]
    if not is_square or size < 2 or not all(map(_mostly_numbers, zip(*cells, strict=True))):
        return False
    header = layout.first.cells if has_header else []
    if named_ends(header) and (size <= _EDGE_LIST_WIDTH or names_a_weight(header)):
        return _is_symmetric(cells)
    diagonal = {row[i] for i, row in enumerate(cells[:50])}
    if _has_bare_diagonal(layout):
        return True
    if size > _EDGE_LIST_WIDTH or (has_labels and not has_header):
        return True
    if len(diagonal) == 1 and _is_symmetric(cells):
        return True
    ends = [parse_number(cell) for row in cells for cell in row[:2]]
    if any(end is None or end < 0 or not end.is_integer() for end in ends):
        return True
    if diagonal == {"0"} or (len(diagonal) == 1 and any(row[0] == row[1] for row in cells)):
        raise ValueError(
            f"this could be a {size} x {size} matrix or a list of {size} edges; "
            'say which with format="matrix" or format="edges"'
        )
    return False


def _key(name: str) -> str:
    """What must agree for a row and a column to be one node."""
    number = parse_id(clean_name(name))
    return fold(name) if number is None else str(number)


def _is_symmetric(cells: list[list[str]]) -> bool:
    size = min(len(cells), len(cells[0]))
    pairs = ((cells[i][j], cells[j][i]) for i in range(size) for j in range(i))
    return all(a == b or parse_number(a) == parse_number(b) is not None for a, b in pairs)


def _mostly_numbers(cells: list[str] | tuple[str, ...]) -> bool:
    filled = [cell.rstrip(STARS) for cell in cells if cell in _SIGNS or not _is_filler(cell)]
    return 2 * sum(is_number(cell) or cell in _SIGNS for cell in filled) >= len(filled)


def _require_distinct(names: list[str], what: str) -> None:
    for name, count in Counter(names).most_common(1):
        if count > 1:
            raise ValueError(f"{count} {what} are named {quote(name)}; give each its own name")


def _to_edges(body: Body, chosen: list[int], names: list[str] | None) -> ReadEdges:
    title = dict(zip(chosen, map(quote, names), strict=True)) if names else {}
    diagonal = [_own_value(body, column, row) for row, column in enumerate(chosen)]
    for position, column in enumerate(chosen):
        # The diagonal is no edge, and people fill it with dashes and crosses.
        if body.columns[column].dtype == object or np.isinf(body.columns[column][position]):
            body.columns[column] = cells = body.columns[column].copy()
            cells[position] = "" if cells.dtype == object else 0
            if cells.dtype == object:
                cells[:] = list(map(without_stars, cells))
    columns = [body.columns[column] for column in chosen]
    # A dash among numbers is a gap, and only among plus signs is it a minus.
    if all(c.dtype == object and set(c) <= {"", "0", *_SIGNS} for c in columns):
        for cells in columns:
            cells[:] = [_SIGNS.get(cell, cell) for cell in cells]
    voids = _clear_voids(body, chosen)
    values = body.numbers(chosen, lambda i: f"the cell in column {title.get(i, i + 1)}")
    np.fill_diagonal(values, 0)
    if voids.any():
        shown = listing(names[i] if names else str(i) for i in np.flatnonzero(voids))
        warn(f"{voids.sum():,} node(s) have no values at all, and stay isolated: {shown}")
        values[voids], values[:, voids] = 0, 0
    empty = np.isnan(values)
    is_triangle = not (empty & empty.T).any() and not (
        np.tril(empty).any() and np.triu(empty).any()
    )
    # Where no cell says 0, empty cells are simply how the table says it.
    if (
        empty.any()
        and not is_triangle
        and ((values[~voids][:, ~voids] == 0).sum() > (~voids).sum() or empty.mean() < 0.1)
    ):
        line = body.row(int(empty.any(axis=1).argmax())).line
        warn(
            f"{empty.sum()} empty cell(s), the first in {body.table.unit} {line}, "
            "were read as no edge"
        )
    values[empty] = 0
    np.fill_diagonal(values, diagonal)
    if names and ends_in_totals(values, names[-1]):
        return ReadEdges.from_matrix(values[:-1, :-1], names[:-1])
    return ReadEdges.from_matrix(values, names)


def _own_value(body: Body, column: int, row: int) -> float:
    cell = body.columns[column][row]
    if isinstance(cell, str):
        marks = body.table.options.decimal or body.table.usual_decimal, ",", "."
        cell = next(filter(None, (parse_number(cell, mark) for mark in marks)), 0)
    return cell if np.isfinite(cell) else 0


def _clear_voids(body: Body, chosen: list[int]) -> np.ndarray:
    """Find the nodes with a word such as NA, or nothing, all along their row and their column."""
    gaps = np.empty((len(chosen), len(chosen)), dtype=bool)
    is_spelled = np.zeros(len(chosen), dtype=bool)
    for position, column in enumerate(chosen):
        cells = body.columns[column]
        if cells.dtype == object:
            found = {cell for cell in set(cells) if len(cell) < 10 and is_missing(cell)}
            gaps[position], is_spelled[position] = [c in found for c in cells], any(found)
        else:
            gaps[position] = np.isnan(cells)
    np.fill_diagonal(gaps, True)
    voids = np.asarray((gaps & gaps.T).all(axis=0))
    # One triangle is enough, whatever marks the other.
    for half in (np.tri(len(gaps), dtype=bool), ~np.tri(len(gaps), k=-1, dtype=bool)):
        for position, column in enumerate(chosen if gaps[half].all() else ()):
            if (cells := body.columns[column]).dtype == object:
                cells[half[position]] = ""
    # Where an empty cell is the usual way to say no edge, an empty row is nothing to remark on.
    others = (gaps & gaps.T)[~voids][:, ~voids]
    if voids.all() or not (is_spelled[voids].any() or others.sum() == len(others)):
        return np.zeros_like(voids)
    for position, column in enumerate(chosen if voids.any() else ()):
        if (cells := body.columns[column]).dtype == object:
            cells[voids | voids[position]] = ""
    return voids
