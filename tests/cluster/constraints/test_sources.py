import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from benchmarks import records
from tests.grouped import correlations, grouped_series
from tests.largest_tensor import LargestTensor

MODELS = [{}, {"refine": "violations"}, {"refine": "modularity"}]


def two_tables(people, seed=0):
    """Record i of one table is record i of the other. Each has two weaker matches too."""
    random, left = np.random.default_rng(seed), np.arange(people).repeat(3)
    is_true = np.arange(len(left)) % 3 == 0
    right = np.where(is_true, left, random.integers(people, size=len(left)))
    scores = np.where(is_true, random.normal(9, 1.5, len(left)), random.uniform(0, 4, len(left)))
    block = sp.csr_array((scores, (left, right)), (people, people))
    return sp.block_array([[None, block], [block.T, None]]), np.arange(2 * people) // people


def has_no_twins(labels, sources):
    return not pd.DataFrame({"cluster": labels, "source": sources}).duplicated().any()


@pytest.mark.filterwarnings("ignore::torchsponge.diagnostics.SpongeWarning")
@pytest.mark.parametrize("k", ["auto", 150])
@pytest.mark.parametrize("options", MODELS, ids=str)
def test_two_tables_are_matched_one_to_one(options, k):
    matrix, sources = two_tables(150)
    labels = ts.SPONGE(k, max_k=None, **options).cluster(matrix, sources=sources).numpy()
    assert has_no_twins(labels, sources) and (k == "auto" or labels.max() < k)
    block = matrix.toarray()[:150, 150:]
    best = block[linear_sum_assignment(block, maximize=True)].sum()
    assert block[labels[:150, None] == labels[150:]].sum() > 0.97 * best


def test_the_pairs_of_a_source_are_never_listed():
    matrix, sources = two_tables(3000)
    with LargestTensor() as watch:
        labels = ts.SPONGE("auto", max_k=None).cluster(matrix, sources=sources)
    assert has_no_twins(labels, sources) and watch.largest < 20 * matrix.nnz


def test_small_sources_inform_a_spectral_clustering():
    series, truth = grouped_series([40] * 3, loading=0.25)
    sources = np.empty_like(truth)
    sources[truth.argsort()] = np.arange(120) % 40
    model, matrix = ts.SPONGE(3), correlations(series)
    labels = model.cluster(matrix, sources=sources)
    assert has_no_twins(labels, sources)
    assert adjusted_rand_score(truth, labels) > adjusted_rand_score(truth, model.cluster(matrix))


def test_sources_go_by_name_and_may_list_further_records():
    pairs = pd.DataFrame({"from": ["a", "a"], "to": ["x", "y"], "weight": [2.0, 3.0]})
    sources = pd.Series({"y": "right", "unmatched": "left", "x": "right", "a": "left"})
    model = ts.SPONGE("auto", refine="violations", max_k=None)
    assert model.cluster(pairs, sources=sources).tolist() == [0, 1, 0]
    with pytest.raises(ValueError, match="sources names 1 node.*lacks"):
        model.cluster(pairs, sources={"unmatched": "left"})


def test_max_k_must_leave_room_for_a_source():
    matrix, sources = two_tables(30)
    with pytest.raises(ValueError, match="has 30 nodes.*max_k=20.*max_k=None"):
        ts.SPONGE("auto").cluster(matrix, sources=sources)


@pytest.mark.filterwarnings("ignore::torchsponge.diagnostics.SpongeWarning")
@pytest.mark.parametrize("refine", ["auto", "violations"])
@pytest.mark.parametrize("only_matches", [False, True])
@pytest.mark.parametrize("name", ["febrl3", "febrl4"])
def test_real_records(data_dir, name, only_matches, refine):
    graph, table = records.febrl(data_dir, name, only_matches)
    sources = table.get("source_dataset")
    labels = ts.SPONGE("auto", refine=refine, max_k=None).cluster(graph, sources=sources)
    assert sources is None or has_no_twins(labels, sources)
    scores = [
        adjusted_rand_score(table["truth"], each) for each in (labels, records.chained(graph))
    ]
    assert scores[0] >= max(scores[1], 0.9735)
