"""Options, and how each `"auto"` is resolved."""

import json

import numpy as np
import pytest
import torch
from sklearn.datasets import load_wine
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from tests.reference import factor_model, triangles
from torchsponge.datasets import polarized_ssbm


def wines():
    table = load_wine().data
    return np.corrcoef((table - table.mean(0)) / table.std(0))


GRAPHS = {
    "wines": wines,
    "block model": lambda: ts.ssbm(700, 3, 0.03, 0.2),
    "camps": lambda: polarized_ssbm(300, 3, 0.3, 0.1),
    "mostly positive": lambda: factor_model([200, 150, 100], strength=0.3, market=1.0)[0],
}


def test_every_interface_gets_the_default():
    matrix = factor_model([30, 25, 20], strength=0.3, market=1.0)[0]
    expected = ts.SPONGE(4).cluster(matrix)
    assert not torch.equal(expected, ts.SPONGE(4, symmetric=True).cluster(matrix))
    assert torch.equal(ts.SignedSpectral(4).cluster(matrix), expected)
    assert ts.SignedSpectralClustering(4).fit_predict(matrix).tolist() == expected.tolist()


@pytest.mark.filterwarnings("ignore::torchsponge.SpongeWarning")
@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize(
    "model",
    [
        ts.SPONGE(3),
        ts.SPONGE("auto"),
        ts.SPONGE.paper("auto"),
        ts.SPONGE(2, symmetric=False),
        ts.SPONGE(3, regularization=0.0, normalize_rows=False),
        ts.SPONGE(3, normalize_rows=False, assign_labels="ward"),
        ts.SPONGE(3, bystanders=True),
        ts.SPONGE("auto", refine="modularity", max_k=None, seed=3),
        ts.SignedSpectral(3, method="bnc", gap_weighting=True, refine="mbo"),
    ],
    ids=range(9),
)
def test_the_options_of_a_result_repeat_it(name, model):
    graph = GRAPHS[name]()
    result = model.analyze(graph)
    options = json.loads(json.dumps(result.to_dict()))["options"]
    assert options == result.options and "auto" not in options.values()
    assert torch.equal(ts.SignedSpectral(**options).cluster(graph), result.labels)


@pytest.mark.parametrize(
    "option", [{"assign_labels": "kmeans"}, {"clip": False}, {"balance": False}, {"refine": "mbo"}]
)
def test_one_option_switches_no_other(option):
    default, changed = (ts.SPONGE(3, **each).analyze(wines()) for each in ({}, option))
    assert changed.options == default.options | option
    assert adjusted_rand_score(load_wine().target, default.labels) > 0.8
    assert option.keys() & {"clip", "balance"} or torch.equal(default.embedding, changed.embedding)


def test_the_steps_of_the_default_leave_the_differentiable_embedding_alone():
    model = ts.SPONGE(3, clip=True, balance=True, gap_weighting=True, assign_labels="ward")
    assert torch.equal(model(wines()), ts.SPONGE(3, symmetric=True)(wines()))


@pytest.mark.parametrize("name", ["clip", "balance", "gap_weighting", "assign_labels"])
def test_bad_steps(name):
    with pytest.raises(ValueError, match=f"{name} must be one of 'auto'"):
        ts.SPONGE(2, **{name: "yes"})


@pytest.mark.parametrize(
    "options, adj, message",
    [
        ({"k": 7}, triangles(2), "k=7 is more than the 6 nodes"),
        ({"k": 0}, None, "k must"),
        ({"k": 2.5}, None, "k must"),
        ({"k": "best"}, None, "'auto'"),
        ({"k": 2, "dim": 9}, triangles(2), "dim=9"),
        ({"k": 2, "tau_pos": 0}, None, "tau_pos"),
        ({"k": 2, "tau_neg": float("nan")}, None, "tau_neg"),
        ({"k": 2, "regularization": -1}, None, "regularization"),
        ({"k": 2, "method": "spong"}, None, "method must be one of"),
        ({"k": 2, "solver": "arpack"}, None, "solver"),
        ({"k": 2, "refine": True}, None, "refine"),
        ({"k": 2, "tol": 0}, None, "tol"),
        ({"k": 2}, np.eye(3), "no edges"),
    ],
)
def test_bad_options(options, adj, message):
    with pytest.raises(ValueError, match=message):
        ts.SignedSpectral(**options).cluster(adj)
