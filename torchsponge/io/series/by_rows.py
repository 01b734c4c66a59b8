"""Tables with a row for each series, such as a legislator's votes or a gene's expression."""

import os
import re

import numpy as np
import pandas as pd

from torchsponge.diagnostics import warn
from torchsponge.io.origin import Origin, role_title
from torchsponge.io.series.dropping import Drops
from torchsponge.io.series.header import has_header
from torchsponge.io.series.values import Values, distinct
from torchsponge.io.series.vocabulary import ITEM_WORDS, NAME_WORDS, numbers_the_rows
from torchsponge.io.tables.dates import looks_like_date, parse_times
from torchsponge.io.tables.layout import Layout
from torchsponge.io.tables.numerals import is_missing, is_number
from torchsponge.io.tables.table import Body, Row, find_column
from torchsponge.io.tables.text import warn_of_twins
from torchsponge.io.tables.votes import is_vote
from torchsponge.support.spelling import clean_name, quote, words
from torchsponge.support.suspects import MOST_CODES, is_total

# Columns that describe a row, such as its name and party, stand among the first or last few.
_MOST_DESCRIPTIONS = 30
_DWARFING = 0.3  # of the variance


def read_by_rows(
    layout: Layout, name: str | int | None, date_format: str | None, drops: Drops
) -> tuple[pd.DataFrame, Origin]:
    table, is_headed = layout.table, has_header(layout)
    start = layout.start_below_header() if is_headed else layout.top
    rows = table.head[start:]
    if not rows:
        raise ValueError("there is a header, but no rows below it")
    header = [clean_name(cell) if is_headed else "" for cell in layout.first.cells]
    if (
        is_headed
        and header[-1]
        and all(len(row.cells) == len(header) + 1 for row in rows[:-1] or rows)
    ):
        header = ["", *header]  # R names no column for its row labels.
    dropped = drops.columns(header)
    if name is None:
        labels = [i for i in _label_columns(header, rows, is_headed) if i not in dropped]
    else:
        labels = [find_column(name, header if is_headed else None, len(header))]
    required = Row(0, header).extent or None
    body = table.body(start, width=len(header), required=required, labels=labels, missing=True)
    _drop_footer(body, labels)
    key = _name_column(body, header, labels, is_asked=name is not None)
    names = [str(i) for i in range(len(body))] if key is None else _names(body, key)

    unread = {*labels, *dropped}
    values = Values(body, header, [i for i in range(len(header)) if i not in unread])
    values.require_some()
    dated = [i for i in values.chosen if looks_like_date(header[i])]
    is_dated = 2 * len(dated) > len(values.chosen)
    chosen = dated if is_dated else _observations(values, dropped)
    matrix = values.read(chosen)
    is_kept = np.ones(len(chosen), dtype=bool) if is_dated else ~_strays(matrix)
    if not is_dated:
        is_kept[: _leading_descriptions([header[i] for i in chosen], matrix)] = False
    chosen = [i for i, keep in zip(chosen, is_kept, strict=True) if keep]
    if unused := sorted({*labels, *values.filled, *values.others} - {key, *chosen}):
        titles = ", ".join(map(values.title, unused[:10]))
        warn(f"left out the column(s) that describe the rows, and hold no observations: {titles}")
    times = pd.Index([header[i] for i in chosen], dtype=object) if is_headed else None
    if is_dated or date_format:
        titles_row = layout.first
        times = parse_times(
            [header[i] for i in chosen], date_format, lambda _, why: table.error(titles_row, why)
        )
    roles = {} if key is None else {"name": role_title(header, key)}
    origin = Origin(f"a table of {values.kind} with a row for each series", roles, table.skipped)
    return pd.DataFrame(matrix.T if is_kept.all() else matrix[:, is_kept].T, times, names), origin


def _label_columns(header: list[str], rows: list[Row], is_headed: bool) -> list[int]:
    """The columns of words, and those of whole numbers that each stand for one row."""
    labels = []
    for i, title in enumerate(header):
        if _MOST_DESCRIPTIONS <= i < len(header) - _MOST_DESCRIPTIONS:
            continue
        cells = [row.cell(i) for row in rows if not is_missing(row.cell(i))]
        is_text = 2 * sum(not (is_number(cell) or is_vote(cell)) for cell in cells) > len(cells)
        is_text &= not (
            i and any(map(is_vote, cells)) and any(is_vote(r.cell(i - 1)) for r in rows)
        )
        are_ids = all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells) > 0
        is_titled = is_headed and numbers_the_rows(title) and (bool(title) or i == 0)
        if is_text or (are_ids and (is_titled or (i == 0 and _exceeds_codes(cells, rows)))):
            labels.append(i)
    return labels


def _exceeds_codes(cells: list[str], rows: list[Row]) -> bool:
    codes = {cell for row in rows for cell in row.cells[1:50]}
    return len(codes) <= MOST_CODES and 2 * len(codes.intersection(cells)) < len(cells)


def _name_column(body: Body, header: list[str], labels: list[int], *, is_asked: bool) -> int | None:
    """The first that tells all rows apart. A title such as name counts most, and words next."""

    def rank(column: int) -> tuple[bool, bool, bool]:
        cells = body.texts(column)
        is_titled = not (NAME_WORDS | ITEM_WORDS).isdisjoint(words(header[column]) or ["name"])
        return len(set(cells) - {""}) == len(cells), not is_number(cells[0]), is_titled

    best = max(labels, key=rank, default=None)
    # A column such as party names no row, and then rows are numbered.
    is_grouping = best is not None and 3 * len(set(body.texts(best))) <= len(body)
    return None if is_grouping and not is_asked else best


def _names(body: Body, key: int) -> list[str]:
    names = [clean_name(cell) for cell in body.texts(key)]
    if "" in names:
        raise body.error(names.index(""), "the name of the series is empty")
    warn_of_twins(names)
    return distinct(names, "give each row its own name, or choose their column with name=COLUMN")


def _drop_footer(body: Body, labels: list[int]) -> None:
    """A total, or a note with nothing beside it, is no series."""
    length = len(body)
    while length > 1 and len(body) - length < 10 and labels:
        first, *rest = (str(column[length - 1]) for column in body.columns[labels[0] :])
        is_note = (":" in first or first.count(" ") > 3) and all(map(is_missing, rest))
        if not (is_total(first) or is_note):
            break
        length -= 1
    if length < len(body):
        row = body.row(length)
        text = quote(row.cell(labels[0]))
        warn(f"{body.table.unit} {row.line}, {text}, is no series; the table ends there")
        body.truncate(length)


def _observations(values: Values, dropped: set[int]) -> list[int]:
    """Not totals, and not numbers among the leading words, such as a district before the party."""
    body, header = values.body, values.header
    leading = [i for i in range(min(len(header) // 2, _MOST_DESCRIPTIONS)) if i not in dropped]
    worded = [i for i in leading if i not in values.content or i in values.others]
    is_text = [i for i in worded if body.columns[i].dtype.kind == "O"]
    first = -1 if values.are_votes else max(is_text, default=-1)
    return [i for i in values.chosen if i > first and not is_total(header[i])] or values.chosen


def _leading_descriptions(titles: list[str], matrix: np.ndarray) -> int:
    """How many columns come first, and are unlike the others both in title and in value."""
    suffix = os.path.commonprefix([title[::-1] for title in titles[len(titles) // 2 :]])[::-1]
    are_usual = [
        t.endswith(suffix) if len(suffix) > 2 else bool(re.search(r"\d", t)) for t in titles
    ]
    count = are_usual.count(False)
    if not 0 < 2 * count < len(titles) or any(are_usual[:count]):
        return 0
    leaders, rest = matrix[:, :count], pd.DataFrame(matrix[:200, count:])
    levels = np.unique(rest.to_numpy()[rest.notna()])
    if len(levels) <= MOST_CODES:  # Tallies and groups, before votes.
        is_odd = ~(np.isin(leaders, levels) | np.isnan(leaders))
        return count * bool(is_odd.mean(axis=0).max() > 0.1)
    # A gene's length, before its counts. Several such columns are the user's to drop.
    excess = (leaders[:200, 0] - rest.mean(axis=1)) ** 2 / rest.var(axis=1) / len(titles)
    return int(count == 1 and (excess > _DWARFING / (1 - _DWARFING)).mean() > 0.5)


def _strays(matrix: np.ndarray) -> np.ndarray:
    """Among votes or ratings, the columns whose values are mostly none of the usual few."""
    sample = matrix[:200, :: 1 + matrix.shape[1] // 200]
    codes, counts = np.unique(
        np.concatenate([np.unique(c[~np.isnan(c)]) for c in sample.T]), return_counts=True
    )
    usual = codes[3 * counts > sample.shape[1]]
    seen = ~np.isnan(matrix)
    if not 0 < len(usual) <= MOST_CODES or not seen.any():
        return np.zeros(matrix.shape[1], dtype=bool)
    is_outside = (matrix < usual.min() - 1) | (matrix > usual.max() + 1)
    strays = 2 * is_outside.sum(axis=0) > seen.sum(axis=0)
    is_coded = np.isin(matrix[:, ~strays], usual).sum() > 0.9 * seen[:, ~strays].sum()
    return strays & is_coded & (2 * strays.sum() < len(strays))
