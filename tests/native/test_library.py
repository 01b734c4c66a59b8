"""The library's loading, its absence, and its use from threads, workers and a terminal."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import torch
from click.testing import CliRunner
from torch.utils.data import DataLoader

import torchsponge as ts
from tests.native.twins import in_pytorch, needs_library
from torchsponge.cli import main
from torchsponge.native import library, loops
from torchsponge.support.progress import reporting

ROOT = Path(__file__).parents[2]
GRAPH = ts.ssbm(1500, 4, 0.03, 0.1)
load_anew = library.library.__wrapped__


@pytest.fixture(autouse=True)
def switched_on(monkeypatch):
    monkeypatch.delenv("TORCHSPONGE_NATIVE", raising=False)


@pytest.mark.skipif(os.name != "posix" or not shutil.which("g++"), reason="needs a compiler")
def test_with_a_compiler_the_library_is_built():
    assert load_anew().loops, load_anew().description


def test_the_variable_turns_it_off(monkeypatch):
    monkeypatch.setenv("TORCHSPONGE_NATIVE", "0")
    assert load_anew().loops is None and "TORCHSPONGE_NATIVE" in load_anew().description


def test_the_version_says_which_is_in_use():
    first, second = CliRunner().invoke(main, ["--version"]).output.splitlines()
    assert (first, second) == (f"torchsponge {ts.__version__}", library.library().description)


@needs_library
def test_a_missing_broken_or_stale_library_is_passed_over(tmp_path, monkeypatch):
    built = next(library._FOLDER.glob("_baseline.*so"))
    monkeypatch.setattr(library, "_FOLDER", tmp_path)
    for make, cause in (
        (lambda: None, "were not built"),
        (lambda: (tmp_path / built.name).write_text("junk"), "can't be loaded"),
        (lambda: shutil.copy(built, tmp_path), "from other sources"),
    ):
        make()
        assert load_anew().loops is None and cause in load_anew().description


@needs_library
def test_the_build_without_avx2_agrees(monkeypatch):
    expected = ts.SPONGE(4).cluster(GRAPH)
    baseline = library.Library(library._load("_baseline"), "")
    monkeypatch.setattr(loops, "library", lambda: baseline)
    assert torch.equal(ts.SPONGE(4).cluster(GRAPH), expected)
    assert torch.equal(in_pytorch(ts.SPONGE(4).cluster, GRAPH), expected)


def test_building_succeeds_without_a_compiler(tmp_path):
    pytest.importorskip("setuptools", "77")
    command = [sys.executable, "setup.py", "build_ext", "-b", tmp_path, "-t", tmp_path]
    missing = dict.fromkeys(("CC", "CXX"), str(tmp_path / "none"))
    done = subprocess.run(command, cwd=ROOT, env=os.environ | missing, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert not list(tmp_path.rglob("*.so"))


def test_the_library_is_small():
    sources = [*library._FOLDER.glob("*.cpp"), *library._FOLDER.glob("*.h")]
    assert 0 < sum(path.read_text("utf-8").count("\n") for path in sources) <= 1500


def communities(graph):
    return ts.SPONGE(4, refine="modularity").cluster(graph)


def test_threads_and_workers_give_the_same():
    expected = communities(GRAPH)
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(communities, [GRAPH] * 3))
    found += DataLoader([GRAPH] * 2, batch_size=None, num_workers=1, collate_fn=communities)
    assert len(found) == 5 and all(torch.equal(labels, expected) for labels in found)


@needs_library
def test_a_long_search_returns_to_python_often(monkeypatch):
    """Only there is Ctrl-C heard, and progress shown."""
    monkeypatch.setattr("torchsponge.algorithms.louvain.compiled._ENTRIES_PER_CALL", 1)
    sweeps, stages, move = [], [], loops.SearchGraph.move_nodes

    def counted(graph, labels, pinned, limit, heats, *rest):
        sweeps.append(len(heats) * bool(graph.weights.numel()))
        return move(graph, labels, pinned, limit, heats, *rest)

    monkeypatch.setattr(loops.SearchGraph, "move_nodes", counted)
    with reporting(lambda stage, _: stages.append(stage)):
        communities(ts.ssbm(60, 4, 0.5, 0.1))
    assert max(sweeps) == 1 and stages.count("search") > 5
