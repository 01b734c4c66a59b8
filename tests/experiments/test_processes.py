"""Real worker processes, real signals, and a real Dask cluster on loopback."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from contextlib import closing, suppress
from dataclasses import replace

import pytest

from tests.local_dask import two_workers
from torchsponge.experiments import read_results, run_sweep
from torchsponge.experiments.config import load_config
from torchsponge.experiments.folder import ResultsTable
from torchsponge.experiments.grid import plan
from torchsponge.experiments.local import run_locally
from torchsponge.experiments.measure import GraphCache, measure
from torchsponge.experiments.remote import run_on_dask


@pytest.fixture(scope="module")
def config(tmp_path_factory, small_text):
    path = tmp_path_factory.mktemp("config") / "sweep.toml"
    path.write_text(small_text.replace("repetitions = 2", "repetitions = 8"))
    return path


@pytest.fixture(scope="module")
def reference(config):
    """Each run's number, seed and ARI, computed in this process."""
    cache = GraphCache()
    return outcomes(measure(run, cache) for run in plan(load_config(config)))


def outcomes(rows):
    return sorted((row["run"], row["seed"], row["ari"]) for row in rows)


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)


def rows_in(out):
    path = out / "results.csv"
    return path.read_bytes().count(b"\n") - 1 if path.exists() else 0


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
def test_a_killed_sweep_resumes_with_another_worker_count(config, reference, tmp_path):
    command = [sys.executable, "-c", "from torchsponge.cli.sweep import sweep; sweep()", config]
    options = ["--out", tmp_path, "--workers", "1", "--quiet"]
    process = subprocess.Popen([*command, *options], stderr=subprocess.PIPE)
    try:
        wait_until(lambda: rows_in(tmp_path) >= 3 or process.poll() is not None)
    finally:
        process.kill()
    # The worker inherited this pipe, so it closes only when no orphan is left.
    errors = process.communicate(timeout=300)[1]
    assert process.returncode == -signal.SIGKILL, errors
    before = read_results(tmp_path)
    after = run_sweep(config, tmp_path, workers=2)
    assert outcomes(after.to_dict("records")) == reference
    assert after["seconds"][before["run"]].tolist() == before["seconds"].tolist()


class Fatal(int):
    """A number that ends the process that uses it as a count, as running out of memory would."""

    def __bool__(self):
        os._exit(3)


def test_a_run_that_kills_its_worker_fails_alone(config, reference):
    runs = plan(load_config(config))[:4]
    runs[1] = replace(runs[1], eigenvalues=Fatal())
    children = set(multiprocessing.active_children())
    rows = list(run_locally(runs, 1))
    assert rows.pop(1)["error"] == "the worker died twice (exit code 3)"
    assert outcomes(rows) == [reference[0], *reference[2:4]]
    assert set(multiprocessing.active_children()) <= children


def test_a_malformed_scheduler_address_is_named(config, tmp_path):
    pytest.importorskip("distributed")
    with pytest.raises(ConnectionError, match="cannot reach a Dask scheduler at typo://127.0.0.1"):
        run_sweep(config, tmp_path, scheduler="typo://127.0.0.1")


@pytest.fixture
def cluster():
    dask = pytest.importorskip("distributed")
    cluster = dask.LocalCluster(**two_workers())
    yield cluster
    with suppress(OSError):
        cluster.close()


def test_dask_loses_a_worker_and_no_row(config, reference, cluster, tmp_path, monkeypatch):
    append = ResultsTable.append

    def stop_a_worker_at_the_first_row(table, row):
        if not table.rows:
            states = cluster.scheduler.workers
            busiest = max(
                cluster.workers.values(), key=lambda w: len(states[w.worker_address].processing)
            )
            cluster.sync(busiest.close)
        append(table, row)

    monkeypatch.setattr(ResultsTable, "append", stop_a_worker_at_the_first_row)
    table = run_sweep(config, tmp_path, scheduler=cluster.scheduler_address)
    assert outcomes(table.to_dict("records")) == reference
    wait_until(lambda: len(cluster.scheduler.workers) == 1)

    rows = run_on_dask(plan(load_config(config)) * 50, cluster.scheduler_address)
    with closing(rows), pytest.raises(ConnectionError, match="finished runs are kept"):
        next(rows)
        cluster.close()
        list(rows)
