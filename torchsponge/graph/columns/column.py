"""A column of a table of edges, or an attribute of a graph's edges, and what the user asks for."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any, Literal

import numpy as np

from torchsponge.graph.columns.vocabulary import sign_of
from torchsponge.support.spelling import fold, listing, quote, trim
from torchsponge.support.suspects import STARS

Kind = Literal["number", "sign", "date", "text", "empty"]
Blame = Callable[[int, str], ValueError]

_SAMPLE, FIRST_ROWS, _FEWEST_CONSTANT = 200, 2000, 10


@dataclass(frozen=True, kw_only=True)
class Choices:
    """The columns that the user has named. `None` leaves one to the rule."""

    source: str | int | None = None
    target: str | int | None = None
    weight: str | int | None = None
    sign: str | int | None = None
    negative: Any = None
    time: str | int | None = None
    # The ends are two kinds of node, so one may be named and the other numbered.
    two_mode: bool = field(default=False, compare=False)
    # How the weights will be converted, which can tell their column and give them their signs.
    meaning: str | None = field(default=None, compare=False)
    neutral: float | None = field(default=None, compare=False)
    symmetrize: str = field(default="mean", compare=False)

    @property
    def negative_values(self) -> list[str]:
        is_list = isinstance(self.negative, list | tuple | set | frozenset)
        given = self.negative if is_list else [] if self.negative is None else [self.negative]
        return [spell(value) for value in given]

    @property
    def converts(self) -> bool:
        return self.meaning not in (None, "weight") or self.neutral is not None

    def refuse(self, what: str, *names: str) -> None:
        """Raise if one of the options `names`, by default any, is set in vain for `what`."""
        for name in names or ("source", "target", "weight", "sign", "negative"):
            if getattr(self, name) is not None:
                raise ValueError(f"{what} has no columns for the option {name}; leave it out")


class Column:
    """A value for each edge. Without a `name`, it is known by its `number`, counted from 1."""

    def __init__(
        self,
        name: str | None,
        cells: Any,
        *,
        number: int = 0,
        default: float | None = None,
        blame: Blame | None = None,
    ) -> None:
        self.name, self.cells, self.number, self.default = name, cells, number, default
        self.error = blame or (lambda i, problem: ValueError(f"edge {i + 1}: {problem}"))

    @property
    def title(self) -> str:
        return quote(self.name) if self.name else f"column {self.number}"

    @property
    def option(self) -> str:
        """How to ask for this column."""
        return f'"{self.name}"' if self.name else str(self.number)

    @property
    def is_numeric(self) -> bool:
        return self.cells.dtype.kind in "iuf"

    @cached_property
    def sample(self) -> list[str]:
        """Cells from all along the column, as text."""
        texts = [spell(cell) for cell in self.cells[:: 1 + len(self.cells) // _SAMPLE].tolist()]
        return texts if any(texts) else texts + self.levels[1][:_SAMPLE]

    @cached_property
    def first_cells(self) -> list[str]:
        return [spell(cell) for cell in self.cells[:FIRST_ROWS].tolist()]

    @property
    def counts_rows(self) -> bool:
        return counts_rows(self.first_cells)

    @cached_property
    def varies(self) -> bool:
        """A sample could miss a rare value, so it can only say yes."""
        return len(set(self.sample)) > 1 or len(self.levels[1]) > 1

    @property
    def is_constant(self) -> bool:
        return len(self.cells) >= _FEWEST_CONSTANT and not self.varies

    @property
    def may_name_nodes(self) -> bool:
        return self.kind == "text" or all(cell.isdecimal() for cell in self.sample)

    @property
    def holds_ids(self) -> bool:
        """Row numbers, years, or long numbers spread as evenly as citations. Amounts are skewed."""
        listed = [re.split(r"[;,|] ?(?=\d{4})", text) for text in self.sample if text]
        parts = [part for each in listed for part in each]
        if len(set(parts)) < 10 or not all(part.isdecimal() and len(part) < 19 for part in parts):
            return False
        low, middle, high = np.quantile(ids := np.array(parts, dtype=np.int64), [0.1, 0.5, 1])
        if (low > 1800 and high < 2100) or self.counts_rows:
            return True
        return bool(low >= 1e5 and high <= 4 * middle and (ids % 10 == 0).mean() < 0.5)

    @cached_property
    def kind(self) -> Kind:
        """What most of the filled cells are."""
        kinds: Counter[Kind] = Counter()
        for text, count in Counter(filter(None, self.sample)).items():
            kinds[self.kind_of(text)] += count
        if not kinds:
            return "empty"
        if 2 * (kinds["number"] + kinds["sign"]) > kinds.total():
            return "sign" if kinds["sign"] > kinds["number"] else "number"
        return "date" if kinds["date"] == kinds.total() else "text"

    @property
    def is_mostly_empty(self) -> bool:
        return self.default is None and 2 * self.sample.count("") >= len(self.sample)

    @cached_property
    def levels(self) -> tuple[np.ndarray, list[str]]:
        """The distinct cells as text, and for each edge its place among them."""
        import pandas as pd

        codes, distinct = pd.factorize(self.cells, use_na_sentinel=False)
        return codes, [spell(cell) for cell in distinct.tolist()]

    def kind_of(self, text: str) -> Kind:
        if self.parse(text) is not None:
            return "number"
        return "text" if sign_of(text) is None else "sign"

    def parse(self, text: str) -> float | None:
        try:
            value = float(without_stars(text).replace("−", "-"))
        except ValueError:
            return None
        return value if math.isfinite(value) else None

    def numbers(self, what: str) -> np.ndarray:
        """The cells as numbers, with NaN for an empty one. Anything else is an error."""
        if self.cells.dtype.kind in "biuf":
            return self.cells
        codes, texts = self.levels
        values = np.array([self.parse(text) for text in texts], dtype=float)
        for level in np.flatnonzero(np.isnan(values)):
            if texts[level]:
                raise self.error_at(level, f"{what} is {quote(texts[level])}, not a finite number")
        return values[codes]

    def excuse(self, rows: np.ndarray) -> None:
        """In a column of numbers, put 0 for whatever is none in those `rows`."""
        gaps = [row for row in rows.tolist() if self.parse(spell(self.cells[row])) is None]
        if gaps and self.kind == "number":
            self.cells = self.cells.copy()
            self.cells[gaps] = "0" if self.cells.dtype == object else 0
            for name in ("sample", "levels"):
                vars(self).pop(name, None)

    def error_at(self, level: int | np.integer, problem: str) -> ValueError:
        return self.error(int(np.argmax(self.levels[0] == level)), problem)


def column_of(
    name: str, values: Sequence[Any], default: float | None = None, blame: Blame | None = None
) -> Column:
    """A column from Python objects, with None for a gap. Numbers keep the type they have."""
    numbers = values
    if default is not None and sign_of(name) is None and any(v is not None for v in values):
        numbers = [default if value is None else value for value in values]
    if all(issubclass(kind, Real) or hasattr(kind, "dtype") for kind in set(map(type, numbers))):
        # Arrays of several shapes, and tensors under autograd, make no array.
        with suppress(ValueError, RuntimeError):
            array = np.asarray(numbers)
            if array.ndim == 1 and array.dtype.kind in "biuf":
                return Column(name, array, default=default, blame=blame)
    texts = np.array([spell(value) for value in values], dtype=object)
    return Column(name, texts, default=default, blame=blame)


def without_stars(text: str) -> str:
    """A printed correlation such as .61** carries marks of significance."""
    return text.rstrip(STARS) or text


def counts_rows(cells: list[str]) -> bool:
    """Whether the cells are row numbers."""
    first = int(cells[:1] == ["1"])
    return bool(cells) and cells == [str(first + i) for i in range(len(cells))]


def spell(value: Any) -> str:
    """A cell as text; a gap is empty."""
    if isinstance(value, str):
        return trim(value)
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(value).removesuffix(".0")
    return "" if value is None or type(value).__name__ in ("NAType", "NaTType") else str(value)


def find_column(wanted: str | int, columns: Iterable[Column]) -> Column:
    """Find a column by its name, in any letter case, or else by its number."""
    columns = list(columns)
    for key in (trim, fold):
        found = [c for c in columns if c.name and key(c.name) == key(str(wanted))]
        if len(found) == 1 and (isinstance(wanted, str) or not found[0].number):
            return found[0]
    for column in columns:
        if column.number and str(column.number) == str(wanted).lstrip("0"):
            return column
    names = listing(column.name for column in columns if column.name)
    if not columns or not columns[-1].number:
        raise ValueError(f"edges have no attribute {wanted!r}, only {names or 'their ends'}")
    raise ValueError(
        f"no single column is {wanted!r}; give {names and f'one of {names}, or '}"
        f"a number from 1 to {columns[-1].number}"
    )
