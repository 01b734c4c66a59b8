"""The rule between the eigenvectors and the contraction, its shortcuts, and what it tells."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
import torch
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score as ari
from sklearn.metrics.pairwise import cosine_similarity

import torchsponge as ts
from benchmarks import similarities
from benchmarks.local_graphs import image, volume
from tests.grouped import correlations, grouped_series, records
from torchsponge.cluster import partition

pytestmark = pytest.mark.filterwarnings("ignore::torchsponge.SpongeWarning")


def chain(size, reach, phases=2, flipped=0.0):
    """Markers that are compared with the next few, and agree if they have the same phase."""
    random = np.random.default_rng(0)
    truth = random.integers(phases, size=size)
    first = np.concatenate([np.arange(size - step) for step in range(1, reach + 1)])
    second = np.concatenate([np.arange(step, size) for step in range(1, reach + 1)])
    weights = np.where(truth[first] == truth[second], 1.0, -1.0)
    weights[random.random(len(weights)) < flipped] *= -1
    upper = sp.coo_array((weights, (first, second)), (size, size))
    return sp.csr_array(upper + upper.T), truth


def vector_index(share):
    """Overlapping clouds of unequal spread, with that share of each node's neighbours negative."""
    spreads = np.linspace(3, 9, 20)
    points, truth = make_blobs([40] * 20, 16, cluster_std=spreads, random_state=0)
    return similarities.thresholded(cosine_similarity(points), 15, share), truth


def legislators(size=450):
    """Two parties, whose members have many enemies across the aisle and at most a few friends."""
    random = np.random.default_rng(0)
    truth, is_sociable = np.arange(size) % 2, random.random(size) < 0.6
    same, draws = truth[:, None] == truth, random.random((size, size))
    friends = same & is_sociable & is_sociable[:, None] & (draws < 0.02)
    upper = np.triu(1.0 * friends - (draws < np.where(same, 0.002, 0.4)), 1)
    return upper + upper.T, truth


def coarse_among_records():
    """So high a threshold leaves small cliques, though the weights show three large groups."""
    series, truth = grouped_series([200] * 3, loading=0.8)
    return similarities.thresholded(np.array(correlations(series)), None, 0.995), truth


@pytest.mark.parametrize("size, reach", [(100, 2), (2000, 1), (2000, 5), (500, 10)])
def test_two_phases_along_a_chain_have_no_conflict(size, reach):
    matrix, truth = chain(size, reach)
    assert ari(truth, ts.SPONGE(2).cluster(matrix)) == 1


def test_a_few_errors_do_not_lose_the_phases():
    matrix, truth = chain(1000, 8, flipped=0.01)
    assert ari(truth, ts.SPONGE(2).cluster(matrix)) > 0.95


def test_consistent_signs_go_to_the_start_with_far_less_conflict():
    matrix, _ = chain(300, 12, phases=3)
    by_start = {
        init: ts.SPONGE(3, init=init).analyze(matrix).quality.violated_edges
        for init in ("auto", "spectral", "contraction")
    }
    assert by_start["auto"] == by_start["spectral"] < by_start["contraction"] / 2.5


@pytest.mark.parametrize("share", [0.05, 0.1, 0.2])
def test_a_vector_index_is_not_lumped(share):
    matrix, truth = vector_index(share)
    lumped, found = (ts.SPONGE(20, init=init).cluster(matrix) for init in ("contraction", "auto"))
    assert ari(truth, found) > max(0.6, ari(truth, lumped) + 0.1)


def test_a_graph_of_mostly_enemies_keeps_its_two_parties():
    matrix, truth = legislators()
    assert ts.SPONGE("auto", max_k=None, init="contraction").cluster(matrix).max() > 150
    assert ari(truth, ts.SPONGE("auto", max_k=None).cluster(matrix)) > 0.95


SHORTCUT_CASES = {
    "image": (lambda: image("discs", 0.5, side=24)[0], (3, "auto")),
    "volume": (lambda: volume(6000, cell=200)[0], (5, "auto")),
    "records": (lambda: records(120, 0.02)[0], (120, "auto")),
    "block model": (lambda: ts.ssbm(500, 4, 0.1, 0.05), (4, "auto")),
    "clean block model": (lambda: ts.ssbm(300, 4, 0.2, 0.0), (4, "auto")),
    "large dense": (lambda: correlations(grouped_series([350] * 3, loading=3)[0]), (4,)),
    "coarse structure": (lambda: coarse_among_records()[0], ("auto",)),
    "chain": (lambda: chain(300, 12, phases=3)[0], (3,)),
}


@pytest.mark.parametrize("name", SHORTCUT_CASES)
def test_shortcuts_give_what_the_full_comparison_gives(name, monkeypatch):
    make, ks = SHORTCUT_CASES[name]
    graph, models = make(), [ts.SPONGE(k, max_k=None) for k in ks]
    quick = [model.cluster(graph) for model in models]
    monkeypatch.setattr(partition, "wins_without_eigenvectors", lambda *_: False)
    monkeypatch.setattr(partition, "has_a_chance", lambda *_: [True])
    monkeypatch.setattr(partition, "loses_on_a_sample", lambda *_: False)
    for model, labels in zip(models, quick, strict=True):
        assert torch.equal(model.cluster(graph), labels)


def test_the_summary_gives_both_answers():
    matrix, _ = vector_index(0.1)
    summary = str(pickle.loads(pickle.dumps(ts.SPONGE(20).analyze(matrix))))
    for k, init in ((20, "spectral"), ("auto", "contraction")):
        quality = ts.SPONGE(k, max_k=None, init=init).analyze(matrix).quality
        assert f"{quality.violated_weight_share:.1%} of the weight in conflict" in summary
        assert f"a modularity of {quality.modularity:.2f}" in summary
    assert "The eigenvectors won, as the contraction" in summary
    assert "of the positive weight lies within" in summary and "mean weight" not in summary


def test_a_lump_gets_a_warning():
    with pytest.warns(ts.SpongeWarning, match=r'k=20 clusters holds \d\d%.*init="spectral"'):
        ts.SPONGE(20, init="contraction").cluster(vector_index(0.05)[0])


@pytest.mark.parametrize("pairs", [[(0, 1), (7, 8)], [(0, 49), (1, 48)]])
@pytest.mark.parametrize("noise", [0, 0.01])
def test_two_entries_near_zero_do_not_change_k(pairs, noise):
    truth = np.arange(50) // 10
    upper = np.triu(np.random.default_rng(0).normal(0, noise, (50, 50)), 1)
    matrix = np.where(truth[:, None] == truth, 0.7, 0.4) + upper + upper.T
    for first, second in pairs:
        matrix[first, second] = matrix[second, first] = -1e-6
    assert ari(truth, ts.SPONGE("auto").cluster(matrix)) == 1


@pytest.fixture(scope="module")
def real(data_dir):
    return similarities.load(data_dir)


@pytest.mark.parametrize(
    "name, k, least, words",
    [
        ("intents_banking_near", 77, 0.44, "contraction fits the weights less well."),
        ("intents_banking_near", "auto", 0.25, "contraction fits the weights less well."),
        ("intents_clinc_near", 150, 0.42, "The eigenvectors won"),
        ("languages_indoeuropean", 13, 0.9, "The contraction won."),
        ("languages_indoeuropean", "auto", 0.9, "The contraction won."),
        ("speakers_ami", "auto", 0.7, ""),
        ("tracks_tud", 10, 0.78, "contraction"),
    ],
)
def test_real_similarities(real, name, k, least, words):
    matrix, truth = real[name]
    result = ts.SPONGE(k, max_k=None).analyze(matrix)
    assert similarities.score(truth, result.labels) >= least and words in str(result)


def test_the_summary_points_to_a_finer_scale(real):
    matrix, _ = real["faces_orl"]
    assert "min_k=20 with max_k=None" in str(ts.SPONGE("auto").analyze(matrix))


def test_a_close_call_names_the_other_start():
    matrix = image("discs", 0.5, side=24)[0]
    summaries = [str(ts.SPONGE(20).analyze(vector_index(share)[0])) for share in (0.3, 0.4, 0.5)]
    assert any('close call, so compare with init="contraction"' in each for each in summaries)
    assert "close call" not in str(ts.SPONGE(3).analyze(matrix))


def test_random_signs_on_a_near_tree_are_no_structure():
    graph = ts.ssbm(300, 2, 0.009, 0.5).largest_component()
    assert ts.SPONGE("auto", max_k=None).cluster(graph).max() == 0
