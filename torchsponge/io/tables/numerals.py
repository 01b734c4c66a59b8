"""Numbers as people write them: 1.234,5 and (12.50) and −3 and 45%."""

import math
import re
from collections.abc import Iterable

from torchsponge.support.spelling import quote, trim

MISSING = frozenset(
    {"", "-", "--", "–", "—", ".", "..", "?", "NA", "N/A", "N.A.", "NaN", "ND", "None", "NULL"}
    | {"<NA>", "#N/A", "#N/A N/A"}
)
_MISSING_FOLDED = frozenset(word.casefold() for word in MISSING)

_PLAIN = str.maketrans(
    dict.fromkeys("−–‐‑‒－﹣", "-")
    | dict.fromkeys("\xa0\u2009\u202f'’", " ")
    | {"＋": "+", "．": ".", "，": ","}
)
_CURRENCY = re.compile(r"^([-+(]?) *[$€£¥₹] *| *[$€£¥₹]$")


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    # Groups of two are the Indian way: 12,34,567.
    whole = rf"(?:\d+|(?!0)\d{{1,3}}(?:[{thousands}]\d\d)*(?:[{thousands} ]\d{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def parse_number(cell: str, decimal: str = ".") -> float | None:
    """The value of `cell`, or `None` if it is no number with that decimal mark."""
    grammar, scale = _GRAMMARS[decimal], 1.0
    if not grammar.fullmatch(cell):
        cell = _CURRENCY.sub(lambda match: match[1] or "", trim(cell).translate(_PLAIN))
        if cell.startswith("(") and cell.endswith(")"):
            cell = "-" + cell[1:-1]
        elif cell.endswith("-"):
            cell = "-" + cell[:-1]
        if cell.endswith("%"):
            cell, scale = cell[:-1].rstrip(), 100.0
        if not grammar.fullmatch(cell):
            return None
    thousands = "," if decimal == "." else "."
    value = float(cell.replace(thousands, "").replace(" ", "").replace(",", ".")) / scale
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return parse_number(cell) is not None or parse_number(cell, ",") is not None


def is_missing(cell: str) -> bool:
    return trim(cell).casefold() in _MISSING_FOLDED


class AmbiguousNumber(ValueError):
    """A cell whose value depends on a decimal mark that the file doesn't reveal."""

    def __init__(self, cell: str) -> None:
        super().__init__(
            f"{quote(cell)} may hold a decimal mark or a thousands separator; "
            'say which is the decimal mark with decimal="." or decimal=","'
        )
        self.cell = cell


def detect_decimal(cells: Iterable[str], usual: str) -> str:
    """Find the decimal mark. Cells such as 1,234 fit both, and pass only with the `usual` one."""
    votes = {".": 0, ",": 0}
    doubtful = None
    for cell in cells:
        point, comma = parse_number(cell, "."), parse_number(cell, ",")
        if (point is None) != (comma is None):
            votes["." if comma is None else ","] += 1
            if max(votes.values()) >= 100:
                break
        elif point != comma and usual not in cell:
            doubtful = doubtful or cell
    if votes["."] != votes[","]:
        return max(votes, key=votes.__getitem__)
    if doubtful and not votes["."]:
        raise AmbiguousNumber(doubtful)
    return usual
