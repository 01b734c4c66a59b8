"""Whether a table of series begins with a header, which may itself be made of numbers."""

import numpy as np

from torchsponge.diagnostics import warn
from torchsponge.io.series.vocabulary import ITEM_WORDS, NAME_WORDS, OBSERVATION_WORDS, TIME_WORDS
from torchsponge.io.tables.dates import looks_like_date
from torchsponge.io.tables.layout import Layout, is_value
from torchsponge.io.tables.numerals import is_missing, is_number, parse_number
from torchsponge.io.tables.votes import is_vote
from torchsponge.support.spelling import words
from torchsponge.support.suspects import MOST_CODES

_SAMPLED_COLUMNS = 50


def has_header(layout: Layout) -> bool:
    if layout.table.header is not None:
        return layout.table.header
    cells = layout.first.filled[:1000]
    if looks_like_date(cells[0]) and not all(map(looks_like_date, cells)):
        return False
    below = layout.below[len(layout.below) // 2].cells if layout.below else []
    are_votes = 2 * sum(map(is_vote, below[:1000])) >= len(below[:1000]) > 0
    if are_votes:
        return 2 * sum(is_vote(cell) or is_missing(cell) for cell in cells) < len(cells)
    names = [cell for cell in cells if not is_number(cell) and not is_missing(cell)]
    is_led_by_words = 0 < len(names) < len(cells) and names == cells[: len(names)]
    if is_led_by_words and below and not any(map(is_value, below[: len(names)])):
        # Words above words may be labels, such as "day 1", in a first row of data.
        titles = TIME_WORDS | OBSERVATION_WORDS | ITEM_WORDS | NAME_WORDS
        return set(words(cells[0])) <= titles or _are_ids(layout, len(names))
    if names:
        return not looks_like_date(cells[0]) or len(cells) > 1
    # Series may be numbered, as pandas does by default, under an empty corner.
    has_corner = not layout.first.cell(0) and all(row.cell(0) for row in layout.below)
    return (has_corner and all(map(str.isdecimal, cells))) or _are_ids(layout, 0)


def _are_ids(layout: Layout, left: int) -> bool:
    """Whether the first row, from column `left`, has distinct whole numbers unlike those below."""
    cells = layout.first.cells[left : layout.first.extent][:_SAMPLED_COLUMNS]
    if not all(cell.isdecimal() and len(cell) < 19 for cell in cells) or len(set(cells)) < len(
        cells
    ):
        return False
    ids = np.array(list(map(int, cells)), dtype=float)
    if (np.diff(ids) == 1).all() and (ids[0] <= 1 or (len(ids) > 2 and 1800 < ids[0] < 2100)):
        return True
    rows = [[row.cell(left + i) for i in range(len(ids))] for row in layout.below]
    values = np.array([[_number(cell) for cell in row] for row in rows], dtype=float)
    seen = values[~np.isnan(values)]
    if len(ids) < 2 or not len(seen):
        return False
    if len(rows) < 3:
        return bool(ids.min() > 10 * np.abs(seen).max())
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    is_far = (ids < 2 * low - high) | (ids > 2 * high - low)
    codes = np.unique(seen)
    is_coded = len(codes) <= min(MOST_CODES, len(seen) / 3)
    if 2 * is_far.sum() > len(ids) or (is_coded and 2 * np.isin(ids, codes).sum() < len(ids)):
        return True
    only_one_in_order = (np.diff(ids) > 0).all() and not (np.diff(values) > 0).all(axis=1).any()
    if (seen % 1 != 0).mean() > 0.5 or (len(ids) > 3 and only_one_in_order):
        warn(
            f"{layout.table.unit} {layout.first.line} was read as data, but its whole numbers may "
            "be the names of the columns. Say which with header=True or header=False"
        )
    return False


def _number(cell: str) -> float | None:
    value = parse_number(cell)
    return parse_number(cell, ",") if value is None else value
