"""What was written against version 0.1, or stored by it, still works and gives the same values."""

import json
import pickle

import pytest
import torch
from matplotlib.figure import Figure
from sklearn.base import clone
from torch.testing import assert_close

import torchsponge as ts
from tests.release_0_1 import record

INTERFACE = json.loads((record.HERE / "interface.json").read_text())
VALUES = torch.load(record.HERE / "values.pt", weights_only=True)
CLOSE = {"atol": 1e-6, "rtol": 1e-6}


@pytest.fixture
def stored():
    return pickle.loads((record.HERE / "objects.pkl").read_bytes())


def includes(now, before):
    if isinstance(before, dict):
        return all(key in now and includes(now[key], value) for key, value in before.items())
    return now == before


def assert_names_remain(names):
    today = record.interface()["names"]
    assert len(names) > 100 and not set(names) - set(today)
    for name, before in names.items():
        now = today[name] or []
        places = {each[0]: place for place, each in enumerate(now)}
        for place, (argument, kind, _) in enumerate(before or []):
            assert argument in places and now[places[argument]][1] == kind, (name, argument)
            assert not kind.startswith("POSITIONAL") or places[argument] == place, (name, argument)
        required = [{each[0] for each in listed if each[2]} for listed in (now, before or [])]
        assert required[0] <= required[1], name


def assert_flags_remain(commands):
    today = record.interface()["flags"]
    for command, flags in commands.items():
        for flag, choices in flags.items():
            assert set(choices) <= set(today[command][flag]), (command, flag)


def test_every_name_argument_and_flag_is_still_there():
    assert_names_remain(INTERFACE["names"])
    assert_flags_remain(INTERFACE["flags"])


@pytest.mark.parametrize("name", VALUES["layers"])
def test_state_dicts_and_pickled_layers(stored, name):
    fresh = record.layers()[name].double()
    fresh.load_state_dict(VALUES["states"][name])
    assert_close(fresh.state_dict(), VALUES["states"][name])
    for layer in (fresh, stored["layers"][name]):
        assert_close(record.layer_values(layer, stored["graph"]), VALUES["layers"][name], **CLOSE)


@pytest.mark.parametrize("name", VALUES["models"])
def test_pickled_models_and_results(stored, name):
    for model in (record.models()[name], stored["models"][name]):
        # The default's labels may change. A pickled model names its method, so its own may not.
        kept = slice(2) if model.method == "auto" else slice(3)
        found = record.model_values(model, stored["graph"])
        assert_close(found[kept], VALUES["models"][name][kept], **CLOSE)
        assert model.analyze(stored["graph"]).k == 3 and "k=" in repr(model)
    result = stored["results"][name]
    assert includes(result.to_dict(), VALUES["results"][name])
    assert str(result).startswith("3 clusters") and result.to_frame()["node"][44] == "n44"
    assert ts.plot.adjacency(stored["graph"], labels=result, ax=Figure().subplots()).images


def test_pickled_graphs_datasets_estimators_and_transforms(stored):
    graph, dataset, estimator = stored["graph"], stored["dataset"], stored["estimator"]
    assert_close(stored["batch"].to_dense(), VALUES["batch"])
    assert_close(ts.collate([dataset[0], dataset[1]]).to_dense(), VALUES["batch"])
    assert stored["batch"].num_graphs == 2
    assert (clone(estimator).fit_predict(graph.to_scipy()) == estimator.labels_).all()
    assert_close(stored["transform"](graph.to_pyg()).sponge_pe, VALUES["transform"], **CLOSE)


def test_on_correlations_only_the_default_labels_have_changed():
    stored = pickle.loads((record.HERE / "clustering.pkl").read_bytes())
    adj, result = stored["adj"], stored["result"]
    assert str(result).startswith("3 clusters") and result.to_dict()["k_evidence"]["scores"]
    assert result.to_frame()["cluster"].tolist() == stored["model"].cluster(adj).tolist()
    assert_close(ts.SPONGE("auto")(adj), stored["embedding"])
    assert_close(ts.SPONGE("auto").spectrum(adj).vectors, stored["spectrum"].vectors)
    assert torch.equal(ts.SPONGE.paper("auto").cluster(adj), stored["paper"])
    assert torch.equal(ts.SPONGE(5, dim=3).cluster(adj), stored["manual"])
    for symmetric, labels in stored["explicit"].items():
        assert torch.equal(ts.SPONGE(5, symmetric=symmetric).cluster(adj), labels)
    assert_close(stored["graph"].to_dense(), adj[:6, :6].clone().fill_diagonal_(0))
