"""What version 0.2 stored still opens, and options that shape the embedding give its labels."""

import pickle

import pytest
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from tests.release_0_2 import record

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
    assert ts.SignedSpectral(**again.options).cluster(STORED["graph"]).equal(again.labels)


def test_a_pickled_estimator():
    estimator = STORED["estimator"]
    assert (clone(estimator).fit_predict(STORED["graph"]) == estimator.labels_).all()
