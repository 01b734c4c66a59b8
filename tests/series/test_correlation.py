import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats

from torchsponge import SpongeWarning, correlation_graph
from torchsponge.series import sparsify

GAPS = pytest.mark.filterwarnings("ignore:.*have gaps")


def prices(times=80, n=7, gaps=0.0, seed=0):
    generator = np.random.default_rng(seed)
    steps = generator.normal(0, 0.02, (times, n)) + generator.normal(0, 0.02, (times, 1))
    table = pd.DataFrame(
        50 * np.exp(steps.cumsum(0)),
        pd.bdate_range("2024-01-01", periods=times),
        [f"S{i}" for i in range(n)],
    )
    return table.mask(generator.random(table.shape) < gaps)


def assert_correlations(graph, expected):
    expected = np.nan_to_num(np.asarray(expected))
    np.fill_diagonal(expected, 0)
    np.testing.assert_allclose(graph.to_dense(), expected, atol=1e-10)


@pytest.fixture(params=["one block", "many blocks"])
def blocks(request, monkeypatch):
    if request.param == "many blocks":
        monkeypatch.setattr(sparsify, "BLOCK_ENTRIES", 15)


@GAPS
@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize("correlation", ["pearson", "spearman"])
@pytest.mark.parametrize("returns", ["log", "simple", "raw"])
def test_agrees_with_pandas(returns, correlation, gaps, blocks):
    table = prices(gaps=gaps).round()  # Rounding makes ties.
    table[["S1", "S4"]] = prices(seed=1)[["S1", "S4"]]
    ratio = table / table.shift()
    values = {"log": np.log(ratio), "simple": ratio - 1, "raw": table}[returns]
    graph = correlation_graph(table, returns=returns, correlation=correlation)
    assert graph.names == tuple(table)
    assert_correlations(graph, values.corr(correlation))


@GAPS
@pytest.mark.parametrize("gaps", [0, 0.1])
def test_excess_returns_and_beta_residuals(gaps):
    table = prices(gaps=gaps).assign(SPY=prices(seed=1)["S0"])
    returns = np.log(table).diff()
    market = returns.pop("SPY")
    assert_correlations(correlation_graph(table, market="SPY"), returns.sub(market, axis=0).corr())

    def residual(column):
        seen = column.notna()
        return column - np.polyval(np.polyfit(market[seen], column[seen], 1), market)

    graph = correlation_graph(table, market="spy", adjust="beta")
    assert_correlations(graph, returns.apply(residual).corr())


def test_without_a_market_the_mean_stands_in():
    returns = np.log(prices()).diff()
    expected = returns.sub(returns.mean(axis=1), axis=0).corr()
    assert_correlations(correlation_graph(prices(), adjust="excess"), expected)


def test_a_separate_market_is_matched_by_date():
    table = prices()
    market = prices(100, seed=1)["S0"]
    expected = correlation_graph(table.assign(SPY=market), market="SPY").to_dense()
    assert_correlations(correlation_graph(table, market=market[::-1]), expected)
    with pytest.warns(SpongeWarning, match="market lacks 30 of 79"):
        correlation_graph(table, market=market[:50])
    with pytest.raises(ValueError, match="share no times"):
        correlation_graph(table, market=market[90:])


@pytest.mark.parametrize("n", [7, 60])
def test_removing_the_leading_factor_agrees_with_an_svd(n):
    table = prices(40, n)
    u, s, vt = np.linalg.svd(stats.zscore(np.diff(np.log(table), axis=0)), full_matrices=False)
    expected = np.corrcoef(((u[:, 1:] * s[1:]) @ vt[1:]).T)
    assert_correlations(correlation_graph(table, adjust="factor"), expected)


@GAPS
def test_the_leading_factor_survives_gaps():
    whole = correlation_graph(prices(2000), adjust="factor").to_dense()
    gappy = correlation_graph(prices(2000, gaps=0.02), adjust="factor").to_dense()
    assert (whole - gappy).abs().max() < 0.05


@GAPS
def test_p_values_use_each_pairs_own_overlap(blocks):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 12)))
    table.iloc[:35, :5] = np.nan
    p = table.corr(lambda a, b: stats.pearsonr(a, b).pvalue)
    graph = correlation_graph(table, returns="raw", p_value=0.3)
    assert 0 < graph.num_edges < 66
    assert_correlations(graph, table.corr().where(p <= 0.3))


def test_threshold_and_neighbors(blocks):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 12)))
    full = table.corr() - np.eye(12)
    strong = full.abs() >= 0.2
    near = full.abs().rank(axis=1, ascending=False) <= 3
    for options, kept in [
        ({"threshold": 0.2}, strong),
        ({"neighbors": 3}, near | near.T),
        ({"neighbors": 3, "threshold": 0.2}, (near | near.T) & strong),
        ({"neighbors": 99}, full != 0),
    ]:
        assert_correlations(correlation_graph(table, returns=None, **options), full.where(kept))


def test_a_sparse_graph_allocates_no_square(monkeypatch):
    monkeypatch.setattr(sparsify, "BLOCK_ENTRIES", 1 << 16)
    series = torch.randn(30, 1500, generator=torch.Generator().manual_seed(0))
    with torch.profiler.profile(profile_memory=True) as profile:
        graph = correlation_graph(series, returns="raw", neighbors=3)
    assert 1500 * 3 / 2 <= graph.num_edges <= 1500 * 3
    assert 0 < max(event.self_cpu_memory_usage for event in profile.events()) < 1500**2


def test_a_dense_graph_that_cannot_fit_is_refused():
    with pytest.raises(ValueError, match="neighbors="), pytest.warns(SpongeWarning):
        correlation_graph(np.arange(3.0)[:, None] * np.ones(500_000), returns="raw")


@GAPS
@pytest.mark.parametrize("gaps", [0, 0.05])
@pytest.mark.parametrize(
    "options", [{}, {"market": 0, "adjust": "beta"}, {"adjust": "factor"}, {"neighbors": 2}]
)
def test_gradients_match_finite_differences(options, gaps, blocks):
    table = prices(24, 5, gaps).assign(S0=prices(24, seed=1)["S0"])
    series = torch.tensor(table.to_numpy())

    def weights(shift):
        return correlation_graph(series + shift, **options).edge_weight

    shift = torch.zeros_like(series).requires_grad_()
    assert torch.autograd.gradcheck(weights, shift, fast_mode=True)
    assert torch.autograd.gradgradcheck(weights, shift, fast_mode=True)


@GAPS
@pytest.mark.parametrize("correlation", ["pearson", "spearman"])
def test_tensors_keep_their_device_dtype_and_values(correlation, device):
    series = torch.tensor(prices(gaps=0.05).to_numpy(), dtype=torch.float32, device=device)
    before = series.clone()
    with torch.device("meta"):
        graph = correlation_graph(
            series, adjust="factor", correlation=correlation, p_value=0.9, neighbors=3
        )
    assert (graph.device, graph.edge_weight.dtype, graph.names) == (device, torch.float32, None)
    torch.testing.assert_close(series, before, equal_nan=True, rtol=0, atol=0)


def test_a_half_missing_double_correlates_fully_and_the_gap_is_reported():
    table = prices(n=1).set_axis(["A"], axis=1)
    table["B"] = 2 * table["A"][40:]
    with pytest.warns(SpongeWarning, match="gaps.*40 of 80.*'B'"):
        assert correlation_graph(table).edge_weight.tolist() == pytest.approx([1, 1])


@GAPS
def test_a_short_overlap_gives_no_edge():
    table = prices(n=3)
    table.iloc[:30, 0] = table.iloc[40:, 1] = np.nan
    with pytest.warns(SpongeWarning, match="1 pair.*min_overlap=20"):
        assert correlation_graph(table).to_dense()[0, 1] == 0
    assert correlation_graph(table, min_overlap=9).num_edges == 3


@pytest.mark.parametrize("adjust", [None, "excess", "beta", "factor"])
def test_empty_and_constant_series_are_named_and_change_nothing(adjust):
    table = prices().assign(none=np.nan, flat=3.3, bond=1.01 ** np.arange(80))
    with pytest.warns(SpongeWarning, match=r"'none' \(empty\); 'flat', 'bond' \(constant\)"):
        graph = correlation_graph(table, adjust=adjust)
    assert_correlations(
        graph, np.pad(correlation_graph(prices(), adjust=adjust).to_dense(), (0, 3))
    )


def test_order_scale_and_holidays_change_nothing():
    table = prices()
    expected = correlation_graph(table, returns="simple").to_dense()
    for same in (table[::-1], table.asfreq("D"), table.reset_index(), table.astype("Float64")):
        assert_correlations(correlation_graph(same, returns="simple"), expected)
    for scale in (100, 1e-200, 1e200):
        returns = (table / table.shift() - 1) * scale
        assert_correlations(correlation_graph(returns, returns="raw"), expected)


def test_few_observations_are_a_warning():
    with pytest.warns(SpongeWarning, match="only 4 observations of 50 series"):
        graph = correlation_graph(prices(5, 50))
    assert graph.num_edges == 50 * 49 / 2
    assert graph.edge_weight.abs().max() <= 1


@pytest.mark.parametrize(
    ("series", "options", "problem"),
    [
        (prices() - 50, {}, 'at 2024-.*positive prices.*returns="raw"'),
        (prices().assign(S2=np.inf), {"returns": "raw"}, "'S2' is inf"),
        (prices().assign(note="x"), {}, "'note' isn't numeric"),
        (prices(n=1), {}, "two series"),
        (prices(2), {}, "1 observations"),
        (prices()[["S0", "S0"]], {}, "named 'S0'"),
        (np.ones(5), {}, "times, series"),
        ("prices.csv", {}, "read_series"),
        (prices(), {"market": "SPY"}, "'SPY' is not among"),
        (prices(), {"market": [1, 2]}, "80 values"),
        (prices(), {"market": "S0", "adjust": "factor"}, "no market"),
        (prices(), {"returns": "percent"}, "returns must be"),
        (prices(), {"neighbors": 0}, "neighbors must be"),
        (prices(), {"p_value": 5}, "p_value must be"),
        (prices(), {"threshold": -1}, "threshold must be"),
    ],
)
def test_bad_input(series, options, problem):
    with pytest.raises(ValueError, match=problem):
        correlation_graph(series, **options)


@pytest.mark.filterwarnings("ignore:.*have gaps")
def test_threads_leave_no_filter_of_warnings():
    table = np.random.default_rng(0).normal(size=(200, 30))
    table[::3, 4] = table[7] = np.nan
    correlation_graph(table, returns="raw")  # Imports may add filters.
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        graphs = list(pool.map(lambda _: correlation_graph(table, returns="raw"), range(60)))
    assert warnings.filters == before and graphs[-1].num_nodes == 30


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_neighbours_that_tie_go_by_index(dtype):
    lines = np.random.default_rng(0).choice([-1, 1], (21, 3))
    votes = lines[:, np.arange(45) % 3].astype(dtype)
    expected = np.zeros((45, 45), dtype=bool)
    for voter in range(45):
        expected[voter, [other for other in range(voter % 3, 45, 3) if other != voter][:4]] = True
    found = correlation_graph(votes, returns="raw", neighbors=4).to_dense() != 0
    assert (found.numpy() == expected | expected.T).all()
