"""How the files of this folder were made, by version 0.5.0. Never write them again."""

import json
import pickle
from pathlib import Path

import torch

import torchsponge as ts
from tests.nn.test_operators import Recorder
from tests.release_0_1.record import interface
from torchsponge.experiments import run_sweep

HERE = Path(__file__).parent
BLOCKS = [[0.5, 1, -1], [-1, 0.5, 1], [1, -1, 0.5]]
PAIRS = torch.ones(33, 33).nonzero().T[:, ::7]
LATER_EDGES = torch.tensor([[31, 31, 4], [0, 12, 31]]), torch.tensor([2.0, -1.0, 0.5])
SWEEP = f"""
graphs = [{{ generator = "directed_ssbm", n = 60, k = 3, p = 0.5, eta = 0.05, blocks = {BLOCKS} }}]
methods = [{{ method = "auto", directed = [true, false] }}]
"""


def blocks():
    """Steady columns are a stored format, so a trained projection must go on reading them."""
    options = {"in_channels": 1, "out_channels": 2, "steady": True, "learn_tau": True}
    return {
        "steady": ts.SPONGEFeatures.for_clusters(3, symmetrize="sum", **options).double(),
        "directed": ts.SPONGEFeatures(2, directed=True, **options).double(),
    }


def inputs(graph):
    return torch.ones(30, 1).double(), graph.edge_index, graph.edge_weight


def output(block, graph):
    return block(*inputs(graph), node_ids=7 * torch.arange(30) - 9).detach()


if __name__ == "__main__":
    assert ts.__version__ == "0.5.0"
    torch.manual_seed(0)
    graph = ts.datasets.directed_ssbm(30, 3, 0.6, 0.05, blocks=BLOCKS, weights="uniform")
    graph, model, built = graph.to(torch.float64), ts.SPONGE(3, directed=True), blocks()
    predictor = ts.SignPredictor(dim=2).fit(graph).update([[30, 5], [1, 30]], [1.0, -1.0])
    stored = {
        "graph": graph,
        "model": model,
        "result": model.analyze(graph),
        "blocks": built,
        "states": {name: block.state_dict() for name, block in built.items()},
        "outputs": {name: output(block, graph) for name, block in built.items()},
        "predictor": predictor,
        "predictor_state": predictor.state_dict(),
        "chances": predictor.predict_proba(PAIRS),
    }
    with open(HERE / "stored.pkl", "xb") as file:
        pickle.dump(stored, file)

    calls = []
    for block in built.values():
        program = torch.export.export(block, inputs(graph)).module()
        with torch.no_grad(), Recorder() as recorder:
            program(*inputs(graph))
        calls += [(given, operator(*given)[0].detach()) for operator, given in recorder.calls]
    with open(HERE / "operators.pt", "xb") as file:
        torch.save(calls, file)
    with open(HERE / "interface.json", "x") as file:
        json.dump(interface(), file)
    with open(HERE / "sweep.toml", "x") as file:
        file.write(SWEEP.lstrip())
    run_sweep(HERE / "sweep.toml", HERE / "sweep", workers=1)
    for redrawn in ("figures/ari.png", "summary.csv", ".lock"):
        (HERE / "sweep" / redrawn).unlink(missing_ok=True)
