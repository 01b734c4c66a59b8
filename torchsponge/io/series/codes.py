"""`missing` and `recode`: what the user says that a table's numbers or words stand for."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from torchsponge.diagnostics import warn
from torchsponge.io.origin import Origin
from torchsponge.io.tables.numerals import parse_number
from torchsponge.io.tables.table import EditedTable, Row, Table
from torchsponge.support.spelling import fold, listing
from torchsponge.support.suspects import some_columns, warn_of_codes


@dataclass(frozen=True)
class Codes:
    """The value of each code, with NaN for a gap."""

    numbers: dict[float, float]
    words: dict[str, float]
    is_complete: bool  # A number that isn't listed is a gap.

    @classmethod
    def of(cls, missing: Any, recode: Any) -> "Codes":
        missing = (
            [] if missing is None else [missing] if isinstance(missing, str | Real) else missing
        )
        recode = {} if recode is None else recode
        if not isinstance(recode, Mapping) or not all(
            value is None or isinstance(value, Real) for value in recode.values()
        ):
            raise ValueError(
                f"recode must give each code a number, as in {{1: 1, 6: -1}}: {recode!r}"
            )
        numbers, words, kinds = {}, {}, set()
        for code, value in [*recode.items(), *((code, None) for code in missing)]:
            value = math.nan if value is None else float(value)
            if (number := parse_number(str(code))) is None:
                words[fold(str(code))] = value
            else:
                numbers[number] = value
            kinds |= set() if math.isnan(value) else {number is None}
        if len(kinds) > 1:
            raise ValueError("recode takes either numbers or words as its codes, and not both.")
        return cls(numbers, words, kinds == {False})

    def in_words(self, table: Table) -> Table:
        """Words go first, since the layout depends on which cells are numbers."""
        spelled = {word: "NA" if math.isnan(x) else f"{x:.15g}" for word, x in self.words.items()}

        def respelled(rows: Iterator[Row]) -> Iterator[Row]:
            return (Row(line, [spelled.get(fold(c), c) for c in cells]) for line, cells in rows)

        return EditedTable(table, respelled) if spelled else table

    def in_numbers(self, frame: pd.DataFrame, origin: Origin) -> tuple[pd.DataFrame, Origin]:
        if self.numbers:
            given = frame.to_numpy()
            values, others = given.copy(), ~np.isnan(given)
            for code, value in self.numbers.items():
                # A file of float32 has its own rounding of a code such as -99.99.
                is_code = (given == code) | (given == np.float32(code))
                values[is_code], others[is_code] = value, False
            if self.is_complete:
                _check_unlisted(given[others], given.size)
                values[others] = np.nan
            gaps = int(np.isnan(values).sum() - np.isnan(given).sum())
            origin = replace(origin, skipped=origin.skipped | {"coded gap": gaps})
            frame = pd.DataFrame(values, frame.index, frame.columns)
        if not self.is_complete:
            warn_of_codes(frame.iloc[:, some_columns(frame.shape[1])].to_numpy())
        return frame, origin


def _check_unlisted(others: np.ndarray, size: int) -> None:
    if 4 * len(others) > size:
        warn(
            f"{len(others) / size:.0%} of the values have no entry in recode, and became gaps: "
            f"{listing(f'{value:g}' for value in np.unique(others))}. List each there, or "
            "in missing"
        )
