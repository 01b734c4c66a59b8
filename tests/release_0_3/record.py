"""How stored.pkl and interface.json were made, by commit 97fe0b5. Never write them again."""

import json
import pickle
import warnings
from pathlib import Path
from unittest import mock

import torch

import torchsponge as ts
from tests.grouped import correlations, grouped_series
from tests.release_0_1.record import interface, layer_values

HERE = Path(__file__).parent
PAIRS = torch.ones(12, 20).nonzero().T[:, ::5]


def models():
    refinements = (None, "auto", "likelihood", "mbo", "modularity", "violations")
    return {
        **{f"refine={refine}": ts.SPONGE(3, refine=refine) for refine in refinements},
        "auto": ts.SPONGE("auto"),
        "paper": ts.SPONGE.paper(3),
        "resolution": ts.SPONGE("auto", refine="modularity", resolution=2.0),
        "bystanders": ts.SPONGE(2, bystanders=True),
        "unassigned": ts.SPONGE(3, unassigned=True),
    }


def layers():
    return {
        "embedding": ts.SPONGEEmbedding(2, learn_tau=True),
        "features": ts.SPONGEFeatures(2, out_channels=3, symmetric=False),
    }


def stored_results():
    """Each with the weights of some new nodes."""
    whole = ts.ssbm(80, 3, 0.5, 0.1, weights="uniform")
    old, late = torch.arange(80)[torch.arange(80) % 4 > 0], torch.arange(0, 80, 4)
    graph, new = whole.subgraph(old), whole.to_dense()[late][:, old]
    results = {name: (model.analyze(graph), new) for name, model in models().items()}
    known = {node: "abc"[graph.y[node]] for node in range(0, 60, 6)}
    results["known"] = ts.SPONGE(3).analyze(graph, known=known), new

    series = grouped_series([50, 40, 30], strays=30, loading=1.5)[0]
    matrix = torch.from_numpy(correlations(series)).float()
    new = matrix[120:, :120].clone()
    results["strays"] = ts.SPONGE(3, unassigned=True).analyze(matrix[:120, :120]), new
    limits = {"_MOST_UNSAMPLED": 80, "_SAMPLE": 80}  # so that the file stays small
    with mock.patch.multiple("torchsponge.series.sampling", **limits):
        for name, model in (("series", ts.SPONGE(3)), ("series, strays", models()["unassigned"])):
            results[name] = ts.cluster_series(series[:, :120], model=model, returns="raw"), new
    return graph, results


if __name__ == "__main__":
    assert ts.__version__ == "0.3.0" and not hasattr(ts.SPONGEEmbedding, "for_clusters")
    warnings.simplefilter("ignore")
    torch.manual_seed(0)
    graph, results = stored_results()
    estimator = ts.SignedSpectralClustering(3).fit(graph.to_scipy())
    votes = (torch.randn(12, 2) @ torch.randn(2, 20)).sign().where(torch.rand(12, 20) < 0.8, 0)
    predictor = ts.SignPredictor(two_mode=True, dim=2).fit(votes.nonzero().T, votes[votes != 0])
    kept_layers = layers()
    stored = {
        "graph": graph,
        "models": models(),
        "results": results,
        "assigned": {name: result.assign(new) for name, (result, new) in results.items()},
        "summaries": {name: str(result) for name, (result, _) in results.items()},
        "dicts": {name: result.to_dict() for name, (result, _) in results.items()},
        "stability": ts.SPONGE(3).stability(graph, rounds=4),
        "estimator": estimator,
        "predicted": estimator.predict(results["auto"][1].numpy()),
        "predictor": predictor,
        "predictor_state": predictor.state_dict(),
        "chances": predictor.predict_proba(PAIRS),
        "layers": kept_layers,
        "layer_values": {name: layer_values(layer, graph) for name, layer in kept_layers.items()},
        "transform": ts.AddSPONGEEmbedding(2),
    }
    with open(HERE / "stored.pkl", "xb") as file:
        pickle.dump(stored, file)
    with open(HERE / "interface.json", "x") as file:
        json.dump(interface(), file)
