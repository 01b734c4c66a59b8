"""How program.pt2 and program_case.pt were made, by version 0.4.0. Never write them again."""

from pathlib import Path

import torch

import torchsponge as ts
from tests.nn.test_operators import Everything, sparse_inputs, with_gradients

HERE = Path(__file__).parent

if __name__ == "__main__":
    assert ts.__version__ == "0.4.0" and torch.__version__.startswith("2.13")
    nodes, edges = torch.export.Dim.AUTO, torch.export.Dim.AUTO
    shapes = {0: nodes}, {1: edges}, {0: edges}
    program = torch.export.export(Everything(), sparse_inputs(), dynamic_shapes=shapes)
    for node in program.graph.nodes:  # These name the files of the machine that exported it.
        node.meta.pop("stack_trace", None)
    inputs = sparse_inputs(1, 30)
    with open(HERE / "program.pt2", "xb") as file:
        torch.export.save(program, file)
    with open(HERE / "program_case.pt", "xb") as file:
        torch.save((inputs, with_gradients(program.module(), inputs)), file)
