"""How operators.pt and interface.json were made, by version 0.4.0. Never write them again.

An exported program stores the arguments of our operator. Its file also depends on the version of
torch, so those arguments are kept here, and not the file.
"""

import json
from pathlib import Path

import torch

import torchsponge as ts
from tests.nn.test_operators import (
    Dense,
    Everything,
    N,
    Recorder,
    dense_batch,
    features,
    sparse_inputs,
)
from tests.release_0_1.record import interface

HERE = Path(__file__).parent

if __name__ == "__main__":
    assert ts.__version__ == "0.4.0"
    calls = []
    for model, inputs in (
        (Everything(), sparse_inputs()),
        (Dense(), (features(3, N), *dense_batch())),
    ):
        program = torch.export.export(model, inputs).module()
        with torch.no_grad(), Recorder() as recorder:
            program(*inputs)
        calls += [
            (arguments, operator(*arguments)[0].detach()) for operator, arguments in recorder.calls
        ]
    with open(HERE / "operators.pt", "xb") as file:
        torch.save(calls, file)
    with open(HERE / "interface.json", "x") as file:
        json.dump(interface(), file)
