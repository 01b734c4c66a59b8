import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from torchsponge.series.rolling import align_labels

EARLY, LATE = np.repeat([0, 1, 2], [8, 7, 5]), np.repeat([0, 1, 2], [4, 11, 5])


def block_returns(groups, times, generator):
    factors = generator.normal(size=(times, 3))
    factors -= factors.mean(axis=1, keepdims=True)
    return factors[:, groups] + 0.5 * generator.normal(size=(times, len(groups)))


@pytest.fixture(scope="module")
def prices():
    """Half way, four series leave the largest cluster, which then is the smallest."""
    generator = np.random.default_rng(0)
    returns = np.vstack([block_returns(groups, 120, generator) for groups in (EARLY, LATE)])
    dates = pd.bdate_range("2020-01-01", periods=240)
    return pd.DataFrame(np.exp(returns.cumsum(axis=0) / 100), dates, list("abcdefghijklmnopqrst"))


def roll(series, **options):
    return ts.rolling_clusters(
        series, **{"model": ts.SPONGE(3), "window": 60, "step": 60} | options
    )


@pytest.mark.parametrize(
    ("labels", "previous", "expected"),
    [
        ([1, 1, 1, 0, 0, 1], [0, 0, 0, 1, 1], [0, 0, 0, 1, 1, 0]),
        ([0, 0, 2, 1, 1], [1, 1, 1, 0, 0], [1, 1, 2, 0, 0]),
        ([0, 0, 0, 1, 1], [3, 3, 0, 2, 2], [3, 3, 3, 2, 2]),
        ([0, -1, 1, 1], [1, 1, -1, 0], [1, -1, 0, 0]),
        ([0, 1], [-1, -1], [0, 1]),
    ],
)
def test_alignment(labels, previous, expected):
    assert align_labels(labels, previous).tolist() == expected


def test_clusters_keep_their_numbers_as_their_sizes_change(prices):
    labels = roll(prices)
    assert list(labels.index) == list(prices.index[59::60])
    assert list(labels) == list(prices)
    np.testing.assert_array_equal(labels, [EARLY, EARLY, LATE, LATE])


def test_later_prices_never_change_an_earlier_window(prices):
    changed = prices.copy()
    changed.iloc[150:] *= np.random.default_rng(1).uniform(0.75, 1.3, (90, 20))
    options = {"step": 20, "adjust": "factor"}
    early = roll(prices[:150], **options)
    pd.testing.assert_frame_equal(roll(changed[::-1], **options)[: len(early)], early)


def test_each_window_starts_from_the_last_and_equals_a_fresh_run(prices, monkeypatch):
    model, starts = ts.SPONGE(3), []
    analyze = type(model).analyze

    def spy(self, graph, *, start=None):
        starts.append(start)
        return analyze(self, graph, start=start)

    with monkeypatch.context() as patch:
        patch.setattr(type(model), "analyze", spy)
        labels = roll(prices, model=model, market="t", adjust="beta")
    first = ts.correlation_graph(prices[:60], market="t", adjust="beta")
    assert starts[0] is None
    torch.testing.assert_close(starts[1], model.analyze(first).spectrum.vectors)
    assert adjusted_rand_score(labels.iloc[0], model.cluster(first)) == 1


def test_a_series_is_absent_until_it_has_prices_and_warnings_come_once(prices):
    late = prices.assign(t=prices["t"][120:])
    with pytest.warns(ts.SpongeWarning) as caught:
        labels = roll(late)
    assert labels["t"].tolist() == [-1, -1, 2, 2]
    assert (
        sum("and 1 more" in str(w.message) and "'t' (empty)" in str(w.message) for w in caught) == 1
    )


def test_tensors(prices, device):
    labels = roll(torch.tensor(prices.to_numpy(), device=device))
    assert list(labels.index) == [59, 119, 179, 239]
    np.testing.assert_array_equal(labels.iloc[-1], LATE)


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"window": 241}, "only 240"),
        ({"step": 0}, "step must be"),
        ({"min_overlap": 70}, "window ending 2020-03-24"),
    ],
)
def test_bad_input(prices, options, problem):
    with pytest.raises(ValueError, match=problem):
        roll(prices, **options)
