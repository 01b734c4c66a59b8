"""The limits are lowered here, so that small tables take the path of huge ones."""

import os
import pickle
import signal
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.metrics import adjusted_rand_score as ari

import torchsponge as ts
from tests.grouped import grouped_series
from tests.local_dask import two_workers
from torchsponge.series import sampling, table

SIZES = [1200, 900, 600, 300]


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr(sampling, "_MOST_UNSAMPLED", 600)
    monkeypatch.setattr(sampling, "_SAMPLE", 300)
    monkeypatch.setattr(table, "_VALUES_IN_BLOCK", 50_000)


@pytest.fixture(scope="module")
def planted():
    return grouped_series(SIZES)


def cluster(series, k=4, returns="raw", **options):
    model = k if isinstance(k, ts.SignedSpectral) else ts.SPONGE(k)
    return ts.cluster_series(series, model=model, returns=returns, **options)


def with_market(series):
    """Prices, and the market's."""
    random = np.random.default_rng(1)
    market = random.normal(0, 3, (len(series), 1))
    returns = series + market * random.uniform(0.5, 1.5, series.shape[1])
    return np.exp(0.01 * returns.cumsum(0)), np.exp(0.01 * market.cumsum(0))[:, 0]


def test_few_series_take_the_usual_path(planted):
    prices, market = with_market(planted[0][:, :200])
    frame = pd.DataFrame(prices).add_prefix("s").assign(index=market)
    options = {"market": "index", "adjust": "beta", "neighbors": 30}
    usual = ts.SPONGE(4).analyze(ts.correlation_graph(frame, **options))
    result = cluster(frame, returns="log", **options)
    assert result.to_frame().equals(usual.to_frame()) and result.sample is None


@pytest.mark.parametrize("k", [4, "auto"])
def test_a_sample_labels_all(planted, k):
    series, truth = planted
    result = cluster(series, k)
    assert ari(truth, result.labels) > 0.99 and result.k == 4 and len(result.sample) == 300
    assert result.quality.sizes.tolist() == result.labels.bincount().tolist()
    assert result.labels.bincount().diff().max() < 0
    assert len(result.embedding) == len(result.confidence) == len(result.to_frame()) == 3000
    assert "a sample of 300" in str(result) and result.to_dict()["num_sampled"] == 300

    exact = ts.measure_quality(np.corrcoef(series.T), result.labels)
    assert result.quality.positive_inside.allclose(exact.positive_inside, rtol=0.1)
    rows, loaded = np.corrcoef(series.T)[:50], pickle.loads(pickle.dumps(result))
    assert loaded.assign(rows).equal(result.labels[:50])
    assert loaded.assign(rows[:, result.sample]).equal(result.labels[:50])


@pytest.mark.parametrize(
    "options",
    [
        {"adjust": "factor"},
        {"adjust": "beta"},
        {"adjust": "beta", "market": 0},
        {"adjust": "factor", "correlation": "spearman"},
        {"adjust": "factor", "threshold": 0.2},
        {"adjust": "factor", "p_value": 0.05},
        {"adjust": "factor", "neighbors": 40},
    ],
    ids=str,
)
def test_the_options_of_correlation_graph(planted, options):
    (prices, market), truth = with_market(planted[0]), planted[1]
    prices = np.column_stack([market, prices]) if "market" in options else prices
    assert ari(truth, cluster(prices, returns="log", **options).labels) > 0.97


@pytest.mark.parametrize(
    "model",
    [ts.SPONGE.paper(4, symmetric=True), ts.SPONGE("auto", refine="modularity")],
    ids=["paper", "modularity"],
)
def test_other_models(planted, model):
    assert ari(planted[1], cluster(planted[0], model).labels) > 0.97


def test_gaps_and_dead_series_in_a_named_table(planted):
    series, truth = planted[0].copy(), planted[1]
    series[np.random.default_rng(0).random(series.shape) < 0.2] = np.nan
    series[7], series[:, 10], series[:, 2000] = np.nan, np.nan, 1.0
    days = pd.bdate_range("2024-01-01", periods=100)
    frame = pd.DataFrame(series, days).add_prefix("s")[::-1]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = cluster(frame)
    said = " ".join(str(each.message) for each in caught)
    assert "s10" in said and "s2000" in said and result.isolated.tolist() == [10, 2000]
    assert ari(truth, result.labels) > 0.98 and result.names == tuple(frame.columns)


@pytest.mark.parametrize("k", [5, "auto"])
def test_a_group_that_the_sample_missed_is_found(k):
    series, truth = grouped_series([3000, 2500, 2500, 2000, 30], seed=1)
    result = cluster(series, k)
    assert result.k == 5 and (result.labels == 4).tolist() == (truth == 4).tolist()


def test_strays_are_left_out_and_form_no_cluster():
    series, truth = grouped_series(SIZES, strays=3000)
    result = cluster(series, ts.SPONGE("auto", unassigned=True))
    assert result.k == 4 and ari(truth, result.labels) > 0.95


def test_a_memory_map_is_read_in_blocks(tmp_path):
    series, truth = grouped_series([12_000, 8000])
    np.save(tmp_path / "series.npy", series)
    mapped = np.load(tmp_path / "series.npy", mmap_mode="r")
    tracemalloc.start()
    result = cluster(mapped, 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < series.nbytes / 4 and ari(truth, result.labels) > 0.99
    assert cluster(torch.from_numpy(series), 2).labels.equal(result.labels)


def test_progress_shows(planted, capsys):
    cluster(planted[0], progress=True)
    assert "sample" in capsys.readouterr().err


def test_bad_requests(planted):
    series = planted[0]
    with pytest.raises(ValueError, match="such as SPONGE"):
        ts.cluster_series(series, model=4)
    with pytest.raises(TypeError, match="neighbours"):
        cluster(series, neighbours=5)
    with pytest.raises(ValueError, match='returns="raw"'):
        cluster(series, returns="log")
    with pytest.raises(ValueError, match="market 'SPY'"):
        cluster(series, market="SPY")


def test_dask_without_a_cluster(planted):
    chunked = pytest.importorskip("dask.array").from_array(planted[0], chunks=(30, 700))
    assert cluster(chunked).labels.equal(cluster(planted[0]).labels)


def test_dask_workers_do_the_blocks_and_one_may_die(planted, tmp_path):
    distributed, array = map(pytest.importorskip, ("distributed", "dask.array"))
    np.save(path := tmp_path / "series.npy", planted[0])
    log = tmp_path / "readers"

    def read(block_info=None):
        start, stop = block_info[None]["array-location"][1]
        with log.open("a") as stream:
            print(start, os.getpid(), file=stream)
        # The first reading is for the sample, and the second for the labels.
        if start == 1500 and log.read_text().split()[::2].count("1500") == 2:
            os.kill(os.getpid(), signal.SIGKILL)
        return np.load(path)[:, start:stop]

    series = array.map_blocks(read, chunks=((100,), (250,) * 12), meta=np.empty((0, 0)))
    with distributed.Client(processes=True, silence_logs=50, **two_workers()):
        result = cluster(series)
    starts, readers = np.loadtxt(log, dtype=int).T
    assert (starts == 1500).sum() > 2 and os.getpid() not in readers and len(set(readers)) >= 2
    assert result.labels.equal(cluster(planted[0]).labels)
