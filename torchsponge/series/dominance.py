"""Warn if a few cells, a few observations or a shift of level hold most of a table's variance.

Whatever does so decides the correlations. An annotation among the samples, zeros for missing
values, a change of unit and two recordings end to end are all found in one way: take a suspect of
`culprits` out, and see how much variance goes with it.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from torchsponge.diagnostics import warn
from torchsponge.io.tables.dates import looks_like_date
from torchsponge.series import culprits
from torchsponge.series.missing import nanmean, nanmedian, nanvar
from torchsponge.series.panel import Panel
from torchsponge.series.sources import is_dated
from torchsponge.support.spelling import listing, spelled_time
from torchsponge.support.suspects import FEWEST_TIMES, advice_on_marks

_FEWEST_VALUES = 5
# Of a large table, only so many cells are checked, but at least so many series.
_MOST_CELLS, _FEWEST_SERIES = 2**18, 16
_NEARLY_ALL, _MOST, _MUCH = 0.9, 0.5, 1 / 3  # of the variance
# Few crashes move a price by this factor in a day, and a split of two for one does.
_BEYOND_A_CRASH = math.log(1.9)
# Values that usually move by more than this are percents, or no returns at all.
_MOST_USUAL_RETURN = 0.05
_RANKS = 'correlation="spearman" gives {} no more say than the others.'


def warn_of_price_jumps(panel: Panel) -> None:
    """For prices, of which returns are taken."""
    returns = panel.values.detach().log().diff(dim=0)
    suspects = (returns.abs() > _BEYOND_A_CRASH).any(0).nonzero()[:, 0]
    if len(returns) < FEWEST_TIMES or not len(suspects):
        return
    table = returns[:, suspects].numpy(force=True)
    sizes = np.abs(table)
    with np.errstate(all="ignore"):
        is_apart = culprits.breaks_below(sizes) > culprits.SAME_VALUE_BREAK
        is_jump = is_apart & (sizes > _BEYOND_A_CRASH)
        is_decided = culprits.share_of_cells(table, is_jump) > _MOST
    if is_decided.any():
        row = int((is_jump & is_decided).sum(1).argmax())
        first = np.argsort(~(is_jump[row] & is_decided), kind="stable")
        series = suspects.numpy(force=True)[first[is_decided[first]]].tolist()
        warn(
            f"A jump makes most of the variance of {panel.describe(series)}, and so decides the "
            f"correlations. The first changes {math.exp(sizes[row, first[0]]):.3g}-fold on "
            f"{spelled_time(panel.times[row + 1])}. If that is a split or a change of unit, "
            f"adjust the prices. Or {_RANKS.format('it')}"
        )


def warn_of_dominance(panel: Panel, by_ranks: bool) -> None:
    """For values that are correlated as they are. Ranks are proof against outliers."""
    times, count = panel.values.shape
    columns = np.arange(0, count, 1 + count // max(_MOST_CELLS // times, _FEWEST_SERIES))
    table = panel.values.detach()[:, columns].double().numpy(force=True)
    with np.errstate(all="ignore"):
        is_usable = (np.isfinite(table).sum(0) >= _FEWEST_VALUES) & (nanvar(table, axis=0) > 0)
        if not is_usable.any():
            return
        suspects = _Suspects(panel, table[:, is_usable], columns[is_usable])
        finding = suspects.marks() or suspects.common_shift()
        if not (finding or by_ranks or suspects.are_returns()):
            finding = suspects.rows() or suspects.cells()
        finding = finding or suspects.own_shift()
    if finding:
        warn(finding)


@dataclass(frozen=True)
class _Suspects:
    """Each method puts one kind on trial, and gives its message if it is found guilty."""

    panel: Panel
    table: np.ndarray  # the panel's `columns`
    columns: np.ndarray

    @cached_property
    def _deviations(self) -> np.ndarray:
        return culprits.deviations(self.table)

    @cached_property
    def _breaks(self) -> np.ndarray:
        return culprits.breaks_below(self._deviations)

    @cached_property
    def _odd_rows(self) -> tuple[np.ndarray, float]:
        """And their share of the variance."""
        rows = culprits.odd_rows(self._deviations)
        others = np.delete(self.table, rows, axis=0)
        return rows, float(nanmean(culprits.share_removed(self.table, others)))

    @cached_property
    def _spreads(self) -> np.ndarray:
        """Zero for a series that mostly has one value, as votes and sparse counts do."""
        return nanmedian(np.abs(self.table - nanmedian(self.table, axis=0)), axis=0)

    @property
    def _are_samples(self) -> bool:
        """Whether the rows have names, and so are no times."""
        times = self.panel.times
        return times.inferred_type == "string" and not looks_like_date(str(times[0]))

    def are_returns(self) -> bool:
        """Small moves around zero, within those of a crash. That is no fault, in percent either."""
        centres = np.abs(nanmedian(self.table, axis=0))
        if self._are_samples or not np.median(centres / self._spreads) < 1:
            return False
        worst = self.table.flat[np.nanargmax(np.abs(self.table))]
        usual = np.median(self._spreads)
        # Other data have the size of percents too, so those need dates, or a fall.
        if usual > _MOST_USUAL_RETURN and (is_dated(self.panel.times) or worst < 0):
            usual, worst = usual / 100, worst / 100
        return bool(usual <= _MOST_USUAL_RETURN and abs(worst) < _BEYOND_A_CRASH)

    def marks(self) -> str | None:
        if len(self.table) < FEWEST_TIMES:
            return None
        marks = culprits.odd_values(self.table, self._breaks)
        is_mark = np.isin(self.table, marks)
        if is_mark.any(axis=1).sum() <= 1:  # A row of one value is that row's fault.
            return None
        shares = culprits.share_of_cells(self.table, is_mark)[is_mark.any(axis=0)]
        if not nanmedian(shares) > _MUCH:
            return None
        as_stored = self.panel.values.new_tensor(marks).numpy(force=True)
        return advice_on_marks([float(str(mark)) for mark in as_stored])

    def rows(self) -> str | None:
        rows, share = self._odd_rows
        if not share > _MUCH:
            return None
        names, remedy = [self._time(row) for row in rows], "remove them"
        if is_dated(self.panel.times) or self.panel.times.inferred_type == "string":
            quoted = ", ".join(f'"{name}"' for name in names[:30])
            remedy = f"leave them out with drop=[{quoted}] in read_series"
        subject = "observation {} makes" if len(names) == 1 else "observations {} make"
        return (
            f"The {subject.format(listing(names))} {share:.0%} of a series' variance on average. "
            "Such outliers decide the correlations. If they are annotations, totals or faults, "
            f"{remedy}. Otherwise, {_RANKS.format('them')}"
        )

    def cells(self) -> str | None:
        is_odd = culprits.odd_cells(self._deviations, self._breaks) & (self._spreads > 0)
        is_decided = culprits.share_of_cells(self.table, is_odd) > _NEARLY_ALL
        if not is_decided.any():
            return None
        first = int(is_decided.argmax())
        row = int(np.nanargmax(self._deviations[:, first]))
        return (
            f"A few values make most of the variance of {self._series(is_decided)}, and so decide "
            f"the correlations. The first has {self.table[row, first]:g} at {self._time(row)}. If "
            f"those are faults, mend them. Or {_RANKS.format('them')}"
        )

    def common_shift(self) -> str | None:
        varies = self._spreads > 0
        if len(self.table) < FEWEST_TIMES or varies.mean() <= 0.5:
            return None
        starts, share = culprits.common_shifts(self.table[:, varies])
        # Annotations may stand in a run too, but they share no level.
        if not share > max(_MUCH, _NEARLY_ALL * self._odd_rows[1]):
            return None
        return (
            "The series shift to other levels at the observation(s) "
            f"{listing(map(self._time, starts))}. That makes {share:.0%} of their variance, and so "
            "decides the correlations. If these are separate recordings or batches, subtract each "
            "one's means."
        )

    def own_shift(self) -> str | None:
        if self._are_samples:  # One series' shift may then be the effect that was sought.
            return None
        rows, shares = culprits.own_shifts(self.table)
        is_decided = (shares > _NEARLY_ALL) & (self._spreads > 0)
        if not is_decided.any():
            return None
        return (
            f"A shift of level makes most of the variance of {self._series(is_decided)}, and so "
            f"decides the correlations. The first shifts at {self._time(rows[is_decided][0])}. If "
            "that is a change of unit, convert the values."
        )

    def _time(self, row: int) -> str:
        return spelled_time(self.panel.times[row])

    def _series(self, chosen: np.ndarray) -> str:
        return self.panel.describe(self.columns[chosen].tolist())
