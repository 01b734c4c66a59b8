import pickle
import warnings

import numpy as np
import pytest
import torch
from matplotlib.figure import Figure
from scipy.sparse.csgraph import connected_components
from sklearn.datasets import make_moons
from sklearn.metrics import adjusted_rand_score
from sklearn.neighbors import kneighbors_graph

import torchsponge as ts
from benchmarks.local_graphs import image, load, pairs_at, volume
from tests.grouped import correlations, grouped_series, records
from torchsponge.algorithms.multicut import contracted

SPECTRAL_GRAPHS = {
    "sparse": lambda: ts.ssbm(2000, 4, 0.02, 0.05),
    "small": lambda: ts.ssbm(60, 4, 0.5, 0.05),
    "clean": lambda: ts.ssbm(600, 4, 0.1, 0.0),
    "correlations": lambda: correlations(grouped_series([300] * 4, loading=0.6)[0]),
}


@pytest.mark.parametrize("noise", [0.0, 0.5])
@pytest.mark.parametrize("name", ["discs", "quadrants", "stripes", "rings"])
def test_images_are_not_cut_into_tiles(name, noise):
    matrix, truth = image(name, noise)
    for model in (ts.SPONGE(int(truth.max()) + 1), ts.SPONGE("auto", max_k=None)):
        assert adjusted_rand_score(truth, model.cluster(matrix)) >= 0.98


@pytest.mark.filterwarnings("ignore:The graph has 2 connected")
@pytest.mark.parametrize("seed", range(4))
def test_two_moons(seed):
    points, truth = make_moons(600, noise=0.05, random_state=seed)
    matrix = kneighbors_graph(points, 10)
    assert connected_components(matrix)[0] == 2
    assert adjusted_rand_score(truth, ts.SPONGE(2).cluster(matrix.maximum(matrix.T))) == 1


@pytest.mark.parametrize("is_k_given", [True, False])
def test_hundreds_of_groups_need_no_eigenvectors(is_k_given, monkeypatch):
    matrix, truth = records()
    monkeypatch.setattr(torch, "lobpcg", None)
    monkeypatch.setattr(torch.linalg, "eigh", None)
    labels = ts.SPONGE(300 if is_k_given else "auto", max_k=None).cluster(matrix)
    assert adjusted_rand_score(truth, labels) > 0.99


@pytest.mark.filterwarnings("ignore::torchsponge.diagnostics.SpongeWarning")
@pytest.mark.parametrize("people", [10, 30, 120])
@pytest.mark.parametrize("compared, noise", [(0, 1.2), (0, 2), (0.02, 1.2), (1, 2)])
def test_records_are_matched_however_few_pairs_were_compared(people, compared, noise):
    matrix, truth = records(people, compared, noise)
    for k in (people, "auto"):
        assert adjusted_rand_score(truth, ts.SPONGE(k, max_k=None).cluster(matrix)) > 0.9


@pytest.mark.parametrize("k", [4, "auto"])
@pytest.mark.parametrize("name", SPECTRAL_GRAPHS)
def test_block_models_and_correlations_stay_with_the_eigenvectors(name, k):
    result = ts.SPONGE(k).analyze(SPECTRAL_GRAPHS[name]())
    assert result.k == 4 and result.options["init"] == "spectral" and not result.num_tiles


@pytest.mark.parametrize("name", ["sparse", "small", "correlations"])
def test_they_are_spared_the_contraction(name, monkeypatch):
    monkeypatch.setattr(contracted, "contract", None)
    assert ts.SPONGE(4).cluster(SPECTRAL_GRAPHS[name]()).max() == 3


@pytest.mark.parametrize("size", [240, 900])
def test_a_few_friendships_among_enemies_make_no_records(size):
    graph = ts.ssbm(size, 3, 0.2, 0.0)
    matrix = graph.to_dense().clamp(max=0)
    matrix[[0, 2, 4], [1, 3, 5]] = 1
    assert adjusted_rand_score(graph.y, ts.SPONGE("auto").cluster(matrix)) == 1


def test_the_result_names_the_start_and_can_be_repeated():
    matrix, _ = image("discs", 0.3)
    result = ts.SPONGE("auto").analyze(matrix)
    assert result.options["init"] == "contraction" and "contraction" in str(result)
    assert ts.SignedSpectral(**result.options).cluster(matrix).equal(result.labels)
    assert ts.SPONGE("auto").cluster(1e-6 * matrix).equal(result.labels)


@pytest.mark.parametrize(
    "options",
    [{"init": "spectral"}, {"dim": 4}, {"symmetric": True}, {"tau_pos": 2.0}, {"balance": False}],
    ids=str,
)
def test_an_option_of_the_embedding_keeps_the_eigenvectors(options):
    assert ts.SPONGE(3, **options).analyze(image("discs", side=20)[0]).options["init"] == "spectral"


@pytest.mark.parametrize("refine", ["auto", None, "likelihood", "mbo", "modularity", "violations"])
def test_the_contraction_can_be_asked_for_with_any_refinement(refine):
    graph = ts.ssbm(120, 3, 0.5, 0.0)
    result = ts.SPONGE(3, init="contraction", refine=refine).analyze(graph)
    assert result.options["init"] == "contraction"
    assert adjusted_rand_score(graph.y, result.labels) == 1


def test_bad_starts_are_refused():
    with pytest.raises(ValueError, match="init.*contraction"):
        ts.SPONGE(2, init="random")
    with pytest.raises(ValueError, match="bystanders.*unassigned=True"):
        ts.SPONGE(2, init="contraction", bystanders=True)


def test_too_few_groups_are_told():
    with pytest.warns(ts.SpongeWarning, match='Only 3 of the k=5.*init="spectral"'):
        ts.SPONGE(5, init="contraction").cluster(image("discs")[0])


def test_the_groups_that_max_k_hides_are_counted_and_have_no_confidence():
    matrix, truth = records()
    with pytest.warns(ts.SpongeWarning, match=r"max_k=20.* (29\d|30\d) groups"):
        result = ts.SPONGE("auto").analyze(matrix)
    assert result.k == 20 and result.k_evidence.num_groups == pytest.approx(300, abs=5)
    assert (result.confidence > 0).sum() <= 20 * 6
    with pytest.warns(ts.SpongeWarning, match="so k=150 puts"):
        assert ts.SPONGE(150).cluster(matrix).max() == 149


def test_tiles_have_no_confidence():
    ends = pairs_at((40, 40), 1)
    tiled = ts.SPONGE(4).analyze((ends, np.ones(ends.shape[1])))
    assert tiled.num_tiles == 4 and tiled.confidence.max() < 0.25 and "tile" in str(tiled)
    real = ts.SPONGE(4, init="spectral").analyze(image("quadrants")[0])
    assert real.num_tiles == 0 and real.confidence.mean() > 0.8


def test_new_nodes_join_their_neighbours():
    matrix, truth = image("rings", 0.3)
    is_new = np.arange(len(truth)) % 37 == 0
    result = ts.SPONGE(4).analyze(matrix[~is_new][:, ~is_new])
    placed = pickle.loads(pickle.dumps(result)).assign(matrix[is_new][:, ~is_new])
    assert result.options["init"] == "contraction"
    assert adjusted_rand_score([*truth[~is_new], *truth[is_new]], [*result.labels, *placed]) > 0.99


def test_stability_after_a_contraction():
    matrix, _ = records(people=120)
    stability = ts.SPONGE("auto", max_k=None).stability(matrix, rounds=4)
    assert len(stability.clusters) > 100 and stability.clusters[:50].min() > 0.75


def test_records_without_a_match_are_unassigned():
    matrix, truth = records()
    labels = ts.SPONGE("auto", max_k=None, unassigned=True).cluster(matrix)
    assert ((labels == -1).numpy() == (np.bincount(truth)[truth] == 1)).mean() > 0.995


def test_known_pixels_name_their_segments():
    matrix, truth = image("discs", 0.3)
    seeds = {int((truth == segment).argmax()): 10 + segment for segment in range(3)}
    result = ts.SPONGE(3).analyze(matrix, known=seeds)
    assert result.options["init"] == "contraction"
    assert (result.labels.numpy() == 10 + truth).mean() > 0.99


def test_a_batch_gets_each_graphs_own_start():
    graphs = [ts.as_graph(image(name, side=18)[0]) for name in ("quadrants", "rings")]
    graphs.append(ts.as_graph(ts.ssbm(324, 4, 0.2, 0.05).to_scipy()))
    together = ts.SPONGE(4).cluster(ts.collate(graphs)).view(3, -1)
    for graph, labels in zip(graphs, together, strict=True):
        assert adjusted_rand_score(ts.SPONGE(4).cluster(graph), labels) == 1


def test_the_pictures_are_drawn():
    matrix, _ = volume(20_000)
    result, axes = ts.SPONGE("auto").analyze(matrix), Figure().subplots(4)
    ts.plot.adjacency(matrix, labels=result, ax=axes[0])
    ts.plot.embedding(result.embedding, labels=result.labels, ax=axes[1])
    ts.plot.k_scores(result, ax=axes[2])
    ts.plot.spectrum(result.spectrum.values, ax=axes[3])
    assert result.options["init"] == "contraction" and all(ax.has_data() for ax in axes)


@pytest.mark.filterwarnings("ignore::torchsponge.diagnostics.SpongeWarning")
@pytest.mark.parametrize(
    "name, given, automatic",
    [
        ("proteins_amidohydrolases", 0.95, 0.95),
        ("records_cora", 0.82, 0.84),
        ("segment_fragments", 0.60, 0.70),
        ("segment_pixels", 0.60, 0.80),
        ("records_historical", 0.60, 0.62),
    ],
)
def test_real_records_and_images(data_dir, name, given, automatic):
    matrix, truth = load(data_dir, name)
    for k, least in ((int(truth.max()) + 1, given), ("auto", automatic)):
        assert adjusted_rand_score(truth, ts.SPONGE(k, max_k=None).cluster(matrix)) >= least


def test_known_groups_do_not_hand_a_block_model_to_the_contraction():
    graph = ts.datasets.uneven_ssbm(6000, 120, 0.005, 0.05, sizes="equal", eta_out=0.1)
    known = graph.y.where(torch.arange(6000) % 10 == 0, -1)
    assert adjusted_rand_score(graph.y, ts.SPONGE(120).cluster(graph, known=known)) > 0.99


@pytest.mark.filterwarnings("ignore::torchsponge.SpongeWarning")
def test_thresholded_correlations_stay_with_the_eigenvectors():
    """A few weak ties join six groups, and small strays make up the contraction's count."""
    random = np.random.default_rng(0)
    truth = np.repeat(np.arange(12), [40] * 6 + [2] * 6)
    common = np.where(truth < 6, 0.6, 0) * random.normal(size=(200, 1))
    series = common + random.normal(size=(200, 12))[:, truth] + random.normal(size=(200, 252))
    graph = ts.correlation_graph(series, returns="raw", threshold=0.27)
    assert ts.SPONGE(6, init="contraction").cluster(graph).bincount().max() >= 240
    assert adjusted_rand_score(truth[:240], ts.SPONGE(6).cluster(graph)[:240]) == 1


def test_many_strays_do_not_make_large_thin_groups_pass_for_records():
    random = np.random.default_rng(0)
    truth = random.integers(40, size=2000)
    loading = random.uniform(0.2, 1.1, 2000) * (random.random(2000) > 0.3)
    series = loading * random.normal(size=(250, 40))[:, truth] + random.normal(size=(250, 2000))
    graph = ts.correlation_graph(series, returns="raw", threshold=0.22)
    with warnings.catch_warnings(action="ignore"):
        labels = ts.SPONGE("auto", max_k=None).cluster(graph)
    assert adjusted_rand_score(truth[loading > 0], labels[loading > 0]) > 0.8
