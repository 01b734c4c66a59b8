"""How objects.pkl, values.pt and interface.json were made, by commit 0df111a.

They stand for what users have stored, so they must never be written again.
"""

import inspect
import json
import pickle
import re
from importlib import import_module
from pathlib import Path

import torch

import torchsponge as ts

HERE = Path(__file__).parent
MODULES = ["torchsponge", "torchsponge.datasets", "torchsponge.plot", "torchsponge.experiments"]
BASELINES = ["adjacency", "laplacian", "laplacian_sym", "laplacian_rw", "brc", "bnc"]


def arguments(function):
    parameters = inspect.signature(function).parameters.values()
    return [[each.name, each.kind.name, each.default is each.empty] for each in parameters]


def interface():
    """Public names with their arguments as [name, kind, is required], and the commands' flags."""
    from torchsponge.cli import main

    names = {}
    for module in map(import_module, MODULES):
        for name in [*module.__all__, *["AddSPONGEEmbedding"] * (module is ts)]:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            is_warning = inspect.isclass(item) and issubclass(item, Warning)
            names[path] = None if is_warning else arguments(item)
            for owner in getattr(item, "__mro__", ()):
                if not owner.__module__.startswith("torchsponge"):
                    continue
                for member in {**vars(owner), **getattr(owner, "__dataclass_fields__", {})}:
                    if not member.startswith("_"):
                        found = getattr(item, member, None)
                        names[f"{path}.{member}"] = arguments(found) if callable(found) else None
    flags = {
        name: {
            flag: list(getattr(option.type, "choices", []))
            for option in command.params
            for flag in option.opts + option.secondary_opts
        }
        for name, command in main.commands.items()
    }
    return {"names": names, "flags": flags}


def layers():
    return {
        "fixed": ts.SPONGEEmbedding(2),
        "learned": ts.SPONGEEmbedding(2, learn_tau=True, warm_start=True, symmetric=False),
        "features": ts.SPONGEFeatures(2, out_channels=3, learn_tau=True, warm_start=True),
        "sign_invariant": ts.SPONGEFeatures(2, out_channels=3, sign_invariant=True),
    }


def layer_values(layer, graph):
    """The output, and a gradient of the weights."""
    weight = graph.edge_weight.clone().requires_grad_()
    is_plain = isinstance(layer, ts.SPONGEEmbedding)
    rows = layer(graph.edge_index, weight) if is_plain else layer(None, graph.edge_index, weight)
    rows[graph.y == 0].var(0).sum().backward()
    return rows.detach(), weight.grad


def models():
    return {
        "default": ts.SPONGE(3),
        "auto": ts.SPONGE("auto"),
        "plain": ts.SPONGE(3, symmetric=False, tau_neg=0.5, refine="likelihood"),
        "paper": ts.SPONGE.paper(3),
        "paper, symmetric": ts.SPONGE.paper(3, symmetric=True, solver="lobpcg"),
        **{name: ts.SignedSpectral.paper(3, method=name) for name in BASELINES},
    }


def model_values(model, graph):
    return model(graph), model.spectrum(graph).values, model.cluster(graph)


def trained(layer, graph):
    layer_values(layer, graph)
    with torch.no_grad():
        for parameter in layer.parameters():
            parameter -= 0.1 * parameter.grad
    layer.zero_grad()
    return layer


def stored():
    torch.manual_seed(0)
    graph = ts.ssbm(45, 3, 0.5, 0.1, weights="uniform", sizes=[20, 15, 10])
    names = [f"n{node}" for node in range(45)]
    graph = ts.SignedGraph(graph.edge_index, graph.edge_weight.double(), 45, names=names, y=graph.y)
    used = {name: trained(layer.double(), graph) for name, layer in layers().items()}
    states = {
        name: {k: v.clone() for k, v in each.state_dict().items()} for name, each in used.items()
    }
    dataset = ts.SSBMDataset(3, n=(10, 20), k=2, p=0.5, eta=0.1)
    objects = {
        "graph": graph,
        "batch": ts.collate([dataset[0], dataset[1]]),
        "dataset": dataset,
        "layers": pickle.loads(pickle.dumps(used)),
        "models": models(),
        "results": {name: model.analyze(graph) for name, model in models().items()},
        "estimator": ts.SignedSpectralClustering(3).fit(graph.to_scipy()),
        "transform": ts.AddSPONGEEmbedding(2),
    }
    values = {
        "layers": {name: layer_values(layer, graph) for name, layer in used.items()},
        "models": {name: model_values(model, graph) for name, model in models().items()},
        "results": {name: result.to_dict() for name, result in objects["results"].items()},
        "transform": objects["transform"](graph.to_pyg()).sponge_pe,
        "batch": objects["batch"].to_dense(),
    }
    return objects, {"states": states, **values}


if __name__ == "__main__":
    assert ts.__version__ == "0.1.0"
    objects, values = stored()
    with open(HERE / "objects.pkl", "xb") as file:
        pickle.dump(objects, file)
    with open(HERE / "values.pt", "xb") as file:
        torch.save(values, file)
    with open(HERE / "interface.json", "x") as file:
        # A line for each name and command.
        file.write(re.sub(r', ("[\w.]+": [{[n])', r",\n\1", json.dumps(interface())) + "\n")
