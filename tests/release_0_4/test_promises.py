"""What was written against version 0.4, or exported by it, still works."""

import json
from pathlib import Path

import torch

from tests.release_0_1.test_promises import assert_flags_remain, assert_names_remain
from torchsponge.nn.operators import solve

HERE = Path(__file__).parent


def test_every_name_argument_and_flag_is_still_there():
    interface = json.loads((HERE / "interface.json").read_text())
    assert_names_remain(interface["names"])
    assert_flags_remain(interface["flags"])


def test_the_operator_calls_of_exported_programs():
    calls = torch.load(HERE / "operators.pt", weights_only=True)
    assert len(calls) == 12
    for arguments, expected in calls:
        torch.testing.assert_close(solve(*arguments)[0], expected, atol=1e-6, rtol=1e-6)
