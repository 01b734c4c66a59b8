"""Whether a few cells, a few observations or a shift of level hold most of a table's variance.

Whatever does so decides the correlations. An annotation among the samples, a change of unit and
two recordings end to end are all found that way: take the suspect out, and see what variance is
left. Tables here are [times, series], with NaN for gaps.
"""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
from torch import Tensor

from torchsponge.diagnostics import warn
from torchsponge.series.panel import Panel
from torchsponge.series.sources import is_dated
from torchsponge.support.spelling import listing

_FEWEST_TIMES, _MOST_CELLS = 8, 2**18
_NEARLY_ALL, _MOST, _MUCH, _LEAST_SHARE = 0.9, 0.5, 1 / 3, 0.02  # of the variance
# An observation is odd if it lies so many median deviations out, in the median series, and so
# many times as far as the next.
_ODD, _APART = 6, 3
# A single cell must lie so many times further out than the extremes of nearly all series.
_ODD_CELL = 30
# Series jump together if their changes are so many times the usual ones, in the median.
_JUMP, _OWN_JUMP, _MOST_SHIFTS = 2, 30, 12
# Few crashes move a price by this factor in a day, and a split of two for one does.
_BEYOND_A_CRASH = math.log(1.9)
_RANKS = 'correlation="spearman" gives {} no more say than the others.'


def warn_of_price_jumps(panel: Panel, returns: Tensor) -> None:
    """`returns` [T - 1, n] are the logarithmic ones."""
    suspects = (returns.abs() > _BEYOND_A_CRASH).any(0).nonzero()[:, 0]
    if len(returns) < _FEWEST_TIMES or not len(suspects):
        return
    table = returns[:, suspects].numpy(force=True)
    is_jump = np.abs(table) > _BEYOND_A_CRASH
    are_few = is_jump.sum(0) <= max(2, len(table) // 50)
    with _despite_gaps():
        is_decided = are_few & (_share(table, np.where(is_jump, np.nan, table)) > _MOST)
    if is_decided.any():
        row = int((is_jump & is_decided).sum(1).argmax())
        first = np.argsort(~(is_jump[row] & is_decided), kind="stable")
        series = suspects.numpy(force=True)[first[is_decided[first]]].tolist()
        factor = math.exp(abs(table[row, first[0]]))
        warn(
            f"A jump makes most of the variance of {panel.describe(series)}, and so decides the "
            f"correlations. The first changes {factor:.3g}-fold on {_time(panel, row + 1)}. If "
            f"that is a split or a change of unit, adjust the prices. Or {_RANKS.format('it')}"
        )


def warn_of_dominance(panel: Panel, by_ranks: bool) -> None:
    """For values that are correlated as they are. Ranks are proof against all but a shift."""
    times, count = panel.values.shape
    columns = np.arange(0, count, 1 + count // max(_MOST_CELLS // times, 50))
    table = panel.values.detach()[:, columns].double().numpy(force=True)
    with _despite_gaps():
        is_usable = (np.isfinite(table).sum(0) >= _FEWEST_TIMES) & (_spread(table) > 0)
        if 2 * is_usable.sum() <= len(columns):  # as with votes, and with sparse counts
            return
        table, columns = table[:, is_usable], columns[is_usable]
        finding = None if by_ranks else _outliers(panel, table, columns)
        finding = finding or _shift(panel, table, columns)
    if finding:
        warn(finding)


def _outliers(panel: Panel, table: np.ndarray, columns: np.ndarray) -> str | None:
    centres, spreads = np.nanmedian(table, axis=0), _spread(table)
    distances = np.abs(table - centres) / spreads
    # Returns scatter around zero. A day on which they all fall is no fault, in percent either.
    are_returns = np.median(np.abs(centres) / spreads) < 0.5
    units = (1, 100) if is_dated(panel.times) else (1,)
    if are_returns and any(
        np.median(spreads) < unit / 20 and np.nanmax(np.abs(table)) < unit * _BEYOND_A_CRASH
        for unit in units
    ):
        return None

    rows = _odd_rows(np.nan_to_num(np.nanmedian(distances, axis=1)))
    share = np.nanmedian(_share(table, np.delete(table, rows, axis=0)))
    is_run = len(rows) > max(_FEWEST_TIMES, len(table) // 10) and (np.diff(rows) == 1).all()
    if share > _MOST and not is_run:
        names = [_time(panel, row) for row in rows.tolist()]
        remedy = "remove them"
        if is_dated(panel.times) or panel.times.inferred_type == "string":
            quoted = ", ".join(f'"{name}"' for name in names[:30])
            remedy = f"leave them out with drop=[{quoted}] in read_series"
        return (
            f"The observation(s) {listing(names)} make {share:.0%} of a typical series' variance, "
            f"and so decide the correlations. If they are annotations, totals or faults, {remedy}. "
            f"Otherwise, {_RANKS.format('them')}"
        )

    is_odd = distances > _ODD_CELL * np.quantile(np.nanmax(distances, axis=0), 0.7)
    are_few = is_odd.sum(axis=0) <= max(2, len(table) // 20)
    is_decided = are_few & (_share(table, np.where(is_odd, np.nan, table)) > _NEARLY_ALL)
    if not is_decided.any():
        return None
    first = int(is_decided.argmax())
    row = int(np.nanargmax(distances[:, first]))
    return (
        f"A few values make most of the variance of {panel.describe(columns[is_decided].tolist())}"
        f", and so decide the correlations. The first has {table[row, first]:g} at "
        f"{_time(panel, row)}. If those are faults, mend them. Or {_RANKS.format('them')}"
    )


def _odd_rows(distances: np.ndarray) -> np.ndarray:
    """Those that are far out, and apart from all others. The tail of skewed data has no gap."""
    order = np.argsort(-distances)
    falling = distances[order]
    before_gap = np.flatnonzero((falling[:-1] > _ODD) & (falling[:-1] > _APART * falling[1:]))
    return np.sort(order[: before_gap.max(initial=-1) + 1])


def _shift(panel: Panel, table: np.ndarray, columns: np.ndarray) -> str | None:
    changes = np.diff(pd.DataFrame(table).ffill().bfill().to_numpy(), axis=0, prepend=np.nan)
    changes[0] = 0
    sizes = np.abs(changes) / np.nanmedian(np.abs(np.diff(table, axis=0)), axis=0)
    starts, share = _common_shifts(table, changes, np.nanmedian(sizes, axis=1))
    if share > _MUCH:
        return (
            f"The series shift to other levels at the observation(s) "
            f"{listing(_time(panel, row) for row in starts)}. That makes {share:.0%} of their "
            "variance, and so decides the correlations. If these are separate recordings or "
            "batches, subtract each one's means."
        )
    # Among samples, one series' shift may well be the effect that was sought.
    if panel.times.inferred_type == "string":
        return None
    is_largest = sizes == sizes.max(axis=0)
    undone = table - np.cumsum(changes * is_largest, axis=0)
    is_decided = (sizes.max(axis=0) > _OWN_JUMP) & (_share(table, undone) > _NEARLY_ALL)
    shorter_side = np.minimum(sizes.argmax(axis=0), len(table) - sizes.argmax(axis=0))
    is_decided &= np.isfinite(sizes.max(axis=0)) & (shorter_side >= _FEWEST_TIMES)
    is_decided &= np.sort(sizes, axis=0)[-2] < sizes.max(axis=0) / _APART  # or it is a spike
    if not is_decided.any():
        return None
    row = int(sizes[:, is_decided.argmax()].argmax())
    return (
        f"A shift of level makes most of the variance of "
        f"{panel.describe(columns[is_decided].tolist())}, and so decides the correlations. The "
        f"first shifts at {_time(panel, row)}. If that is a change of unit, convert the values."
    )


def _common_shifts(
    table: np.ndarray, changes: np.ndarray, sizes: np.ndarray
) -> tuple[list[int], float]:
    """The rows at which all series begin a new level, and the share of variance between levels.

    Cutting a trend or a random walk in two explains much too. But only at a true shift does the
    change from one row to the next make up the difference between the levels.
    """
    frame, rows = pd.DataFrame(table), np.arange(len(table))

    def levels(starts: list[int]) -> np.ndarray:
        return frame.groupby(np.searchsorted(starts, rows, "right")).transform("mean").to_numpy()

    def share_of(starts: list[int]) -> float:
        return float(np.nanmean(_share(table, table - levels(sorted(starts)))))

    starts = sorted(row for row in np.argsort(-sizes)[:_MOST_SHIFTS].tolist() if sizes[row] > _JUMP)
    # Those that explain next to nothing are only large changes.
    for row in sorted(starts, key=lambda row: sizes[row]):
        others = [other for other in starts if other != row]
        starts = others if share_of(starts) - share_of(others) < _LEAST_SHARE else starts
    if not starts or np.diff([0, *starts, len(table)]).min() < _FEWEST_TIMES / 2:
        return [], 0.0
    steps = np.diff(levels(starts), axis=0)[np.array(starts) - 1]
    is_abrupt = np.nanmedian(changes[starts] / steps) > 2 / 3
    return (starts, share_of(starts)) if is_abrupt else ([], 0.0)


@contextmanager
def _despite_gaps() -> Iterator[None]:
    """NumPy warns of each row or column that has no values."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


def _spread(table: np.ndarray) -> np.ndarray:
    return np.nanmedian(np.abs(table - np.nanmedian(table, axis=0)), axis=0)


def _share(table: np.ndarray, mended: np.ndarray) -> np.ndarray:
    """[series]: how much of the variance the mending removes."""
    return 1 - np.nanvar(mended, axis=0) / np.nanvar(table, axis=0)


def _time(panel: Panel, row: int) -> str:
    return str(panel.times[row]).removesuffix(" 00:00:00")
