"""What was written against version 0.3, or stored by it, still works and gives the same values."""

import json
import pickle

import pytest
import torch
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score
from torch.testing import assert_close

import torchsponge as ts
from tests.release_0_1.record import layer_values
from tests.release_0_1.test_promises import assert_flags_remain, assert_names_remain, includes
from tests.release_0_3 import record

STORED = pickle.loads((record.HERE / "stored.pkl").read_bytes())
GRAPH = STORED["graph"]


def test_every_name_argument_and_flag_is_still_there():
    interface = json.loads((record.HERE / "interface.json").read_text())
    assert_names_remain(interface["names"])
    assert_flags_remain(interface["flags"])


@pytest.mark.parametrize("name", STORED["results"])
def test_results_still_assign_and_can_be_stored_again(name):
    stored, new = STORED["results"][name]
    for result in (stored, pickle.loads(pickle.dumps(stored))):
        assert torch.equal(result.assign(new), STORED["assigned"][name])
        assert str(result) == STORED["summaries"][name]
        assert includes(result.to_dict(), STORED["dicts"][name])


@pytest.mark.parametrize("name", STORED["models"])
def test_pickled_models_and_stored_options_give_their_labels(name):
    result = STORED["results"][name][0]
    for model in (STORED["models"][name], ts.SignedSpectral(**result.options)):
        assert adjusted_rand_score(result.labels, model.cluster(GRAPH)) == 1


def test_a_stability_and_an_estimator():
    stability, estimator = STORED["stability"], STORED["estimator"]
    assert_close(vars(ts.SPONGE(3).stability(GRAPH, rounds=4)), vars(stability))
    new = STORED["results"]["auto"][1].numpy()
    assert (estimator.predict(new) == STORED["predicted"]).all()
    assert (clone(estimator).fit_predict(GRAPH) == estimator.labels_).all()


def test_a_two_mode_predictor():
    loaded = ts.SignPredictor(two_mode=True, dim=2)
    loaded.load_state_dict(STORED["predictor_state"])
    for model in (loaded, STORED["predictor"]):
        assert_close(model.predict_proba(record.PAIRS), STORED["chances"])


def test_layers_and_the_transform_keep_their_values():
    for name, layer in STORED["layers"].items():
        assert_close(layer_values(layer, GRAPH), STORED["layer_values"][name])
    rows = STORED["transform"](GRAPH.to_pyg()).sponge_pe
    assert_close(rows, STORED["layer_values"]["embedding"][0])
