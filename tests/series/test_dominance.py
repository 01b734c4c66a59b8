import numpy as np
import pandas as pd
import pytest

import torchsponge as ts
from torchsponge.diagnostics import held_warnings
from torchsponge.series.culprits import breaks_below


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
    assert not said(100 * returns.to_numpy()) + said(returns.rename("{:%Y-%m-%d}".format))


@pytest.mark.parametrize("name", ["sp500_prices.csv", "prices_with_gaps.csv", "eurofxref-hist.zip"])
def test_real_prices_are_quiet(data_dir, name):
    prices = ts.read_series(data_dir / "series" / name)
    assert not said(prices, returns="log") + said(prices.pct_change(fill_method=None))


def test_real_rainfall_is_quiet(data_dir):
    assert not said(ts.read_series(data_dir / "series/rainfall_monthly.csv.gz"))


def test_breaks_are_ratios_of_successive_distances():
    distances = np.array([[1.0, 40, 2, 0, 3, 1, 20, np.nan, 4, 3]]).T
    # With the least step of 1 added below: 20 / (4 + 1), which 40 lies beyond too.
    assert breaks_below(distances)[:, 0].tolist() == [1, 4, 1, 1, 1, 1, 4, 1, 1, 1]


def as_samples(table, **annotations):
    table = pd.DataFrame(table).rename("S{}".format)
    return pd.concat([pd.DataFrame(annotations).T, table])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["votes", "sparse counts", "six samples", "log ratios"])
def test_annotations_are_named_in_any_kind_of_table(seed, kind):
    generator, table = np.random.default_rng(seed), series(seed, times=80)
    table = {
        "votes": np.sign(table),
        "sparse counts": generator.poisson(np.exp(table / 2 - 1)),
        "six samples": table[:6],
        "log ratios": table / 50,
    }[kind]
    found = said(as_samples(table, start=generator.uniform(100, 900, 24)))
    assert 'drop=["start"]' in found and not said(as_samples(table))


def test_an_annotation_that_only_some_series_have():
    score = np.where(np.arange(24) < 11, np.linspace(500, 9000, 24), 0)
    assert 'drop=["score"]' in said(as_samples(series(0, times=30), score=score))


def test_a_run_of_annotations_is_no_shift():
    generator = np.random.default_rng(0)
    annotations = {f"a{i}": generator.uniform(100, 10_000, 24) for i in range(10)}
    assert 'drop=["a0", "a1"' in said(as_samples(series(0, times=30), **annotations))


@pytest.mark.parametrize("correlation", ["pearson", "spearman"])
@pytest.mark.parametrize("levels", [np.linspace(12, 35, 24), np.tile([-30, 60], 12)])
def test_zeros_for_gaps_among_series_of_different_levels(levels, correlation):
    table = series(0, times=60) / 2 + levels
    is_gap = np.random.default_rng(0).random(table.shape) < 0.1
    assert "missing=[0]" in said(np.where(is_gap, 0, table), correlation=correlation)
    assert not said(np.where(is_gap, np.nan, table), correlation=correlation)


def test_slips_scattered_over_all_series():
    generator, table = np.random.default_rng(0), series(0, times=100)
    slips = generator.uniform(300, 3000, table.shape) * (generator.random(table.shape) < 0.03)
    assert "A few values make most" in said(table + slips)


def test_units_that_change_back_and_forth_or_in_the_market():
    prices = pd.DataFrame(np.exp(series(0).cumsum(0) / 100)).add_prefix("s")
    flipping = prices.assign(s2=prices["s2"] * np.where(np.arange(200) % 25 == 3, 100, 1))
    assert "variance of 's2'" in said(flipping, returns="log")
    assert "variance of 's2'" in said(np.log(flipping).diff())
    market = prices.mean(axis=1) * np.where(np.arange(200) < 90, 1, 10)
    assert "variance of 'the market'" in said(prices, returns="log", market=market)


@pytest.mark.parametrize("seed", range(2))
def test_heavy_tails_and_sparse_counts_are_quiet(seed):
    generator, wide = np.random.default_rng(seed), series(seed, count=300)
    counts = generator.poisson(np.exp(wide * 0.6 + generator.normal(-2, 2, 300)))
    assert not said(counts) + said(np.log1p(1e4 * counts / counts.sum(1, keepdims=True)))
    assert not said(generator.standard_cauchy((100, 300))) + said(np.exp(2 * wide[:40]))
    assert not said(np.clip(np.round(wide / 2 + 4.3), 1, 5))
