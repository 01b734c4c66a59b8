"""What was written against version 0.5, or stored or exported by it, still works."""

import copy
import json
import pickle
import shutil
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

import torchsponge as ts
from tests.release_0_1.test_promises import assert_flags_remain, assert_names_remain
from tests.release_0_5 import record
from torchsponge.experiments import read_results, run_sweep
from torchsponge.nn.operators import solve

HERE = Path(__file__).parent
STORED = pickle.loads((HERE / "stored.pkl").read_bytes())
GRAPH = STORED["graph"]


def test_every_name_argument_and_flag_is_still_there():
    interface = json.loads((HERE / "interface.json").read_text())
    assert_names_remain(interface["names"])
    assert_flags_remain(interface["flags"])


def test_a_directed_graph_model_and_result():
    result = STORED["result"]
    assert GRAPH.directed and "Who likes whom" in str(result)
    for model in (STORED["model"], ts.SignedSpectral(**result.options)):
        assert_close(model.analyze(GRAPH).blocks, result.blocks)


@pytest.mark.parametrize("name", STORED["blocks"])
def test_steady_blocks_keep_their_values(name):
    loaded = record.blocks()[name]
    loaded.load_state_dict(STORED["states"][name])
    for block in (loaded, STORED["blocks"][name]):
        assert_close(record.output(block, GRAPH), STORED["outputs"][name])


def test_the_operator_calls_of_exported_programs():
    calls = torch.load(HERE / "operators.pt", weights_only=True)
    assert len(calls) == 2
    for arguments, expected in calls:
        assert_close(solve(*arguments)[0], expected, atol=1e-6, rtol=1e-6)


def test_an_updated_predictor_of_format_3_goes_on():
    loaded = ts.SignPredictor(dim=2)
    loaded.load_state_dict(STORED["predictor_state"])
    for model in (loaded, copy.deepcopy(STORED["predictor"])):
        assert_close(model.predict_proba(record.PAIRS), STORED["chances"])
        assert len(model.update(*record.LATER_EDGES).keys) == len(STORED["predictor"].keys) + 6


@pytest.mark.filterwarnings("ignore:.*began under other library versions")
def test_a_sweep_of_directed_graphs_resumes(tmp_path):
    folder = shutil.copytree(HERE / "sweep", tmp_path / "sweep")
    before, lines = read_results(folder), (folder / "results.csv").read_text().splitlines()
    (folder / "results.csv").write_text("\n".join([lines[0], lines[2], ""]))
    after = run_sweep(HERE / "sweep.toml", folder, workers=1, progress=False)
    assert after[["seed", "directed", "ari"]].equals(before[["seed", "directed", "ari"]])
