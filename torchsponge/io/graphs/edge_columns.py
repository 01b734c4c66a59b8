"""Which columns of a table are an edge's two ends and its weight."""

import re
from dataclasses import dataclass

from torchsponge.io.tables.dates import looks_like_date
from torchsponge.io.tables.layout import Layout, is_value
from torchsponge.io.tables.numerals import is_missing, is_number
from torchsponge.io.tables.table import Row, find_column
from torchsponge.spelling import fold, listing, words

Column = str | int | None

_POSITIVE = "+ pos positive friend friendly ally alliance trust like support agree activation"
_NEGATIVE = "- − – neg negative enemy foe hostile distrust dislike oppose disagree inhibition"
SIGN_WORDS = {
    word: sign
    for spellings, sign in ((_POSITIVE, 1.0), (_NEGATIVE, -1.0), ("neutral", 0.0))
    for word in spellings.split()
}

_SOURCE = {"source", "src", "from", "rater", "voter", "sender", "origin", "ego", "head", "row"}
_TARGET = {"target", "tgt", "dst", "dest", "destination", "to", "ratee", "receiver", "recipient"}
_TARGET |= {"alter", "tail", "col", "column", "candidate"}
_PAIRS = (("1", "2"), ("a", "b"), ("u", "v"), ("i", "j"), ("x", "y"))
_SIGN = {"sign", "polarity", "sentiment", "vote", "vot"}
_WEIGHT = {"weight", "weights", "w"}
_VALUE = {"value", "rating", "score", "correlation", "corr", "rho", "strength", "similarity"}
_ANY_WEIGHT = _SIGN | _WEIGHT | _VALUE
_BOOKKEEPING = {"time", "timestamp", "date", "year", "id", "index", "unnamed"}


@dataclass(frozen=True)
class EdgeColumns:
    start: int
    width: int
    source: int
    target: int
    weight: int | None
    sign: int | None = None


def named_ends(header: list[str]) -> tuple[int, int] | None:
    """The columns whose names say that they are the two ends: from and to, node1 and node2."""
    split = [words(name) for name in header]
    for exact in (True, False):
        sources, targets = (
            [i for i, w in enumerate(split) if known & set(w) and (len(w) == 1 or not exact)]
            for known in (_SOURCE, _TARGET)
        )
        if sources and targets and sources[0] != targets[0]:
            return sources[0], targets[0]
    for first, second in _PAIRS:
        for i, name in enumerate(split):
            twin = [*name[:-1], second]
            if (
                name[-1:] == [first]
                and twin in split
                and name != ["1"]
                and not _ANY_WEIGHT & set(name)
            ):
                return i, split.index(twin)
    return None


def names_a_weight(header: list[str]) -> bool:
    return any(_ANY_WEIGHT & set(words(name)) for name in header)


def choose_columns(layout: Layout, source: Column, target: Column, weight: Column) -> EdgeColumns:
    table = layout.table
    has_header = table.header
    if has_header is None:
        asked = {fold(c) for c in (source, target, weight) if isinstance(c, str)}
        asked_by_name = any(fold(c) in asked and not c.isdecimal() for c in layout.first.cells)
        has_header = asked_by_name or _starts_with_header(layout)
    start = layout.start_below_header() if has_header else layout.top
    rows = table.head[start:]
    if not rows:
        raise ValueError("there is a header, but no edges below it")
    header = layout.first.cells if has_header else layout.commented_header()
    if header and not has_header and not named_ends(header):
        header = None  # Just a comment.
    if header and all(len(row.cells) == len(header) + 1 for row in rows) and _counts(rows, 0):
        header = ["", *header]  # R names no column for its row numbers.
    width = len(header) if header else sorted(row.extent for row in rows)[len(rows) // 2]
    if not header:
        width = max(width, min(3, max(row.extent for row in rows)))
    used = [i for i in range(width) if any(row.cell(i) for row in rows) or header and header[i]]
    given = [None if c is None else find_column(c, header, width) for c in (source, target, weight)]
    if len(set(given) - {None}) < 3 - given.count(None):
        raise ValueError("source, target and weight must be different columns")
    free = [i for i in used if i not in given]
    first, second = _choose_ends(header, rows, free, given)
    free = [i for i in free if i not in (first, second)]
    value, sign = (given[2], None) if weight is not None else _choose_weight(header, rows, free)
    return EdgeColumns(start, width, first, second, value, sign)


def _starts_with_header(layout: Layout) -> bool:
    first, below = layout.first, layout.below
    cells = [cell for cell in first.filled if fold(cell) not in SIGN_WORDS]
    if any(map(is_value, cells)):
        return False
    # A first edge with a mistyped weight is no header: its ends turn up again.
    recurs = any(cell in row.cells for cell in first.filled[:2] for row in below)
    known = [set(words(cell)) for cell in first.filled]
    if names_a_weight(first.filled[2:]) and cells == first.filled:
        return True
    if recurs:
        return False
    if any(a & _SOURCE for a in known) and any(b & _TARGET for b in known):
        return True
    above_values = [
        cell
        for i, cell in enumerate(first.cells)
        if cell
        and 2 * sum(_is_weight(r.cell(i)) or is_value(r.cell(i)) for r in below) > len(below)
    ]
    if above_values:
        return not any(_is_weight(cell) or is_missing(cell) for cell in above_values)
    return bool(named_ends(first.cells)) and all(
        re.match(r"node|vertex|name|id", fold(cell)) for cell in first.filled[:2]
    )


def _choose_ends(
    header: list[str] | None, rows: list[Row], free: list[int], given: list[int | None]
) -> tuple[int, int]:
    wanted = given[:2].count(None)
    if header and wanted:
        ends = named_ends(header)
        if ends and all(end in free or end == g for end, g in zip(ends, given, strict=False)):
            free = [end for end in ends if end in free]
        else:
            free = _plausible_ends(header, rows, free, wanted)
    elif wanted and len(free) > 6:
        raise ValueError(
            f"this is no square matrix, and its {len(free)} columns are many for an edge list. "
            "If it is one, choose them with source=COLUMN, target=COLUMN and weight=COLUMN"
        )
    if len(free) < wanted:
        raise ValueError(
            "an edge list needs a column for each end of an edge, and one for the weight, but "
            f"found only {listing(rows[0].filled)}. If these are several, set delimiter=CHARACTER"
        )
    remaining = iter(free)
    first, second = (next(remaining) if end is None else end for end in given[:2])
    return first, second


def _plausible_ends(header: list[str], rows: list[Row], free: list[int], wanted: int) -> list[int]:
    free = [
        i
        for i in free
        if not names_a_weight([header[i]])
        and not all(looks_like_date(row.cell(i)) for row in rows)
        and not (len(free) > 3 and _is_bookkeeping(header[i]))
    ]
    text = [i for i in free if not _holds_weights(rows, i)]
    if len(text) == wanted:
        return text
    if wanted <= len(free) <= wanted + 1 and len(text) != 1 or text[:wanted] == free[:wanted] != []:
        return free
    raise ValueError(
        f"can't tell which of the columns {listing(header)} are the ends of an edge; choose them "
        "with source=COLUMN and target=COLUMN. A matrix needs the same names on rows and columns, "
        "and a table of time series is read by read_series"
    )


def _choose_weight(
    header: list[str] | None, rows: list[Row], free: list[int]
) -> tuple[int | None, int | None]:
    if not header:
        return (free[0] if free else None), None
    value, sign = choose_attributes(header, free, [i for i in free if _holds_weights(rows, i)])
    if value is None and len(free) == 1 and not _is_bookkeeping(header[free[0]]):
        return free[0], None  # It will be refused, with the line and the value.
    return value, sign


def choose_attributes(
    names: list[str], free: list[int], numeric: list[int]
) -> tuple[int | None, int | None]:
    """Of the `free` attributes, pick the weight and, if it is kept apart, its sign."""

    def named(known: set[str]) -> list[int]:
        exact = [i for i in free if fold(names[i]) in known]
        return exact or [i for i in numeric if known & set(words(names[i]))]

    values, signs = named(_WEIGHT) or named(_VALUE), named(_SIGN)
    if len(values) == len(signs) == 1 and values != signs:
        return values[0], signs[0]
    found = values or signs or [i for i in numeric if not _is_bookkeeping(names[i])]
    if len(found) > 1:
        choices = listing(names[i] for i in found)
        raise ValueError(f"the weight could be any of {choices}; choose with weight=COLUMN")
    return (found[0] if found else None), None


def _is_weight(cell: str) -> bool:
    return is_number(cell) or fold(cell) in SIGN_WORDS


def _holds_weights(rows: list[Row], column: int) -> bool:
    return 2 * sum(_is_weight(row.cell(column)) for row in rows) > len(rows)


def _is_bookkeeping(name: str) -> bool:
    return {word for word in words(name) if word != "0"} <= _BOOKKEEPING


def _counts(rows: list[Row], column: int) -> bool:
    return [row.cell(column) for row in rows] == [str(i + 1) for i in range(len(rows))]
