"""What version 0.2 stored still opens, and options that shape the embedding give its labels."""

import pickle

import pytest
import torch
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from tests.release_0_2 import record, record_predictors

STORED = pickle.loads((record.HERE / "stored.pkl").read_bytes())


@pytest.mark.parametrize("name", STORED["labels"])
@pytest.mark.filterwarnings("ignore::torchsponge.SpongeWarning")
def test_explicit_options_keep_their_labels(name):
    found = [each.tolist() for each in record.labels(record.graphs()[name])]
    pairs = zip(record.OPTIONS, found, STORED["labels"][name], strict=True)
    assert [options for options, now, before in pairs if now != before] == []


@pytest.mark.parametrize("name", STORED["models"])
def test_pickled_models_and_results(name):
    result, again = STORED["results"][name], STORED["models"][name].analyze(STORED["graph"])
    assert str(result) == STORED["summaries"][name] and result.to_dict()["options"] is None
    assert adjusted_rand_score(result.labels, again.labels) == 1
    with pytest.raises(ValueError, match="Run analyze again"):
        result.assign(torch.ones(1, len(result.labels)))
    assert ts.SignedSpectral(**again.options).cluster(STORED["graph"]).equal(again.labels)


def test_a_pickled_estimator():
    estimator = STORED["estimator"]
    assert (clone(estimator).fit_predict(STORED["graph"]) == estimator.labels_).all()
    with pytest.raises(ValueError, match="Fit it again"):
        estimator.predict([[1.0] * len(estimator.labels_)])


@pytest.mark.parametrize("number", range(len(record_predictors.OPTIONS)))
def test_sign_predictors_of_format_1_give_the_same_chances(number):
    stored = torch.load(record_predictors.FILE, weights_only=False)
    state, pickled, chances = (stored[key][number] for key in ("states", "models", "chances"))
    loaded, saved_again = (ts.SignPredictor(**record_predictors.OPTIONS[number]) for _ in range(2))
    loaded.load_state_dict(state)
    saved_again.load_state_dict(pickled.state_dict())
    for model in (loaded, pickled, saved_again):
        torch.testing.assert_close(model.predict_proba(record_predictors.PAIRS), chances)
    assert state["settings"][0] == 1 and "trust" not in state


@pytest.mark.parametrize("number", range(len(record_predictors.OPTIONS)))
def test_sign_predictors_of_format_1_can_be_updated(number):
    model = torch.load(record_predictors.FILE, weights_only=False)["models"][number]
    before = model.predict_proba([[40], [1]])
    with pytest.warns(ts.SpongeWarning, match="did not keep the scale"):
        model.update([[40, 40, 40, 40], [0, 2, 30, 31]], [1.0, 1.0, -1.0, -1.0])
    assert len(model.nodes) == 42 and model.predict_proba([[40], [1]]) != before
