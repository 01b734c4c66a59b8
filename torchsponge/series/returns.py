"""From prices to returns, and from returns to what the market doesn't explain."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchsponge.diagnostics import warn
from torchsponge.series.panel import Panel
from torchsponge.support.spelling import spelled_time

_MOST_CODES = 10
_FAULTS = (
    "empty",
    "never in two successive rows, as a return needs: resample all series to common times",
    "constant",
    "nothing left beside the market",
)


class Observations(NamedTuple):
    values: Tensor  # [T, n], to be correlated; all NaN for a series that says nothing
    common: Tensor | None  # [T]: the market's returns, or the factor, that they were adjusted for
    faults: Tensor  # [n, len(_FAULTS)]: why a series says nothing
    gaps: Tensor  # [n]: how many values the others lack


def observations(
    panel: Panel, returns: str, adjust: str | None, common: Tensor | None = None
) -> Observations:
    """The `common` movement is that of these series, unless it is given."""
    values = _to_returns(panel, returns)
    # Returns are ratios, so their rounding error is relative to 1, and not to their own size.
    noise = 8 * torch.finfo(values.dtype).eps * (_largest(values) + (returns != "raw"))
    empty = values.isnan().all(dim=0)
    constant = _is_flat(values, noise) & ~empty
    values, explained = values.masked_fill(constant, torch.nan), torch.zeros_like(empty)
    if adjust is not None:
        if common is None:
            is_factor = adjust == "factor"
            common = _leading_factor(values) if is_factor else _market(panel, values, returns)
        values = values - common[:, None] if adjust == "excess" else _residuals(values, common)
        explained = _is_flat(values, 10 * noise) & ~(empty | constant)
        values = values.masked_fill(explained, torch.nan)
    missing = panel.values.isnan().sum(dim=0)
    gaps = missing.masked_fill(empty | constant, 0)
    is_scattered = empty & (len(panel.values) - missing > 2)
    faults = torch.stack([empty & ~is_scattered, is_scattered, constant, explained], 1)
    return Observations(values, common, faults, gaps)


def warn_of_faults(panel: Panel, faults: Tensor, gaps: Tensor) -> None:
    """From those fields of `Observations`. The `panel` only names the series."""
    if gaps.any():
        worst = gaps.argsort(descending=True, stable=True)[:5][: int(gaps.count_nonzero())]
        warn(
            f"{int(gaps.count_nonzero()):,} of {len(gaps):,} series have gaps, so each pair is "
            f"correlated on its overlap. Missing most, up to {int(gaps.max()):,} of "
            f"{len(panel.values):,} values: {panel.describe(worst.tolist())}."
        )
    problems = [
        f"{panel.describe(mask.nonzero()[:, 0].tolist())} ({fault})"
        for mask, fault in zip(faults.T, _FAULTS, strict=True)
        if mask.any()
    ]
    if problems:
        warn(f"These series have no correlations, and stay isolated: {'; '.join(problems)}.")


def warn_of_votes(panel: Panel, returns: str) -> None:
    sample = panel.values.detach()[:200, :50]
    seen = sample[~sample.isnan()]
    are_small_whole_numbers = bool(((seen <= _MOST_CODES) & (seen.frac() == 0)).all())
    if returns != "raw" and len(seen) > 3 * _MOST_CODES and are_small_whole_numbers:
        warn(
            f"The values look like votes or ratings, but {returns} returns were taken, as for "
            'prices. To correlate the values themselves, set returns="raw".'
        )


def centred(values: Tensor) -> Tensor:
    """Columns with mean 0 and norm 1 over their observed entries, and 0 in their gaps."""
    seen = ~values.isnan()
    values = values.nan_to_num(0.0)
    values = values / _nonzero(_largest(values))  # So that squares can't overflow.
    values = (values - values.sum(dim=0) / seen.sum(dim=0).clamp(min=1)) * seen
    return values * _nonzero(values.square().sum(dim=0)).rsqrt()


def _to_returns(panel: Panel, returns: str) -> Tensor:
    values = panel.values
    bad = values.isinf() if returns == "raw" else values.isinf() | (values <= 0)
    if bad.any():
        row, column = bad.nonzero()[0].tolist()
        time, value = spelled_time(panel.times[row]), values[row, column].item()
        advice = "Mark a gap with NaN or an empty cell."
        if value == 0 and _has_zeros_for_gaps(values):
            advice = (
                "If 0 marks a gap in the prices, set missing=[0] in read_series. If the values are "
                'no prices, set returns="raw".'
            )
        elif value <= 0 and returns != "raw":
            advice = (
                f"{returns.capitalize()} returns need positive prices. If the values are already "
                'returns, or votes or other measurements, set returns="raw".'
            )
        raise ValueError(f"{panel.describe([column])} is {value:g} at {time}. {advice}")
    if returns == "raw":
        return values
    # Gaps are filled for the division, as a NaN would leak into its neighbours' gradients.
    gaps, filled = values.isnan(), values.nan_to_num(1.0)
    ratio = filled[1:] / filled[:-1]
    change = ratio.log() if returns == "log" else ratio - 1
    return change.masked_fill(gaps[1:] | gaps[:-1], torch.nan)


def _has_zeros_for_gaps(values: Tensor) -> bool:
    """Prices are never negative, and mostly change by little, which counts and returns don't."""
    filled = values.detach().masked_fill(values == 0, torch.nan)
    changes = (filled[1:] / filled[:-1]).log().abs()
    return not (values < 0).any() and bool(changes[changes > 0].median() < 0.2)


def _market(panel: Panel, values: Tensor, returns: str) -> Tensor:
    if panel.market is None:
        seen = (~values.isnan()).sum(dim=1)
        return values.nan_to_num(0.0).sum(dim=1) / seen.clamp(min=1)
    market = _to_returns(panel.market_alone(), returns)[:, 0]
    lacking = int(market.isnan().sum())
    if lacking > len(market) - 2:
        raise ValueError("The market has no values at the times of the series.")
    if lacking:
        warn(f"The market lacks {lacking:,} of {len(market):,} observations, which are left out.")
    return market


def _residuals(values: Tensor, factor: Tensor) -> Tensor:
    """Regress each column on `factor` [T], with an intercept, over the times that both have."""
    seen = ~(values.isnan() | factor.isnan()[:, None])
    unit = centred(factor[:, None].expand_as(values).masked_fill(~seen, torch.nan))
    values = values.masked_fill(~seen, 0.0)
    return (values - unit * (unit * values).sum(dim=0)).masked_fill(~seen, torch.nan)


def _leading_factor(values: Tensor) -> Tensor:
    """The scores [T] of the first principal component of the standardized series."""
    seen = (~values.isnan()).to(values.dtype)
    standard = centred(values) * seen.sum(dim=0).sqrt()
    is_wide = standard.shape[1] > len(standard)
    vector = _top_eigenvector(standard @ standard.T if is_wide else standard.T @ standard)
    loadings = standard.T @ vector if is_wide else vector
    # Least squares at each time, over the series that were observed then.
    return standard @ loadings / _nonzero(seen @ loadings.square())


def _top_eigenvector(gram: Tensor) -> Tensor:
    values, vectors = torch.linalg.eigh(gram.detach())
    top, rest = vectors[:, -1], vectors[:, :-1]
    # The backward of eigh would divide by ties among the other values, so this is a perturbation
    # series. Each round makes one more derivative exact.
    change, gaps, vector = gram - gram.detach(), _nonzero(values[-1] - values[:-1]), top
    for _ in range(2):
        moved = change @ vector
        push = rest.T @ (moved - (top @ moved) * vector)
        vector = top + rest @ (push / gaps)
    return vector


def _largest(values: Tensor) -> Tensor:
    return values.detach().nan_to_num(0.0).abs().amax(dim=0)


def _is_flat(values: Tensor, noise: Tensor) -> Tensor:
    values = values.detach()
    spread = values.nan_to_num(-torch.inf).amax(dim=0) - values.nan_to_num(torch.inf).amin(dim=0)
    return spread <= noise


def _nonzero(divisor: Tensor) -> Tensor:
    return divisor.masked_fill(divisor == 0, 1.0)
