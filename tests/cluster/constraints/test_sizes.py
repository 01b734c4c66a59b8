import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from tests.grouped import correlations, grouped_series
from torchsponge.series import sampling


@pytest.fixture(scope="module")
def uneven():
    series, truth = grouped_series([60, 50, 40, 8, 6], times=200)
    return correlations(series), truth


@pytest.mark.parametrize("refine", ["auto", "modularity", "violations"])
def test_no_smaller_cluster_is_left(uneven, refine):
    matrix, truth = uneven
    result = ts.SPONGE("auto", min_size=20, refine=refine).analyze(matrix)
    assert result.quality.sizes.min() >= 20 and result.k == len(result.labels.unique())
    if refine == "auto":
        assert adjusted_rand_score(truth[truth < 3], result.labels[truth < 3]) == 1


def test_a_node_joins_the_cluster_of_its_highest_mean_weight(uneven):
    matrix, truth = uneven
    with pytest.warns(ts.SpongeWarning, match="Only 4 of the 5.*min_size=7"):
        result = ts.SPONGE(5, min_size=7).analyze(matrix)
    first, labels = int((truth == 4).argmax()), result.labels.numpy()
    means = [matrix[first, truth == group].mean() for group in range(4)]
    assert labels[first] == labels[truth == np.argmax(means)][0]
    assert not result.confidence[truth == 4].any() and result.confidence[truth < 4].all()


def test_with_unassigned_they_get_no_cluster(uneven):
    matrix, truth = uneven
    result = ts.SPONGE("auto", min_size=20, unassigned=True).analyze(matrix)
    assert ((result.labels == -1).numpy() == (truth > 2)).all() and result.k == 3


@pytest.mark.filterwarnings("ignore:Only")
def test_small_clusters_can_add_up_and_keep_their_constraints():
    graph, cannot_link = ts.ssbm(100, 10, 0.9, 0.0), [(0, 1), (1, 2), (50, 99)]
    labels = ts.SPONGE(10, min_size=25).cluster(graph, cannot_link=cannot_link)
    assert labels.bincount().min() >= 25 and labels.max() > 0
    assert all(labels[a] != labels[b] for a, b in cannot_link)


def test_a_small_cluster_that_the_constraints_need_is_filled_up():
    series, truth = grouped_series([60, 4], times=200)
    pair = [int((truth == group).argmax()) for group in (0, 1)]
    labels = ts.SPONGE(2, min_size=10).cluster(correlations(series), cannot_link=[pair])
    assert labels.bincount().tolist() == [54, 10] and labels[truth == 1].all()
    with pytest.raises(ValueError, match="No way.*min_size=40"):
        ts.SPONGE(2, min_size=40).cluster(correlations(series), cannot_link=[pair])


def test_a_known_group_stays_however_small(uneven):
    matrix, truth = uneven
    known = {int((truth == 4).argmax()): 7}
    with pytest.warns(ts.SpongeWarning, match="known group has under min_size"):
        labels = ts.SPONGE(5, min_size=7).cluster(matrix, known=known)
    assert (labels[truth == 4] == 7).all()


def test_a_sample_of_series_counts_them_all(monkeypatch):
    monkeypatch.setattr(sampling, "_MOST_UNSAMPLED", 500)
    series, _ = grouped_series([900, 800, 200, 100], loading=1.5)
    for min_size, k in ((90, 4), (150, 3)):
        result = ts.cluster_series(
            series, model=ts.SPONGE("auto", min_size=min_size), returns="raw"
        )
        assert result.sample is not None and result.k == k
        assert result.labels.bincount().min() >= min_size


def test_min_k_finds_the_finer_scale():
    series, truth = grouped_series([25] * 12, times=80, loading=0.5)
    matrix = correlations(series + 1.5 * np.outer(np.cos(np.arange(80)), (-1) ** truth))
    assert ts.SPONGE("auto").analyze(matrix).k == 2
    result = ts.SPONGE("auto", min_k=6).analyze(matrix)
    assert result.k == 12 and adjusted_rand_score(truth, result.labels) > 0.9
    assert "min_k" in str(result) and result.k_evidence.preferred == 2


@pytest.mark.parametrize("eta", [0.0, 0.05, 0.5])
def test_min_k_holds_where_the_graph_shows_fewer(eta):
    result = ts.SPONGE("auto", min_k=5).analyze(ts.ssbm(200, 2, 0.3, eta))
    assert result.k == len(result.labels.unique()) == 5


@pytest.mark.parametrize(
    "options, message",
    [
        ({"min_k": 25}, "min_k=25 is more than max_k=20"),
        ({"k": 3, "min_k": 4}, "more than k=3"),
        ({"min_k": 0}, "min_k must be a whole number"),
        ({"min_size": 2.5}, "min_size must be a whole number"),
        ({"min_k": 3, "refine": "violations"}, "can't keep to min_k"),
        ({"min_size": 3, "bystanders": True}, "bystanders"),
        ({"min_size": 31}, "more than the 30 nodes"),
        ({"min_k": 31, "max_k": None}, "min_k=31 is more than the 30 nodes"),
    ],
)
def test_limits_that_make_no_sense(options, message):
    with pytest.raises(ValueError, match=message):
        ts.SPONGE(**{"k": "auto", **options}).cluster(ts.ssbm(30, 2, 0.9, 0.0))
