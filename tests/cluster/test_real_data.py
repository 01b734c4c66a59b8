import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from benchmarks import labelled, networks

pytestmark = pytest.mark.filterwarnings("ignore::torchsponge.diagnostics.SpongeWarning")


@pytest.mark.parametrize("k", [3, "auto"])
def test_highland_alliances(data_dir, k):
    result = ts.SPONGE(k).analyze(ts.read_graph(data_dir / "graphs/out.ucidata-gama"))
    names = np.array([int(name) for name in result.names])
    assert [set(names[result.labels == cluster]) for cluster in range(result.k)] == [
        {3, 4, 6, 7, 8, 11, 12},
        {5, 9, 10, 13, 14},
        {1, 2, 15, 16},
    ]
    assert result.quality.violated_edges == 2


@pytest.mark.parametrize(
    "symmetric, expected", [(False, [0.331741, 0.476144]), (True, [0.384767, 0.466508])]
)
def test_highland_eigenvalues(data_dir, symmetric, expected):
    graph = ts.read_graph(data_dir / "graphs/out.ucidata-gama")
    found = ts.SPONGE.paper(3, symmetric=symmetric).spectrum(graph)
    np.testing.assert_allclose(found.values, expected, atol=1e-6)


@pytest.mark.parametrize(
    "name, k, leiden", [("soc-sign-bitcoinalpha.csv.gz", 4, 0.070), ("wikirfa.csv", 6, 0.150)]
)
def test_rating_networks(data_dir, name, k, leiden):
    graph = ts.read_graph(data_dir / "graphs" / name, symmetrize="sum")
    result = ts.SPONGE(k).analyze(graph)
    assert result.spectrum.solver == "lobpcg" and result.spectrum.converged
    assert result.quality.sizes.min() > 0.03 * graph.num_nodes
    searched = ts.SPONGE(k, refine="violations").analyze(graph)
    assert searched.quality.violated_weight_share < 1.15 * leiden


def test_stock_sectors(data_dir):
    scores = [
        adjusted_rand_score(
            np.load(str(path).replace("adj.npz", "labels.npy")),
            ts.SPONGE(10).cluster(sp.load_npz(path)),
        )
        for path in sorted(data_dir.glob("fin_ynet/*_adj.npz"))
    ]
    assert len(scores) == 11 and np.mean(scores) >= 0.35


def test_labelled_graphs(data_dir):
    methods = [labelled.METHODS[name] for name in ("SPONGE(k)", "Ward", 'SPONGE("auto")')]
    scores = []
    for matrix, truth in labelled.load(data_dir).values():
        given, ward, automatic = (method(matrix, truth.max() + 1) for method in methods)
        assert automatic.max() > 0
        scores.append([adjusted_rand_score(truth, each) for each in (given, ward, automatic)])
    given, ward, automatic = np.transpose(scores)
    assert given.mean() >= 0.58 and (given > ward - 0.15).all() and automatic.mean() >= 0.56


def test_the_monks_have_about_three_factions(data_dir):
    graph = ts.read_graph(data_dir / "graphs/out.moreno_sampson_sampson", symmetrize="sum")
    assert ts.SPONGE("auto").analyze(graph).k in (3, 4)


def test_twenty_stocks_have_several_groups(data_dir):
    prices = ts.read_series(data_dir / "series/prices_with_gaps.csv")
    result = ts.SPONGE("auto").analyze(ts.correlation_graph(prices, adjust="factor"))
    cluster = result.to_frame().set_index("node")["cluster"]
    assert 3 <= result.k <= 8
    assert cluster["JPM"] == cluster["BAC"] != cluster["XOM"] == cluster["RRC"]


@pytest.mark.parametrize(
    "name, leiden, memetic, polarity",
    [("wikivot", 0.3085, 14_469, 62.3), ("Bitcoin Alpha", 0.4426, 819, 20)],
)
def test_questions_about_a_network(data_dir, name, leiden, memetic, polarity):
    matrix = networks.load(data_dir, name)
    communities = ts.SPONGE("auto", refine="modularity", max_k=None).cluster(matrix).numpy()
    assert networks.modularity(matrix, communities) > 0.99 * leiden
    default = ts.SPONGE("auto").analyze(matrix)
    assert default.quality.modularity > 0.9 * leiden and default.k < 20
    fewest = ts.SPONGE("auto", refine="violations", max_k=None).cluster(matrix).numpy()
    assert networks.conflicts(matrix, fewest) <= 1.005 * memetic
    camps = ts.SPONGE(2, bystanders=True).analyze(matrix).quality
    assert camps.polarity > polarity and camps.sizes.min() >= max(10, camps.sizes.sum() / 12)
    assert (camps.positive_inside > camps.negative_inside).all()
    assert (camps.negative_outside > camps.positive_outside).all()


def test_a_network_with_shuffled_signs_has_no_camps(data_dir):
    edges = sp.triu(networks.load(data_dir, "wikivot")).tocsr()
    np.random.default_rng(0).shuffle(edges.data)
    assert (ts.SPONGE(2, bystanders=True).cluster(edges) == -1).all()


def test_a_tenth_of_the_sectors(data_dir):
    scores = labelled.with_known(labelled.years(data_dir), seeds=1)
    assert len(scores) == 11 and scores["known"].mean() >= 0.48


@pytest.fixture(scope="module")
def more(data_dir):
    return labelled.load(data_dir, "labelled/more")


def test_more_labelled_graphs(more):
    given, automatic = (
        labelled.scores(more, labelled.METHODS[name]) for name in ("SPONGE(k)", 'SPONGE("auto")')
    )
    assert len(more) == 13 and given.mean() >= 0.58 and automatic.mean() >= 0.48


def test_neighbour_graphs(data_dir, more):
    graphs = labelled.neighbour_graphs(labelled.load(data_dir) | more)
    assert (
        len(graphs) == 23 and labelled.scores(graphs, labelled.METHODS["SPONGE(k)"]).mean() > 0.56
    )


def test_the_number_of_groups_in_real_graphs(more):
    model = ts.SPONGE("auto", max_k=None)
    assert model.analyze(more["cosponsor_h106"][0]).k == 2
    assert model.analyze(more["microbiome_hmp"][0]).k == 3
    assert 75 < model.analyze(more["crowd_allsports"][0]).k < 100
    signs = np.sign(more["votes_japan2012"][0])
    assert all(ts.SPONGE("auto").analyze(signs[:n, :n]).k > 2 for n in (990, len(signs)))


def test_seeds_agree_on_slashdot(data_dir):
    matrix = networks.load(data_dir, "Slashdot")
    searches = (networks.ours(matrix, 6, refine="violations", seed=seed) for seed in (1, 2))
    assert all(networks.conflicts(matrix, search()) < 1.005 * 67_403 for search in searches)
