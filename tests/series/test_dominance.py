import numpy as np
import pandas as pd
import pytest

import torchsponge as ts
from torchsponge.diagnostics import held_warnings


def series(seed, times=200, count=24, memory=0.0):
    generator = np.random.default_rng(seed)
    table = generator.normal(size=(times, 3))[:, np.arange(count) % 3]
    table = table + generator.normal(size=table.shape)
    for row in range(1, times):
        table[row] += memory * table[row - 1]
    return table


def said(table, **options):
    with held_warnings() as held:
        ts.correlation_graph(table, **{"returns": "raw"} | options)
    return " ".join(text for text, _ in held if "decide" in text or "recur" in text)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("culprits", [1, 2, 6])
def test_observations_that_share_the_blame_are_all_named(seed, culprits):
    table = series(seed, times=40)
    table[:culprits] = np.random.default_rng(seed).uniform(20, 90, (culprits, 24))
    assert ", ".join(f"'{row}'" for row in range(culprits)) + " make" in said(table)
    assert not said(table, correlation="spearman")


@pytest.mark.parametrize("starts", [[70], [40, 90, 160]])
@pytest.mark.parametrize("correlation", ["pearson", "spearman"])
def test_recordings_with_levels_of_their_own(starts, correlation):
    levels = 6 * np.random.default_rng(0).normal(size=(len(starts) + 1, 24))
    table = series(0, memory=0.5) + levels[np.searchsorted(starts, np.arange(200), "right")]
    assert ", ".join(f"'{row}'" for row in starts) + "." in said(table, correlation=correlation)


def test_a_change_of_unit_and_a_slip_in_single_series():
    table = pd.DataFrame(series(0) + 30).add_prefix("s")
    changed, slipped = table.copy(), table.copy()
    changed.iloc[120:, 3] *= 1000
    slipped.iloc[17, 5] *= 100
    assert "shift of level makes most of the variance of 's3'" in said(changed)
    assert (
        "shifts at 120" in said(changed) and "of 's5'" in said(slipped) and "at 17" in said(slipped)
    )


@pytest.mark.parametrize("seed", range(3))
def test_ordinary_series_are_quiet(seed):
    generator, noise = np.random.default_rng(seed), series(seed)
    assert not said(noise) + said(series(seed, memory=0.9)) + said(series(seed, memory=1.0))
    assert not said(np.exp(noise)) + said(noise > 0) + said(noise + np.arange(200)[:, None] / 9)
    assert not said(generator.poisson(np.exp(generator.normal(3, 2, 24) + noise / 2)))


@pytest.mark.parametrize("days", [60, 250])
def test_a_crash_is_quiet(days):
    returns = pd.DataFrame(series(0, times=days) / 150, pd.bdate_range("1987-08-03", periods=days))
    returns.iloc[40] -= 0.23
    assert not said(np.exp(returns.cumsum()), returns="log")
    assert not said(returns) + said(100 * returns) + said(returns.to_numpy())


@pytest.mark.parametrize("name", ["sp500_prices.csv", "prices_with_gaps.csv", "eurofxref-hist.zip"])
def test_real_prices_are_quiet(data_dir, name):
    prices = ts.read_series(data_dir / "series" / name)
    assert not said(prices, returns="log") + said(prices.pct_change(fill_method=None))


def test_real_rainfall_is_quiet(data_dir):
    assert not said(ts.read_series(data_dir / "series/rainfall_monthly.csv.gz"))
