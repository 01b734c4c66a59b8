import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
import torch

import torchsponge as ts

EXAMPLES = Path(__file__).parents[2] / "examples" / "training"


def example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


@pytest.fixture(autouse=True)
def own_random_state():
    """The examples are scripts, and seed torch's global generator as scripts do."""
    with torch.random.fork_rng(devices=[]):
        yield


@pytest.mark.parametrize("flags", [[], ["--learn-weight"]])
def test_link_signs_gains_from_the_block(tmp_path, flags):
    pytest.importorskip("torch_geometric")
    ts.ssbm(300, 4, 0.1, 0.1).to_pandas().to_csv(edges := tmp_path / "edges.csv")
    scores = example("link_signs")["main"]([str(edges), "--splits", "1", "--steps", "30", *flags])
    assert scores["with the block"][0] > 0.75 > 0.65 > scores["alone"][0]


def test_the_embedding_predicts_missed_votes():
    scores = example("two_mode_votes")["main"](60, 150)
    assert scores["with the embedding"] > 0.75 > 0.6 > scores["without"]


def test_pair_features_carry_over_to_larger_graphs():
    assert min(example("transfer")["main"](["--steps", "25"])) > 0.9


def test_learned_edge_weights_beat_the_frozen_layer():
    scores = example("edge_weights")["main"](["--train-graphs", "240", "--test-graphs", "10"])
    assert min(scores["learned"], scores["edge loss"]) > scores["frozen"] + 0.4


def test_a_learned_graph_beats_an_untrained_one():
    scores = example("learned_graph")["main"](["--steps", "40", "--test-sets", "32"])
    assert min(scores["through the clusters"], scores["on pairs"]) > scores["untrained"] + 0.1


def test_the_feature_block_helps_featureless_stocks(data_dir):
    arguments = [str(data_dir / "fin_ynet"), "--years", "2012", "--splits", "2"]
    scores = example("node_labels")["main"](arguments).loc["2012", "degrees"]
    assert scores["with SPONGE"] > scores["alone"] + 0.1


def test_many_graphs_finds_the_members():
    scores = example("many_graphs")["main"](["--steps", "40", "--batch-size", "4"])
    assert scores["AUC"] > 0.9
    assert scores["tau_pos"] != pytest.approx(1, abs=0.01)


@pytest.mark.skipif(sys.platform != "linux", reason="names Linux's loopback interface")
def test_two_processes_train_the_same_model_as_one(tmp_path):
    options = ["--steps", "3", "--batch-size", "4", "--save"]
    example("many_graphs")["main"]([*options, str(tmp_path / "one.pt")])
    # A TCPStore listens on every interface, so torchrun and its processes meet through files.
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2"]
    torchrun += ["--rdzv-backend=c10d", "--rdzv-conf=store_type=file", "--local-addr=127.0.0.1"]
    torchrun += [f"--rdzv-endpoint={tmp_path / 'rendezvous'}", f"--log-dir={tmp_path}"]
    script = [EXAMPLES / "many_graphs.py", f"--init-method={(tmp_path / 'group').as_uri()}"]
    loopback = {"GLOO_SOCKET_IFNAME": "lo", "TORCH_DISABLE_SHARE_RDZV_TCP_STORE": "1"}
    result = subprocess.run(
        [*torchrun, *script, *options, tmp_path / "two.pt"],
        env={**os.environ, **loopback},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("accuracy") == 1
    one, two = (torch.load(tmp_path / name, weights_only=True) for name in ("one.pt", "two.pt"))
    torch.testing.assert_close(two, one, atol=1e-3, rtol=0)
