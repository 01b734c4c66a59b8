"""Numbers that are no measurements: marks for gaps, codes for categories, totals and outliers.

A table is [times, series], with NaN for gaps. This needs only NumPy, so readers can use it too.
"""

import re
from itertools import combinations

import numpy as np

from torchsponge.diagnostics import warn
from torchsponge.support.spelling import quote

# Votes and ratings take no more values than this.
MOST_CODES = 12
# Tables of correlations mark the significant ones.
STARS = "*†‡"
IF_LONG = (
    "If each row is one value, set time=COLUMN for the occasion, name=COLUMN for the thing to "
    "cluster, and value=COLUMN"
)
WIDEST_LONG, _SHORTEST_LONG = 12, 50
_MOST_COLUMNS, _SAMPLE, _CANDIDATES = 2000, 1000, 4
# A mark for gaps lies so many interquartile ranges from the median, or from every other value.
_FAR, _APART, _REPEATED = 5, 3, 3
_COMMON = 0.01
FEWEST_TIMES = 8


def some_columns(count: int) -> slice:
    return slice(None, None, 1 + count // _MOST_COLUMNS)


def warn_of_codes(table: np.ndarray) -> bool:
    """Whether it did."""
    table = table[:, some_columns(table.shape[1])]
    marks = _gap_marks(table)
    codes = [] if marks else _categories(table)
    if marks := marks or _off_the_scale(sorted(codes)):
        warn(advice_on_marks(marks))
    elif codes:
        first, second = sorted(codes[:2])
        warn(
            f"Nearly all values are {', '.join(map(str, sorted(codes)))}, which look like codes, "
            "but count as amounts. If they are codes, give each its value, as with "
            f"recode={{{first}: 1, {second}: -1}} in read_series; the others then become gaps."
        )
    return bool(marks or codes)


def advice_on_marks(marks: list[float]) -> str:
    shown = ", ".join(f"{mark:.15g}" for mark in marks)
    return (
        f"The value(s) {shown} recur far outside the others, as a mark for gaps would. If so, "
        f"make them gaps with missing=[{shown}] in read_series."
    )


def _thinned(values: np.ndarray, size: int = _SAMPLE) -> np.ndarray:
    """Finite ones, from random places: a stride could meet the same column each time."""
    if values.size > size:
        values = values.flat[np.random.default_rng(0).integers(values.size, size=size)]
    return values[np.isfinite(values)]


def _gap_marks(table: np.ndarray, is_second_look: bool = False) -> list[float]:
    """A mark is the least or the largest value of the series that have it."""
    if len(table) < FEWEST_TIMES or not table.size:
        return []
    extremes = np.concatenate([np.fmin.reduce(table), np.fmax.reduce(table)])
    values, counts = np.unique(extremes[np.isfinite(extremes)], return_counts=True)
    candidates = {*values[:1], *values[-1:], *values[np.argsort(counts)[-_CANDIDATES:]]}
    marks = [value for value in candidates if _is_a_spike(table, value, candidates)]
    if marks and not is_second_look:  # One mark hides another.
        marks += _gap_marks(np.where(np.isin(table, marks), np.nan, table), is_second_look=True)
    return sorted(float(str(value)) for value in marks)  # As it is spelled in its own precision.


def _is_a_spike(table: np.ndarray, value: float, candidates: set[float]) -> bool:
    """Far out, and more frequent than all else in that tail."""
    is_it = table == value
    if (count := is_it.sum()) < _REPEATED:
        return False
    own = table[:, is_it.any(axis=0)]
    if not (others := own[np.isfinite(own) & (own != value)]).size:
        others = table[np.isfinite(table) & ~is_it]  # It fills its series.
    if len(levels := np.unique(_thinned(others))) < 4:
        return False
    low, middle, high = np.quantile(levels, [0.25, 0.5, 0.75])
    tail = others[(others - middle) / (value - middle or 1) > 0.5]
    distance = max(abs(value - middle) / _FAR, np.abs(others - value).min() / _APART)
    is_far = distance > high - low
    return bool(is_far and np.isin(tail, list(candidates), invert=True).sum() < count)


def _categories(table: np.ndarray) -> list[int]:
    """A few whole numbers at odd distances, the commonest first. A scale's steps are symmetric."""
    sample = _thinned(table, 10 * _SAMPLE)
    values, counts = np.unique(sample, return_counts=True)
    if len(values) > MOST_CODES or (values % 1).any() or (np.abs(values) > 1e6).any():
        return []
    codes = values[counts >= max(_COMMON * len(sample), 2 * _REPEATED)]
    steps = np.diff(codes)
    is_gapped = len(steps) > 1 and steps.max() > 2 * np.gcd.reduce(steps.astype(np.int64))
    if not (is_gapped and (steps != steps[::-1]).any()):
        return []
    return list(map(int, codes[np.argsort(-counts[np.isin(values, codes)], kind="stable")]))


def _off_the_scale(codes: list[int]) -> list[float]:
    """The sorted `codes` that stand apart from a run such as 1 to 5, if there is one."""
    runs = np.split(np.array(codes), np.flatnonzero(np.diff(codes) > 1) + 1)
    scale = max(runs, key=len)
    return [code for code in codes if code not in scale] if len(scale) > 3 else []


def key_columns(table: np.ndarray) -> tuple[int, int] | None:
    """Two columns of ids that fill much of their grid and yet hardly repeat, as in a long table.

    Measurements that filled as much would often meet in one cell.
    """
    rows, width = table.shape
    if not 3 <= width <= WIDEST_LONG or rows < _SHORTEST_LONG:
        return None
    whole = [i for i in range(width) if (table[:, i] == np.floor(table[:, i])).all()]
    codes = {i: np.unique(table[:, i], return_inverse=True)[1] for i in whole}
    for first, second in combinations(whole, 2):
        counts = codes[first].max() + 1, codes[second].max() + 1
        fills_grid = 2 * max(counts) <= rows and 2 * rows >= counts[0] * counts[1]
        if fills_grid and len(np.unique(codes[first] * counts[1] + codes[second])) > 0.95 * rows:
            return first, second
    return None


def is_total(label: str) -> bool:
    """Whether a row or column of this name sums up the others."""
    return bool(re.fullmatch(r"(grand |sub)?totals?:?|sum|average|mean", label, re.IGNORECASE))


def ends_in_totals(matrix: np.ndarray, name: str) -> bool:
    """Whether the last row and column, called `name`, sum up the others. If so, this warns."""
    if len(matrix) < 3 or not (is_total(name) or (len(matrix) > 4 and matrix[-1, -1])):
        return False
    for side in (matrix[:-1][:50], matrix.T[:-1][:50]):
        rest, totals = side[:, :-1], side[:, -1]
        own, rounding = rest.diagonal(), 0.01 * np.abs(totals).max()
        options = [rest.sum(axis=1), rest.sum(axis=1) - own]
        options += [rest.mean(axis=1)] * is_total(name)
        if not (rounding and any(np.abs(sums - totals).max() <= rounding for sums in options)):
            return False
    warn(f"the last row and column, {quote(name)}, sum up the others, and were left out")
    return True
