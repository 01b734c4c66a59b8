"""Rows that stand for a whole table, so that the rule for columns decides as if it saw all.

The rule looks at the first rows, at an even sample, and at whether a value occurs anywhere.
"""

from collections.abc import Iterator
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import pandas as pd

from torchsponge.graph import frame_columns
from torchsponge.graph.columns import FIRST_ROWS, MOST_LEVELS, SIGN
from torchsponge.pairs.spread import SpreadTable
from torchsponge.support.spelling import fold

# The columns' roles are settled on an even sample of so many rows, beside the first ones.
SAMPLED_ROWS = 20_000


class TellingRows(NamedTuple):
    rows: pd.DataFrame  # in the table's order; all of a small one
    telling: pd.DataFrame  # a few of them, which show each kind of value in each column

    @classmethod
    def of(cls, table: SpreadTable) -> "TellingRows":
        step = 1 + table.rows // SAMPLED_ROWS
        starts = [0, *accumulate(table.measure(len))][:-1]
        parts = table.measure(partial(_chosen_rows, step), starts)
        rows = pd.concat([part for part in parts if len(part)])
        return cls(rows, rows[_are_telling(rows)])


def _chosen_rows(step: int, frame: pd.DataFrame, start: int) -> pd.DataFrame:
    numbers = start + np.arange(len(frame))
    return frame[(numbers < FIRST_ROWS) | (numbers % step == 0) | _are_telling(frame)]


def _are_telling(frame: pd.DataFrame) -> np.ndarray:
    is_telling = np.zeros(len(frame), dtype=bool)
    for kinds in _kinds_of_cells(frame) if len(frame) else ():
        is_telling |= ~pd.Series(kinds).duplicated().to_numpy()
    return is_telling


def _kinds_of_cells(frame: pd.DataFrame) -> Iterator[np.ndarray]:
    """For each column, a number [rows] for the kind of each cell."""
    kinds = [_kinds(frame, number) for number in range(frame.shape[1])]
    yield from kinds
    # A column of signs may contradict another, so there each combination counts.
    for title, signs in zip(frame.columns, kinds, strict=True):
        if fold(str(title)) in SIGN:
            yield from (signs * (other.max() + 1) + other for other in kinds)


def _kinds(frame: pd.DataFrame, number: int) -> np.ndarray:
    """Each of a few values is a kind. Many values are told by their sign, form and type."""
    cells, (first,) = frame.iloc[:, number], frame_columns(frame.iloc[:FIRST_ROWS], [number])
    if len(first.levels[1]) <= MOST_LEVELS:
        codes, texts = frame_columns(frame, [number])[0].levels
        if len(texts) <= MOST_LEVELS:
            return codes
    kinds = cells.isna().to_numpy(np.int64)
    if first.kind == "number":
        values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
        marks = values < 0, values > 0, values > 1, values != values.round(), np.isfinite(values)
        kinds += sum(mark * 2**place for place, mark in enumerate(marks, 1))
    if cells.dtype == object:
        kinds += 64 * pd.factorize(cells.map(type))[0]
    return kinds
