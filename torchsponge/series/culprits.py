"""What may hold most of a table's variance: cells beyond a break, and shifts of level.

Tables here are NumPy arrays [times, series], with NaN for missing values.
"""

import numpy as np
import pandas as pd

from torchsponge.series.missing import nanmean, nanmedian, nanvar
from torchsponge.support.suspects import FEWEST_TIMES

# How wide a break must be, as a ratio. The more the cells beyond it have in common, the less.
SAME_VALUE_BREAK, _SAME_ROW_BREAK, _LONE_BREAK = 2, 3, 30
# A mark for missing values recurs, and makes up a good part of the outlying cells.
_FEWEST_MARKS, _PART_OF_OUTLIERS = 3, 0.2
# Series jump together if their changes are typically so many times the usual ones.
_COMMON_JUMP, _MOST_SHIFTS, _LEAST_SHARE = 1.7, 12, 0.02


def share_removed(table: np.ndarray, mended: np.ndarray) -> np.ndarray:
    """[series]: how much of the variance the mending removes."""
    return 1 - nanvar(mended, axis=0) / nanvar(table, axis=0)


def share_of_cells(table: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """[series]: how much of the variance goes with the `cells`, a mask."""
    return share_removed(table, np.where(cells, np.nan, table))


def deviations(table: np.ndarray) -> np.ndarray:
    """Each cell's distance from its series' median, in units of the usual distance.

    Cells at the median don't count towards that, so votes and sparse counts have a unit too.
    """
    distances = np.abs(table - nanmedian(table, axis=0))
    return distances / nanmedian(np.where(distances > 0, distances, np.nan), axis=0)


def breaks_below(distances: np.ndarray) -> np.ndarray:
    """For each cell, the widest break between it and the nearer half of its column.

    A break is the ratio of two distances that follow each other. The tail of skewed data is long,
    but has no wide break.
    """
    distances = np.nan_to_num(distances)
    order = np.argsort(-distances, axis=0)
    falling = np.take_along_axis(distances, order, axis=0)
    # Whole numbers always have breaks as wide as their least step, so that is added.
    step = np.where(falling > 0, falling, np.inf).min(axis=0)
    ratios = falling / (np.roll(falling, -1, axis=0) + step)
    ranks = np.arange(1, len(falling) + 1)[:, None]
    ratios[2 * ranks > np.count_nonzero(falling, axis=0)] = 1
    breaks = np.empty_like(ratios)
    np.put_along_axis(breaks, order, np.maximum.accumulate(ratios[::-1])[::-1], axis=0)
    return breaks


def odd_rows(distances: np.ndarray) -> np.ndarray:
    """The rows that lie beyond a break in the table as a whole."""
    return np.flatnonzero(breaks_below(_typical(distances)[:, None]) > _SAME_ROW_BREAK)


def odd_values(table: np.ndarray, breaks: np.ndarray) -> list[float]:
    """The values that recur, and that mostly lie beyond a break in their series."""
    values, counts = np.unique(table[breaks > SAME_VALUE_BREAK], return_counts=True)
    recurs = counts >= max(_FEWEST_MARKS, _PART_OF_OUTLIERS * counts.sum())
    pairs = zip(values[recurs].tolist(), counts[recurs], strict=True)
    return [value for value, count in pairs if 2 * count > (table == value).sum()]


def odd_cells(distances: np.ndarray, breaks: np.ndarray) -> np.ndarray:
    """A mask of the few cells whose break is too wide for chance, given the tails of the table."""
    count = max(3, len(distances) // 10)
    falling = -np.sort(-np.nan_to_num(distances), axis=0)[: count + 1]
    # In a tail that falls as a power, the log of break number m times m is exponential (Rényi).
    spacings = np.log(falling[:-1] / falling[1:]) * np.arange(1, len(falling))[:, None]
    mean_spacing = nanmedian(spacings[np.isfinite(spacings)]) / np.log(2)
    by_chance = (100.0 * distances.shape[1]) ** mean_spacing  # in one table of a hundred
    is_odd = breaks > max(_LONE_BREAK, by_chance)
    return is_odd & (is_odd.sum(axis=0) <= count)


def common_shifts(table: np.ndarray) -> tuple[list[int], float]:
    """The rows at which many series begin a new level, and the share of variance between levels.

    Cutting a trend or a random walk in two explains much too. But only at a true shift does the
    change from one row to the next make up the difference between the levels.
    """
    changes, sizes = _changes(table)
    frame, rows, sizes = pd.DataFrame(table), np.arange(len(table)), _typical(sizes)

    def levels(starts: list[int]) -> np.ndarray:
        return frame.groupby(np.searchsorted(starts, rows, "right")).transform("mean").to_numpy()

    def share_of(starts: list[int]) -> float:
        return float(nanmean(share_removed(table, table - levels(sorted(starts)))))

    largest = np.argsort(-sizes)[:_MOST_SHIFTS].tolist()
    starts = sorted(row for row in largest if sizes[row] > _COMMON_JUMP)
    # Those that explain next to nothing are only large changes.
    for row in sorted(starts, key=lambda row: sizes[row]):
        others = [other for other in starts if other != row]
        if share_of(starts) - share_of(others) < _LEAST_SHARE:
            starts = others
    if not starts or np.diff([0, *starts, len(table)]).min() < FEWEST_TIMES / 2:
        return [], 0.0
    steps = np.diff(levels(starts), axis=0)[np.array(starts) - 1]
    is_abrupt = nanmedian(changes[starts] / steps) > 3 / 4
    return (starts, share_of(starts)) if is_abrupt else ([], 0.0)


def own_shifts(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[series] twice: the row of its largest change, and that shift's share of its variance.

    The share is 0 unless the change is huge, lasts, and is the only one of its size.
    """
    changes, sizes = _changes(table)
    rows, (second, largest) = sizes.argmax(axis=0), np.sort(sizes, axis=0)[-2:]
    is_shift = np.isfinite(largest) & (largest > np.maximum(_LONE_BREAK, _SAME_ROW_BREAK * second))
    is_shift &= np.minimum(rows, len(table) - rows) >= FEWEST_TIMES
    undone = table - np.cumsum(changes * (sizes == largest), axis=0)
    return rows, np.where(is_shift, share_removed(table, undone), 0)


def _changes(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the last value before each cell; and their sizes, in units of the usual one."""
    filled = pd.DataFrame(table).ffill().bfill().to_numpy()
    changes = np.diff(filled, axis=0, prepend=filled[:1])
    return changes, np.abs(changes) / nanmedian(np.abs(np.diff(table, axis=0)), axis=0)


def _typical(sizes: np.ndarray) -> np.ndarray:
    """[times]: a mean over the series that a good part of them can raise, but not a few."""
    logs = np.log1p(np.where(np.isfinite(sizes), sizes, np.nan))
    return np.nan_to_num(np.expm1(nanmean(logs, axis=1)))
