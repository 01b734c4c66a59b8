"""How stored.pkl was made, by commit b6e8009. It must never be written again."""

import pickle
import warnings
from pathlib import Path

import torchsponge as ts
from tests.reference import factor_model

HERE = Path(__file__).parent
# Each shapes the embedding itself, and so is no default.
OPTIONS = [
    {"method": "sponge"},
    {"method": "sponge_sym"},
    {"method": "sponge", "refine": None},
    {"method": "sponge_sym", "refine": "likelihood"},
    {"method": "bnc", "refine": "mbo"},
    {"dim": 5},
    {"normalize_rows": False},
    {"method": "laplacian_sym", "regularization": 0.0, "tau_pos": 2.0},
]


def graphs():
    return {
        "sparse": ts.ssbm(900, 4, 0.03, 0.15),
        "weighted": ts.ssbm(200, 4, 0.3, 0.2, weights="uniform"),
        "correlations": ts.as_graph(factor_model([30, 25, 20, 15], strength=0.3, market=0.5)[0]),
    }


def labels(graph):
    return [ts.SignedSpectral(4, **options).cluster(graph) for options in OPTIONS]


if __name__ == "__main__":
    assert ts.__version__ == "0.2.0" and not hasattr(ts, "measure_quality")
    warnings.simplefilter("ignore")
    small = ts.ssbm(60, 3, 0.5, 0.05)
    models = {
        "auto": ts.SPONGE("auto"),
        "modularity": ts.SPONGE("auto", refine="modularity"),
        "violations": ts.SPONGE(3, refine="violations"),
        "camps": ts.SPONGE(3, bystanders=True),
    }
    results = {name: model.analyze(small) for name, model in models.items()}
    stored = {
        "labels": {name: [each.tolist() for each in labels(g)] for name, g in graphs().items()},
        "graph": small,
        "models": models,
        "results": results,
        "summaries": {name: str(result) for name, result in results.items()},
        "estimator": ts.SignedSpectralClustering(3).fit(small.to_scipy()),
    }
    with open(HERE / "stored.pkl", "xb") as file:
        pickle.dump(stored, file)
