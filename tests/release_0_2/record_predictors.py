"""How predictors.pt was made, by commit b6e8009. It must never be written again."""

from pathlib import Path

import torch

import torchsponge as ts

FILE = Path(__file__).parent / "predictors.pt"
PAIRS = torch.ones(42, 42).nonzero().T[:, ::7]  # The graph has 40 nodes, so two are strangers.
OPTIONS = [{"directed": True, "dim": 3}, {"directed": False, "dim": 3}, {"dim": 0}]

if __name__ == "__main__":
    assert ts.__version__ == "0.2.0" and not hasattr(ts, "measure_quality")
    graph = ts.ssbm(40, 2, 0.4, 0.1, weights="uniform")
    kept = torch.arange(len(graph.edge_weight)) % 3 > 0
    edges = graph.edge_index[:, kept], graph.edge_weight[kept]
    models = [ts.SignPredictor(**options).fit(*edges) for options in OPTIONS]
    stored = {
        "states": [model.state_dict() for model in models],
        "models": models,
        "chances": [model.predict_proba(PAIRS) for model in models],
    }
    with open(FILE, "xb") as file:
        torch.save(stored, file)
