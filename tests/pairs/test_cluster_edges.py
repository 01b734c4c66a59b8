import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import dask
import dask.array
import dask.dataframe as dd
import distributed
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from click.testing import CliRunner
from scipy.sparse.csgraph import connected_components
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from benchmarks.local_graphs import load
from benchmarks.pairs import excess, record_pairs
from tests.local_dask import two_workers
from torchsponge.cli import main
from torchsponge.pairs import reading, solve, spread
from torchsponge.support.progress import reporting

TWO_TABLES = Path(__file__).parents[1] / "cli/two_tables.csv"
PAIRS = record_pairs(0, 150, 150)


@pytest.fixture(autouse=True)
def small_partitions(monkeypatch):
    monkeypatch.setattr(spread, "PARTITION_ROWS", 3000)


def clustered(pairs, **options):
    with dask.config.set({"scheduler": "sync", "dataframe.convert-string": False}):
        return ts.cluster_edges(dd.from_pandas(pairs, npartitions=3), **options).compute()


def test_a_giant_component_is_solved_in_parts_about_as_well_as_whole(monkeypatch):
    sizes, solved, stages = [], solve._solved, set()
    monkeypatch.setattr(solve, "_solved", lambda *a: sizes.append(len(a[1])) or solved(*a))
    with reporting(lambda stage, _: stages.add(stage)):
        found = clustered(PAIRS)
    assert sorted(found["node"]) == list(range(1200))
    assert set(found["cluster"]) == set(range(found["cluster"].max() + 1))
    assert excess(PAIRS, found) < 1.005
    assert "contracting" in stages and max(sizes) < len(PAIRS) / 2


@pytest.mark.parametrize("shape", ["forest", "path", "star"])
def test_without_enemies_the_clusters_are_the_components(shape, monkeypatch):
    monkeypatch.setattr(spread, "PARTITION_ROWS", 400)
    random, right = np.random.default_rng(0), np.arange(1, 900)
    left = {"forest": random.integers(2000, size=899), "path": right - 1, "star": 0 * right}[shape]
    weight = right if shape == "path" else np.ones(899)
    found = clustered(pd.DataFrame({"from": left, "to": right, "weight": weight}))
    expected = connected_components(sp.coo_array((weight, (left, right)), (2000, 2000)))[1]
    assert adjusted_rand_score(expected[found["node"]], found["cluster"]) == 1


@pytest.mark.parametrize(
    "convert",
    [
        lambda ids: ids.map("record {}".format).astype("string[pyarrow]"),
        lambda ids: ids.map("record {}".format).astype("category"),
        lambda ids: ids.map(lambda i: f"n{i}" if i % 2 else (i,)),
        lambda ids: ids.map(lambda i: (i % 2, i // 2)),
        lambda ids: ids.map(lambda i: bytes([i, 0, 255])),
        lambda ids: ids.astype(np.uint64) + np.uint64(2**63 + 1),
        lambda ids: ids.astype("Int32") - 3,
        lambda ids: pd.to_datetime(ids, unit="D"),
    ],
    ids=["text", "category", "mixed", "tuple", "bytes", "uint64", "nullable", "time"],
)
def test_ids_come_back_as_they_were(convert):
    ids = convert(pd.Series(range(6)))
    ends = ids[[0, 1, 0, 3, 5]].array, ids[[1, 2, 2, 4, 5]].array
    pairs = pd.DataFrame({"source": ends[0], "target": ends[1], "weight": [3, 1, -2, 1, 1]})
    found = clustered(pairs)
    clusters = dict(zip(found["node"], found["cluster"], strict=True))
    assert len(found) == 6
    assert adjusted_rand_score([clusters[name] for name in ids], [0, 0, 1, 2, 2, 3]) == 1


def test_ids_whose_hashes_collide_stay_apart(monkeypatch):
    codes = reading._codes
    monkeypatch.setattr(reading, "_codes", lambda *a: codes(*a) if a[1] else codes(*a) % 2)
    pairs = pd.DataFrame({"from": list("abc"), "to": list("xyz"), "weight": [1, 1, -1]})
    assert clustered(pairs)["cluster"].nunique() == 4


def test_weights_are_read_as_in_one_process():
    pairs = pd.DataFrame(
        {"a": [0, 1, 0, 2, 3], "b": [1, 0, 1, 3, 4], "p": [0.7, 0.2, 0.7, 0.6, 0.9]}
    )
    for neutral, count in ((None, 2), (0.65, 4)):
        options = {"source": "a", "target": "b", "meaning": "probability", "neutral": neutral}
        assert clustered(pairs, **options)["cluster"].nunique() == count


@pytest.mark.parametrize("name", ["two_tables.csv", "two_tables_own_ids.csv"])
def test_records_of_two_tables_get_the_names_of_one_process(name):
    pairs = pd.read_csv(TWO_TABLES.with_name(name))
    found = clustered(pairs)
    assert found["cluster"].nunique() == 30
    assert set(found["node"]) == set(ts.as_graph(pairs).names)


@pytest.mark.parametrize(
    "change, options, message",
    [
        (lambda t: t.iloc[:0], {}, "no rows"),
        (lambda t: t.assign(match_weight=t["match_weight"].mask(t.index == 7000)), {}, "weight"),
        (lambda t: t.assign(unique_id_l=t["unique_id_l"].mask(t.index == 7000)), {}, "no source"),
        (lambda t: t, {"weight": "score"}, "score"),
        (lambda t: t, {"meaning": "probability"}, "from 0 to 1"),
        (lambda t: t, {"meaning": "distance"}, "neutral=X"),
    ],
)
def test_bad_tables_are_refused(change, options, message):
    with pytest.raises(ValueError, match=message):
        clustered(change(PAIRS), **options)


def test_a_table_in_memory_is_sent_to_the_model():
    with pytest.raises(ValueError, match='Dask DataFrame.*refine="violations"'):
        ts.cluster_edges(PAIRS)


def test_a_partition_travels_with_its_file_and_takes_it_along_when_it_goes(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    copy = pickle.loads(pickle.dumps(spread.Stored([b"one", b"two"], 2)))
    assert copy.blob(1) == b"two" and len(os.listdir(tmp_path)) == 1
    del copy
    assert not os.listdir(tmp_path)


def test_a_killed_worker_changes_nothing_and_the_command_names_a_scheduler(tmp_path):
    (folder := tmp_path / "pairs").mkdir()
    dd.from_pandas(PAIRS, npartitions=3).to_parquet(folder)
    with distributed.Client(processes=True, silence_logs=50, **two_workers()) as client:
        victims = list(client.run(os.getpid).values())[:1]

        def kill(stage, _):
            if stage == "sorting" and victims:
                os.kill(victims.pop(), 9)

        with reporting(kill):
            found = ts.cluster_edges(dd.read_parquet(folder)).compute()
        assert not victims and len(found) == 1200 and excess(PAIRS, found) < 1.005

        command = [sys.executable, "-m", "torchsponge", "cluster", folder, "-o", tmp_path / "o.csv"]
        with distributed.get_task_stream() as stream:
            subprocess.run([*command, "--scheduler", client.scheduler.address], check=True)
        assert stream.data and excess(PAIRS, pd.read_csv(tmp_path / "o.csv")) < 1.005

        client.run(exec, "import sys; sys.modules['torchsponge.nn.models'] = None")
        with pytest.raises(ValueError, match="worker .* can't import torchsponge"):
            ts.cluster_edges(dd.read_parquet(folder))
        series = dask.array.random.default_rng(0).normal(size=(20, 10_001))
        with pytest.raises(ValueError, match="worker .* can't import torchsponge"):
            ts.cluster_series(series, model=ts.SPONGE(2), returns="raw")


def test_the_command_takes_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("pairs").mkdir()
    assert "without Parquet" in CliRunner().invoke(main, ["cluster", "pairs"]).stderr
    pd.read_csv(TWO_TABLES).to_parquet("pairs/part-0")
    Path("pairs/_SUCCESS").touch()
    run = CliRunner().invoke(main, "cluster pairs --refine violations --max-k none -o o.parquet")
    assert "60 nodes" in run.stderr and pd.read_parquet("o.parquet")["cluster"].nunique() == 30
    for flags, problem in (("-k 3", "can't follow -k"), ("-o pairs/o.csv", "among the pairs")):
        assert problem in CliRunner().invoke(main, f"cluster pairs {flags}").stderr


def test_real_records_in_parts(data_dir, monkeypatch):
    monkeypatch.setattr(spread, "PARTITION_ROWS", 150_000)
    upper = sp.triu(load(data_dir, "records_historical")[0]).tocoo()
    pairs = pd.DataFrame({"from": upper.row, "to": upper.col, "weight": upper.data})
    assert excess(pairs, clustered(pairs)) < 1.005


def test_ends_that_are_only_codes_are_named():
    table = pd.DataFrame({"source": "clinic", "target": "school", "weight": [2.0, -1.0] * 300})
    with pytest.warns(ts.SpongeWarning, match="join only 2 nodes.*in cluster_edges"):
        clustered(table)
