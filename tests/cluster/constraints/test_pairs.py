import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import torch
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score
from sklearn.neighbors import kneighbors_graph

import torchsponge as ts
from benchmarks.networks import conflicts
from benchmarks.records import without_constraints
from tests.grouped import correlations, grouped_series
from tests.reference import noisy_blocks

MODELS = {
    "default": {"k": 4},
    "auto": {"k": "auto"},
    "modularity": {"k": 4, "refine": "modularity"},
    "violations": {"k": "auto", "refine": "violations", "max_k": None},
    "contraction": {"k": 4, "init": "contraction"},
    "paper": {"k": 4, "symmetric": False, "regularization": 0.0, "refine": None},
    "unassigned": {"k": 4, "unassigned": True},
}
GRAPHS = {
    "sparse": lambda: ts.ssbm(160, 4, 0.15, 0.1),
    "dense": lambda: ts.as_graph(correlations(grouped_series([110] * 4)[0])),
}
quietly = pytest.mark.filterwarnings("ignore::torchsponge.diagnostics.SpongeWarning")


def drawn_from(groups, count, seed=0):
    pairs = np.random.default_rng(seed).integers(len(groups), size=(count, 2))
    are_together = groups[pairs[:, 0]] == groups[pairs[:, 1]]
    return {"must_link": pairs[are_together], "cannot_link": pairs[~are_together]}


def assert_kept(labels, must_link=(), cannot_link=()):
    assert all(labels[a] == labels[b] for a, b in must_link)
    assert all(labels[a] != labels[b] or labels[a] == -1 for a, b in cannot_link)


@quietly
@pytest.mark.parametrize("with_known", [False, True])
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("form", GRAPHS)
def test_pairs_hold_even_against_the_graph(form, model, with_known):
    graph = GRAPHS[form]()
    groups = np.random.default_rng(1).integers(4, size=graph.num_nodes)
    pairs = drawn_from(groups, 150)
    known = {node: 10 + int(groups[node]) for node in range(6)} if with_known else None
    result = ts.SPONGE(**MODELS[model]).analyze(graph, known=known, **pairs)
    assert_kept(result.labels, **pairs)
    assert all(result.labels[node] == group for node, group in (known or {}).items())
    assert len(result.embedding) == len(result.confidence) == graph.num_nodes and str(result)
    assert len(result.quality.sizes) == result.k and result.quality.sizes.sum() <= graph.num_nodes
    if result.quality.sizes.any():
        assert (
            result.quality.violated_edges == ts.measure_quality(graph, result.labels).violated_edges
        )


def test_pairs_inform_the_other_nodes():
    graph = ts.ssbm(1500, 5, 0.006, 0.1).largest_component()
    pairs = drawn_from(graph.y.numpy(), 700)
    others = np.setdiff1d(np.arange(graph.num_nodes), np.vstack([*pairs.values()]))
    before, after = ts.SPONGE(5).cluster(graph), ts.SPONGE(5).cluster(graph, **pairs)
    scores = [adjusted_rand_score(graph.y[others], each[others]) for each in (before, after)]
    assert scores[1] > scores[0] + 0.03


@pytest.mark.parametrize("seed", range(4))
def test_the_search_reaches_the_best_split_that_keeps_them(seed):
    matrix = sp.csr_array(noisy_blocks(8, 2, p=0.9, eta=0.2, seed=seed)[0])
    pairs = {"must_link": [(0, 7)], "cannot_link": [(0, 1), (5, 6)]}
    every = np.array(list(itertools.product(range(3), repeat=7)))[:, [*range(7), 0]]
    every = every[(every[:, 0] != every[:, 1]) & (every[:, 5] != every[:, 6])]
    labels = ts.SPONGE(3, refine="violations").cluster(matrix, **pairs).numpy()
    assert conflicts(matrix, labels) == pytest.approx(min(conflicts(matrix, e) for e in every))


@pytest.mark.parametrize("k, count", [(2, 199), (3, 350)])
def test_a_tight_colouring_is_found(k, count):
    graph, groups = ts.ssbm(200, k, 0.5, 0.0), np.arange(200) % k
    chain = [(node, node + 1) for node in range(199)]
    cannot_link = [*chain, *drawn_from(groups, count - 199)["cannot_link"]]
    assert_kept(ts.SPONGE(k).cluster(graph, cannot_link=cannot_link), cannot_link=cannot_link)


def test_auto_adds_the_clusters_that_the_pairs_need():
    cannot_link = list(itertools.combinations(range(5), 2))
    result = ts.SPONGE("auto").analyze(ts.ssbm(200, 2, 0.5, 0.0), cannot_link=cannot_link)
    assert_kept(result.labels, cannot_link=cannot_link)
    assert result.k == result.labels.max() + 1 >= 5


@pytest.fixture
def named():
    return ts.as_graph(ts.ssbm(12, 2, 1.0, 0.0), names=list("abcdefghijkl"))


@pytest.mark.parametrize(
    "given, message",
    [
        ({"must_link": ["ab", "bc"]}, r"row for each pair"),
        ({"must_link": [["a", "b", "c"], ["d", "e", "f"]]}, r"\[m, 2\].*Transpose"),
        ({"cannot_link": [("a", "z")]}, "cannot_link names 1 node.*'z'"),
        ({"cannot_link": [(0, 1)]}, "names such as 'a'"),
        ({"cannot_link": [("a", "a")]}, "'a' with itself"),
        (
            {"must_link": [("a", "b"), ("c", "b")], "cannot_link": [("a", "c")]},
            "cannot_link parts 'a' and 'c', but must_link joins 'a' - 'b' - 'c'",
        ),
        ({"must_link": [("a", "b")], "known": {"a": 0, "b": 1}}, "'a' - 'b', but known"),
        ({"cannot_link": [("a", "b")], "known": {"a": 0, "b": 0}}, "'a' and 'b', but known"),
        ({"must_link": [("a", "b")], "sources": {"a": 0, "b": 0}}, "source holds 'a' and 'b'"),
        ({"cannot_link": [("a", "b"), ("b", "c"), ("a", "c")]}, "2 cluster.*'[abc]' must stay"),
        (
            {"cannot_link": [("a", "c"), ("b", "c")], "known": {"a": 0, "b": 1}},
            "'c' must stay apart from 'a', 'b'",
        ),
        ({"must_link": list(itertools.pairwise("abcdefghijkl"))}, "only 1 set.*k=2.*'a', 'b'"),
        ({"sources": dict.fromkeys("abc", "x")}, "'x' has 3 nodes.*k=2.*'a', 'b', 'c'"),
    ],
)
@quietly
def test_errors_name_the_nodes(named, given, message):
    with pytest.raises(ValueError, match=message):
        ts.SPONGE(2).cluster(named, **given)


def test_camps_take_no_constraints(named):
    with pytest.raises(ValueError, match="bystanders"):
        ts.SPONGE(2, bystanders=True).cluster(named, must_link=[("a", "b")])


def test_pairs_come_in_any_container(named):
    expected = ts.SPONGE(2).cluster(named, must_link=[("a", "l")])
    assert expected[0] == expected[11]
    for form in ({("a", "l")}, np.array([["a", "l"]]), pd.DataFrame({"x": ["a"], "y": ["l"]})):
        assert ts.SPONGE(2).cluster(named, must_link=form).equal(expected)
    matrix = named.to_dense()
    assert ts.SPONGE(2).cluster(matrix, must_link=torch.tensor([[0, 11]])).equal(expected)
    estimator = ts.SignedSpectralClustering(2).fit(matrix.numpy(), must_link=[(0, 11)])
    assert estimator.labels_.tolist() == expected.tolist()
    assert ts.SPONGE(2).cluster(named, must_link=[]).equal(ts.SPONGE(2).cluster(named))


@quietly
def test_nodes_without_edges_follow_their_links_and_whole_components_can_be_linked():
    graph = ts.as_graph(([[0, 2], [1, 3]], [1.0, 1.0]), num_nodes=6)
    pairs = {"must_link": [(0, 1), (2, 3), (4, 3)], "cannot_link": [(5, 4)]}
    assert_kept(ts.SPONGE(2).cluster(graph, **pairs), **pairs)


def test_a_batch_keeps_each_graphs_own():
    batch = ts.collate([ts.ssbm(30, 2, 0.8, 0.0, seed=seed) for seed in range(3)])
    pairs = {"must_link": [(30, 59)], "cannot_link": [(60, 61)]}
    labels = ts.SPONGE(2).cluster(batch, **pairs)
    assert_kept(labels, **pairs)
    assert adjusted_rand_score(batch.y[:30], labels[:30]) == 1
    with pytest.raises(ValueError, match="0 and 30, of different graphs"):
        ts.SPONGE(2).cluster(batch, must_link=[(0, 30)])


def test_a_constrained_result_assigns_repeats_and_is_stable():
    graph = ts.ssbm(120, 3, 0.4, 0.05)
    pairs = drawn_from(graph.y.numpy(), 60)
    result = pickle.loads(pickle.dumps(ts.SPONGE("auto").analyze(graph, **pairs)))
    assert result.assign(graph.to_dense()).equal(result.labels)
    assert ts.SignedSpectral(**result.options).cluster(graph, **pairs).equal(result.labels)
    assert ts.SPONGE(3).stability(graph, rounds=2, **pairs).clusters.min() > 0.9


def test_constraints_as_huge_weights_get_a_warning():
    points, truth = load_digits(return_X_y=True)
    graph, pairs = kneighbors_graph(points, 10).tolil(), drawn_from(truth, 3000)
    for sign, ends in zip((1, -1), pairs.values(), strict=True):
        graph[ends[:, 0], ends[:, 1]] = graph[ends[:, 1], ends[:, 0]] = sign * 1000
    with pytest.warns(ts.SpongeWarning, match="1,000 times.*must_link"):
        ts.SPONGE(10).cluster(graph.tocsr())


@pytest.mark.parametrize("name, least", [("digits", 0.96), ("letters", 0.72)])
def test_real_neighbour_graphs(data_dir, name, least):
    matrix, truth, pairs = without_constraints(data_dir, name)
    labels = ts.SPONGE(int(truth.max()) + 1).cluster(matrix, **pairs)
    assert_kept(labels, **pairs)
    assert adjusted_rand_score(truth, labels) >= least
