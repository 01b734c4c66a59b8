"""Whether a few cells, a few observations or a shift of level hold most of a table's variance.

Whatever does so decides the correlations. An annotation among the samples, a change of unit and
two recordings end to end are all found that way: take the suspect out, and see what variance is
left. Tables here are [times, series], with NaN for gaps.
"""

import math
import warnings

import numpy as np
import pandas as pd
from torch import Tensor

from torchsponge.diagnostics import warn
from torchsponge.series.panel import Panel
from torchsponge.series.sources import is_dated
from torchsponge.support.spelling import listing

_FEWEST_TIMES, _MOST_CELLS = 8, 2**18
_MOST = 0.5  # of the variance
# An observation is odd if it lies so many median deviations out, in the median series.
_ODD = 6
# A single cell must lie so many times further out than the extremes of nearly all series.
_ODD_CELL = 30
# Series jump together if their changes are so many times the usual ones, in the median.
_JUMP, _OWN_JUMP = 2.5, 30
# No crash has moved prices by this factor in a day, and every split of a stock does.
_BEYOND_A_CRASH = math.log(1.8)
_RANKS = 'correlation="spearman" gives {} no more say than the others.'


def warn_of_price_jumps(panel: Panel, returns: Tensor) -> None:
    """`returns` [T - 1, n] are the logarithmic ones."""
    is_jump = returns.abs() > _BEYOND_A_CRASH
    if len(returns) < _FEWEST_TIMES or not is_jump.any():
        return
    suspects = is_jump.any(0).nonzero()[:, 0]
    table, is_jump = (each[:, suspects].numpy(force=True) for each in (returns, is_jump))
    are_few = is_jump.sum(0) <= max(2, len(table) // 50)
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
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # of rows and columns without values
        is_usable = (np.isfinite(table).sum(0) >= _FEWEST_TIMES) & (_spread(table) > 0)
        if 2 * is_usable.sum() <= len(columns):  # as with votes, and with sparse counts
            return
        table, columns = table[:, is_usable], columns[is_usable]
        table = (
            table / np.nanmax(np.abs(table), axis=0) if np.nanmax(np.abs(table)) > 1e99 else table
        )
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

    rows = np.flatnonzero(np.nanmedian(distances, axis=1) > _ODD)
    share = np.nanmedian(_share(table, np.delete(table, rows, axis=0)))
    is_run = len(rows) > max(_FEWEST_TIMES, len(table) // 10) and (np.diff(rows) == 1).all()
    if share > _MOST and not is_run:
        names = [_time(panel, row) for row in rows]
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
    is_decided = _share(table, np.where(is_odd, np.nan, table)) > _MOST
    if not is_decided.any():
        return None
    first = int(is_decided.argmax())
    row = int(np.nanargmax(distances[:, first]))
    return (
        f"A few values make most of the variance of {panel.describe(columns[is_decided].tolist())}"
        f", and so decide the correlations. The first has {table[row, first]:g} at "
        f"{_time(panel, row)}. If those are faults, mend them. Or {_RANKS.format('them')}"
    )


def _shift(panel: Panel, table: np.ndarray, columns: np.ndarray) -> str | None:
    """Undoing the largest changes mends a shift, but does little to a trend or a random walk."""
    filled = pd.DataFrame(table).ffill().bfill().to_numpy()
    changes = np.diff(filled, axis=0)
    usual = np.nanmedian(np.abs(np.diff(table, axis=0)), axis=0)
    sizes = np.abs(changes) / usual

    def share_of(is_jump: np.ndarray) -> np.ndarray:
        # The way out to a spike and back is no shift.
        is_jump = is_jump.copy()
        is_spike = is_jump[1:] & is_jump[:-1]
        is_jump[1:] &= ~is_spike
        is_jump[:-1] &= ~is_spike
        return _share(table[1:], table[1:] - np.cumsum(changes * is_jump, axis=0))

    together = np.nanmedian(sizes, axis=1)
    is_common = together > max(_JUMP, together.max() / 5)
    if 0 < is_common.sum() <= max(1, len(table) // 10):
        share = np.nanmedian(share_of(is_common[:, None]))
        if share > _MOST:
            where = listing([_time(panel, row + 1) for row in np.flatnonzero(is_common)])
            return (
                f"The series shift to other levels at the observation(s) {where}. That makes "
                f"{share:.0%} of a typical one's variance, and so decides the correlations. If "
                "these are separate recordings or batches, subtract each one's means."
            )
    # Among samples, one series' shift may well be the effect that was sought.
    if panel.times.inferred_type == "string":
        return None
    is_decided = (usual > 0) & (share_of(sizes > _OWN_JUMP) > 0.9)
    if not is_decided.any():
        return None
    row = int(sizes[:, is_decided.argmax()].argmax())
    return (
        f"A shift of level makes most of the variance of "
        f"{panel.describe(columns[is_decided].tolist())}, and so decides the correlations. The "
        f"first shifts at {_time(panel, row + 1)}. If that is a change of unit, convert the values."
    )


def _spread(table: np.ndarray) -> np.ndarray:
    return np.nanmedian(np.abs(table - np.nanmedian(table, axis=0)), axis=0)


def _share(table: np.ndarray, mended: np.ndarray) -> np.ndarray:
    """[series]: how much of the variance the mending removes."""
    return 1 - np.nanvar(mended, axis=0) / np.nanvar(table, axis=0)


def _time(panel: Panel, row: int) -> str:
    return str(panel.times[row]).removesuffix(" 00:00:00")
