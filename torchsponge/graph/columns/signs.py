"""Read a column as signs, and judge from its name and values whether it holds any."""

import numpy as np

from torchsponge.diagnostics import warn
from torchsponge.graph.columns.column import Column
from torchsponge.graph.columns.vocabulary import (
    SIGN,
    TRUTH,
    has_no_one_sign,
    is_bookkeeping,
    meaning_of_true,
    sign_of,
)
from torchsponge.support.spelling import fold, listing, quote, words

MOST_LEVELS = 50
IF_CODES = "If these are codes, name the one that means negative with negative=VALUE"
_DIRECTIONS = {"directed", "undirected", "mutual"}


def is_named_as_sign(column: Column) -> bool:
    name = column.name or ""
    is_loosely = column.kind in ("number", "sign") and not SIGN.isdisjoint(words(name))
    return fold(name) in SIGN or is_loosely


def read_values(column: Column, what: str) -> np.ndarray:
    """The numbers in a column, or the signs that its words stand for."""
    if not _is_worded(column):
        return _without_gaps(column, column.numbers(what), what)
    codes, texts = column.levels
    signs = [_sign(column, text) for text in texts]
    if unread := [level for level, text in enumerate(texts) if text and signs[level] is None]:
        level = min(unread, key=lambda level: column.parse(texts[level]) is not None)
        raise column.error_at(
            level,
            f"{what} is {quote(texts[level])}, not a finite number or a known word for a sign. "
            "Mend it, or name each value that means negative with negative=VALUE",
        )
    return _without_gaps(column, _spread(column, signs), what)


def read_signs(column: Column, negative: list[str]) -> np.ndarray:
    """1, -1 or 0 for each edge. Cells in `negative` are -1, and other words then default to 1."""
    if not negative:
        signs = np.sign(read_values(column, "the sign").astype(float))
        if holds(column, "0") and not (signs < 0).any() and not _is_worded(column):
            raise ValueError(
                f'the signs in {column.title} are 0 and 1. If 0 means negative, set negative="0"; '
                "to leave the signs out, set weight=COLUMN"
            )
        if (signs >= 0).all() and holds_codes(column):
            warn(f"all signs in {column.title} are positive. {IF_CODES}")
        return signs
    if absent := [value for value in negative if not holds(column, value)]:
        found = listing(filter(None, column.levels[1]))
        raise ValueError(f"{column.title} holds no {quote(absent[0])}, only {found}")
    listed = {_key(column, value) for value in negative}

    def sign(text: str) -> int | None:
        if _key(column, text) in listed:
            return -1
        known = 0 if _is_unsigned(column, text) else sign_of(text)
        return known if known is not None or not text else 1

    return _without_gaps(column, _spread(column, list(map(sign, column.levels[1]))), "the sign")


def holds(column: Column, value: str) -> bool:
    return _key(column, value) in {_key(column, text) for text in _few_levels(column)}


def plainly_holds_signs(column: Column) -> bool:
    """Whether every cell is a sign, and some are negative."""
    texts = _few_levels(column)
    if _is_bookkeeping(column) or ("" in texts and column.default is None):
        return False
    filled = set(texts) - {""}
    if not _is_worded(column):
        numbers = {column.parse(text) for text in filled}
        return numbers == {-1, 1}
    signs = {_sign(column, text) for text in filled}
    # A dash throughout, or beside gaps, is how people leave a column empty.
    return None not in signs and -1 in signs and (1 in signs or any(map(words, filled)))


def could_hold_signs(column: Column) -> bool:
    """Whether a column has a negative number or word, or has just two or three values."""
    if column.kind == "date" or _is_bookkeeping(column):
        return False
    if has_negative_number(column) or (column.kind == "number" and sign_of(column.name or "")):
        return True
    texts = set(_few_levels(column))
    if any(sign_of(text) == -1 for text in texts if words(text) or len(texts) > 1):
        return True
    if column.kind == "number":
        return len(texts) == 2 < len(column.cells)
    is_direction = set(map(fold, texts)) <= _DIRECTIONS
    return (len(texts) == 2 or len(texts) == 3 < len(column.cells)) and not is_direction


def holds_codes(column: Column) -> bool:
    """Whether the cells are 1 and 2, or a few positive numbers under a title such as sign."""
    numbers = {column.parse(text) for text in _few_levels(column) if text}
    is_titled = fold(column.name or "") in ("sign", "signs", "polarity")
    are_few = 1 < len(numbers) <= 3 and all(number and number > 0 for number in numbers)
    return numbers == {1, 2} or (is_titled and are_few)


def flags_of(column: Column) -> np.ndarray | None:
    """True or false for each edge, if the cells are such words, or 0 and 1."""
    truth = TRUTH | {"0": False, "1": True}
    flags = [truth.get(fold(text)) for text in _few_levels(column)]
    return np.array(flags)[column.levels[0]] if flags and None not in flags else None


def has_negative_number(column: Column) -> bool:
    if column.is_numeric:
        return bool((column.cells < 0).any())
    if column.kind != "number":
        return False
    return any((column.parse(text) or 0) < 0 for text in column.levels[1])


def _is_bookkeeping(column: Column) -> bool:
    return bool(column.name) and is_bookkeeping(column.name or "")


def _few_levels(column: Column) -> list[str]:
    """The distinct cells, or none if they are too many to be signs. A sample spares most a pass."""
    if len(set(column.sample)) > MOST_LEVELS or len(column.levels[1]) > MOST_LEVELS:
        return []
    return column.levels[1]


def _is_worded(column: Column) -> bool:
    """Whether the cells are words or flags, and not numbers."""
    if column.kind == "number":
        # Zeros and ones are flags under a name such as is_negative.
        is_flag = meaning_of_true(column.name or "") is not None
        if is_flag and {column.parse(text) for text in _few_levels(column)} == {0, 1}:
            return True
        return not column.is_numeric and {"0", "+"} <= set(_few_levels(column))
    if column.cells.dtype.kind == "b":
        return meaning_of_true(column.name or "") is not None or is_named_as_sign(column)
    return not column.is_numeric and column.kind != "empty"


def _sign(column: Column, text: str) -> int | None:
    number, name = column.parse(text), column.name or ""
    truth = TRUTH.get(fold(text)) if number is None else {0.0: False, 1.0: True}.get(number)
    meaning = 1 if fold(name) == "vote" and number is None else meaning_of_true(name)
    if truth is not None and meaning is not None and (number is None or column.kind == "number"):
        return meaning if truth else -meaning
    return 0 if number == 0 or _is_unsigned(column, text) else sign_of(text)


def _is_unsigned(column: Column, text: str) -> bool:
    """An attribute that is only left unsaid has its default."""
    return has_no_one_sign(text) if text else column.default is None


def _key(column: Column, text: str) -> float | str:
    number = column.parse(text)
    return fold(text) if number is None else number


def _spread(column: Column, signs: list[int | None]) -> np.ndarray:
    """From a sign for each level to one for each edge."""
    codes, texts = column.levels
    for level, text in enumerate(texts):
        if signs[level] == 0 and _is_unsigned(column, text):
            count, shown = np.count_nonzero(codes == level), quote(text) if text else "empty"
            warn(f"left out {count:,} edge(s) whose sign in {column.title} is {shown}")
    return np.array(signs, dtype=np.float32)[codes]


def _without_gaps(column: Column, values: np.ndarray, what: str) -> np.ndarray:
    if values.dtype.kind != "f" or not (gaps := np.isnan(values)).any():
        return values
    # A NaN among numbers is a failed computation, where an absent attribute is only left unsaid.
    if column.default is not None and not column.is_numeric:
        return np.where(gaps, column.default, values)
    if what == "the sign" or fold(column.name or "") in SIGN:
        warn(f"left out {np.count_nonzero(gaps):,} edge(s) whose sign in {column.title} is empty")
        return np.where(gaps, 0, values)
    raise column.error(int(gaps.argmax()), f"{what} is empty. Fill it in, or remove the edge")
