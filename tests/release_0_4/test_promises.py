"""What was written against version 0.4, or stored or exported by it, still works."""

import json
import pickle
from pathlib import Path

import pytest
import torch

from tests.nn.test_operators import with_gradients
from tests.release_0_1.record import layer_values
from tests.release_0_1.test_promises import assert_flags_remain, assert_names_remain
from torchsponge.nn.operators import solve

HERE = Path(__file__).parent
STORED = pickle.loads((HERE / "stored.pkl").read_bytes())


def test_every_name_argument_and_flag_is_still_there():
    interface = json.loads((HERE / "interface.json").read_text())
    assert_names_remain(interface["names"])
    assert_flags_remain(interface["flags"])


def test_the_operator_calls_of_exported_programs():
    calls = torch.load(HERE / "operators.pt", weights_only=True)
    assert len(calls) == 12
    for arguments, expected in calls:
        torch.testing.assert_close(solve(*arguments)[0], expected, atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize("name", STORED["results"])
def test_results_still_assign(name):
    result, new = STORED["results"][name]
    assert torch.equal(result.assign(new), STORED["assigned"][name])


@pytest.mark.parametrize("name", STORED["histories"])
def test_histories_still_tell_their_story_and_give_each_steps_result(name):
    history = STORED["histories"][name]
    assert str(history) == STORED["stories"][name]
    for time, labels in zip(history.labels.index, STORED["labels"][name], strict=True):
        assert history.result(time).labels.tolist() == labels.tolist()


def test_the_layer_for_clusters_keeps_its_values():
    found = layer_values(STORED["layer"], STORED["graph"])
    torch.testing.assert_close(found, STORED["layer_values"], atol=1e-4, rtol=1e-4)


@pytest.mark.skipif(not torch.__version__.startswith("2.13"), reason="torch 2.13 wrote the file")
def test_an_exported_program_runs_and_trains_on_another_graph():
    inputs, expected = torch.load(HERE / "program_case.pt", weights_only=True)
    program = torch.export.load(HERE / "program.pt2").module()
    torch.testing.assert_close(with_gradients(program, inputs), expected, atol=1e-6, rtol=1e-6)
