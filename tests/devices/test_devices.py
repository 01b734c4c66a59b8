import subprocess
import sys
from pathlib import Path

import pytest
import torch

import torchsponge as ts
from benchmarks.device_cases import CASES, COVERED

WITHOUT_TENSORS = {
    "cluster_edges",
    "read_graph",
    "read_series",
    "SpongeWarning",
    "ConvergenceWarning",
}
GUARDS = """
ones, SOLVER = torch.ones(2, device="sim"), "torchsponge.linalg.solvers.any"
untagged = torch.library.custom_op(
    "torchsponge::untagged", torch.clone, mutates_args=(), schema="(Tensor x) -> Tensor"
)
assert (ones[torch.tensor([1])] * torch.tensor(3.0)).tolist() == [3.0]
for call in (
    lambda: ones + torch.ones(2),
    lambda: torch.ones(2)[ones.long()],
    lambda: torch.rand(2, device="sim", generator=torch.Generator()),
    lambda: torch.rand(2, generator=torch.Generator("sim")),
    lambda: ones.long() @ ones.long(),
    ones.numpy,
    lambda: ones.bool().sort(),
    lambda: ones.nanmedian(0),
    lambda: ones.cumsum(0),
    lambda: exec("torch.linalg.eigh(ones.diag())", {**globals(), "__name__": SOLVER}),
    lambda: untagged(ones),
):
    with pytest.raises((RuntimeError, TypeError), match="device|kernel|numpy"):
        call()
matrix = ts.ssbm(99, 2, 0.5, 0.1, weights="uniform").to("sim").to_sparse(torch.sparse_csr)
first, second = (matrix @ torch.ones(99, 2, device="sim") for _ in range(2))
assert 0 < (first - second).abs().max() < 1e-5
"""


def test_the_cases_cover_every_public_name_that_takes_a_tensor():
    public = {*ts.__all__, *(f"plot.{name}" for name in ts.plot.__all__)}
    # Generators draw on the host, from plain numbers.
    assert public - set(ts.datasets.__all__) - COVERED == WITHOUT_TENSORS


@pytest.mark.skipif(torch.__version__ < "2.13", reason="the simulation needs torch 2.13")
def test_a_second_device_gives_the_results_of_the_cpu():
    script = f"""
import pytest, torch, torchsponge as ts
from benchmarks import devices
from tests.devices import simulated
simulated.install()
{GUARDS}
def run(name, device, *sizes, run=devices.run):
    with simulated.only_for(device):
        return run(name, device, *sizes)
devices.run = run
raise SystemExit(devices.main(["--device", "sim", "--nodes", "450", "--repeats", "1"]))
"""
    root = Path(__file__).parents[2]
    done = subprocess.run([sys.executable, "-c", script], cwd=root, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert len(done.stdout.splitlines()) == len(CASES) + 2
