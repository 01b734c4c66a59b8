"""What only a real GPU can show: its kernels, its rounding, autocast, compiling and `--device`."""

import copy
import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from click.testing import CliRunner
from torch import nn

import torchsponge as ts
from tests import reference
from torchsponge.cli import main

pytestmark = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")

GPU = "cuda"
# One size for the dense solver, and one for the iterative.
SIZES = [60, 900]


def planted(n, seed=0):
    return ts.ssbm(n, 3, 30 / n, 0.05, weights="uniform", seed=seed)


class Model(nn.Module):
    def __init__(self):
        super().__init__()
        torch.manual_seed(0)
        self.block = ts.SPONGEFeatures.for_clusters(
            3, in_channels=2, out_channels=3, steady=True, learn_tau=True
        )

    def forward(self, x, index, weight):
        logits = self.block(x, index, weight.tanh())
        return logits.sin().mean() + ts.sponge_loss(logits.softmax(1), (index, weight))


def inputs_for(n, device, seed=0):
    graph = planted(n, seed).to(device)
    x = torch.linspace(-1, 1, 2 * n, device=device).view(n, 2)
    return x, graph.edge_index, graph.edge_weight.clone().requires_grad_()


def loss_and_gradient(model, inputs):
    loss = model(*inputs)
    (gradient,) = torch.autograd.grad(loss, inputs[-1])
    return loss.detach().float().cpu(), gradient.cpu()


def assert_near(found, expected, share=2e-3):
    for one, other in zip(found, expected, strict=True):
        assert (one - other).norm() <= share * other.norm()


@pytest.mark.parametrize("solver", ["dense", "lobpcg"])
def test_the_gradient_matches_finite_differences(solver):
    index, weight = (each.to(GPU) for each in reference.edges_of(reference.noisy_blocks(40, 3)[0]))
    layer = ts.SPONGEEmbedding(2, steady=True, solver=solver, tol=1e-11).to(GPU).double()
    assert torch.autograd.gradcheck(
        lambda weight: layer(index, weight),
        weight.requires_grad_(),
        fast_mode=True,
        nondet_tol=1e-7,
    )


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
@pytest.mark.parametrize("n", SIZES)
def test_autocast_reaches_only_the_projection(n, dtype):
    layer, (_, index, weight) = ts.SPONGEEmbedding(2, steady=True), inputs_for(n, GPU)
    expected = loss_and_gradient(Model(), inputs_for(n, "cpu"))
    with torch.autocast(GPU, dtype):
        rows = layer(index, weight)
        found = loss_and_gradient(Model().to(GPU), inputs_for(n, GPU))
    assert_near([rows], [layer(index, weight)])
    assert_near(found, expected, share=0.05)


@pytest.mark.parametrize("n", SIZES)
def test_tensorfloat_does_not_reach_the_solve(n):
    matrix = planted(n).to_dense()
    expected = reference.eigenvalues(matrix.double().numpy(), "sponge_sym", 2)
    torch.set_float32_matmul_precision("high")
    try:
        found = ts.SPONGE(3, regularization=0.0, solver="lobpcg").spectrum(matrix.to(GPU), 2)
    finally:
        torch.set_float32_matmul_precision("highest")
    assert found.converged and found.solver == "lobpcg"
    np.testing.assert_allclose(found.values.cpu(), expected, rtol=1e-5)


@pytest.mark.parametrize("mode", ["default", "reduce-overhead"])
def test_a_compiled_model_follows_its_graph(mode):
    torch.compiler.reset()
    compiled = torch.compile(Model().to(GPU), fullgraph=True, mode=mode)
    x, index, weight = inputs_for(900, GPU)
    # A CUDA graph is recorded at the second call, and replayed from the third.
    for step in range(4):
        changed = (weight + 0.1 * step).detach().requires_grad_()
        expected = loss_and_gradient(Model().to(GPU), (x, index, changed))
        assert_near(loss_and_gradient(compiled, (x, index, changed)), expected)


def test_an_exported_program_takes_another_graph():
    nodes, edges = torch.export.Dim("nodes"), torch.export.Dim("edges")
    shapes = {0: nodes}, {1: edges}, {0: edges}
    program = torch.export.export(Model().to(GPU), inputs_for(60, GPU), dynamic_shapes=shapes)
    torch.export.save(program, file := io.BytesIO())
    found = loss_and_gradient(torch.export.load(file).module(), inputs_for(900, GPU))
    assert_near(found, loss_and_gradient(Model(), inputs_for(900, "cpu")))


def test_a_warm_layer_moves_between_devices():
    layer, graph = ts.SPONGEEmbedding(2, warm_start=True).to(GPU), planted(900)
    expected = layer(graph.to(GPU)).cpu()
    assert_near([copy.deepcopy(layer).cpu()(graph)], [expected])
    assert_near([layer.cpu().to(GPU)(graph.to(GPU)).cpu()], [expected])


def test_a_side_stream_gives_the_same():
    expected = loss_and_gradient(Model(), inputs_for(900, "cpu"))
    with torch.cuda.stream(torch.cuda.Stream()):
        found = loss_and_gradient(Model().to(GPU), inputs_for(900, GPU))
    assert_near(found, expected)


def test_training_steps_leave_no_memory_behind():
    model, used = Model().to(GPU), []
    for _ in range(6):
        loss_and_gradient(model, inputs_for(900, GPU))
        used.append(torch.cuda.memory_allocated())
    assert used[-1] <= used[1]


def test_a_solve_that_cannot_fit_is_refused():
    with pytest.raises(ValueError, match="cuda device"):
        ts.SPONGE(3, solver="dense").spectrum(planted(200_000).to(GPU))


def test_every_case_runs_with_deterministic_algorithms():
    script = (
        "import torch; from benchmarks import devices; torch.use_deterministic_algorithms(True); "
        "raise SystemExit(devices.main(['--nodes', '450', '--repeats', '1']))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"CUBLAS_WORKSPACE_CONFIG": ":4096:8"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_commands_take_the_device(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    graph = planted(900)
    graph.to_pandas().to_csv("edges.csv", index=False)
    for command in ("cluster -o labels.csv", "embed --dim 2 -o rows.csv", "predict --evaluate"):
        name, *flags = command.split()
        done = CliRunner().invoke(main, [name, "edges.csv", "--device", GPU, *flags])
        assert done.exit_code == 0, done.output
    labels = pd.read_csv("labels.csv", index_col=0).sort_index()
    assert reference.same_partition(torch.tensor(labels["cluster"].to_numpy()), graph.y)
    assert len(pd.read_csv("rows.csv")) == 900
