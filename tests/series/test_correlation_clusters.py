"""From series all the way to clusters."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts

BLOCKS = np.repeat([0, 1, 2], 10)


@pytest.fixture(scope="module")
def returns():
    truth = np.where(BLOCKS[:, None] == BLOCKS, 0.6, -0.3) + 0.4 * np.eye(30)
    values = np.random.default_rng(0).multivariate_normal(np.zeros(30), truth, 250)
    return pd.DataFrame(values, pd.bdate_range("2024", periods=250), [f"S{i}" for i in range(30)])


def by_name(series, k=3):
    result = ts.SPONGE(k).analyze(ts.correlation_graph(series, returns="raw"))
    return pd.Series(result.labels.numpy(), result.names)


def test_order_and_scale_change_no_cluster(returns):
    for same in (returns, returns.iloc[:, ::-1], returns[::-1], 100 * returns):
        assert adjusted_rand_score(by_name(same)[list(returns)], BLOCKS) == 1


def test_empty_and_constant_columns_change_no_other_cluster(returns):
    with pytest.warns(ts.SpongeWarning) as caught:
        labels = by_name(returns.assign(none=np.nan, flat=1.0))
    assert all(name in str(caught[0].message) for name in ("'none'", "'flat'"))
    assert labels[:30].equals(by_name(returns))


def test_three_blocks_are_counted_though_two_eigenvalues_stand_out(returns):
    edge = (1 + np.sqrt(30 / 250)) ** 2
    assert (np.linalg.eigvalsh(returns.corr()) > edge).sum() == 2
    assert adjusted_rand_score(by_name(returns, "auto"), BLOCKS) == 1


@pytest.mark.filterwarnings("ignore::torchsponge.SpongeWarning")
@pytest.mark.parametrize("seed", range(3))
def test_uncorrelated_series_have_no_structure(seed):
    noise = np.random.default_rng(seed).normal(size=(250, 30))
    assert ts.SPONGE("auto").analyze(ts.correlation_graph(noise, returns="raw")).k == 1


def test_fifty_series_over_five_days_give_finite_output(returns):
    prices = np.exp(np.random.default_rng(0).normal(0, 0.01, (5, 50)).cumsum(axis=0))
    with pytest.warns(ts.SpongeWarning, match="only 4 observations"):
        result = ts.SPONGE(3).analyze(ts.correlation_graph(prices))
    assert result.embedding.isfinite().all() and result.confidence.isfinite().all()
