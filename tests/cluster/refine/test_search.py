import itertools
from random import Random

import igraph
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
import torch
from scipy.cluster.hierarchy import is_valid_linkage
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from benchmarks.networks import conflicts, modularity, planted_network
from tests.largest_tensor import LargestTensor
from tests.reference import noisy_blocks
from torchsponge.algorithms.louvain.level import TensorLevel, volumes_of
from torchsponge.algorithms.louvain.moves import compacted
from torchsponge.graph.signed_graph import matrix_of

OBJECTIVES = ["modularity", "violations"]


def gains(matrix, objective):
    """What each pair adds to the objective by sharing a cluster."""
    if objective == "violations":
        return matrix
    positive, negative = matrix.clip(0).sum(1), (-matrix).clip(0).sum(1)
    expected = np.outer(positive, positive) / positive.sum()
    return matrix - expected + np.outer(negative, negative) / negative.sum()


def cliques(count, size=5):
    """Friendly cliques, with one hostile edge from each node to another clique."""
    n = count * size
    inside = sp.kron(sp.eye(count), np.triu(np.ones((size, size)), 1))
    others = (np.arange(n) + np.random.default_rng(0).integers(size, n - size, n)) % n
    return inside - sp.coo_array((np.ones(n), (np.arange(n), others)), (n, n)), np.arange(n) // size


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seed", range(5))
def test_the_exhaustive_optimum_is_reached(objective, seed):
    matrix = noisy_blocks(9, 3, p=0.9, eta=0.35, seed=seed)[0]
    every = np.array(list(itertools.product(range(3), repeat=9)))
    found = ts.SPONGE(3, refine=objective).cluster(matrix).numpy()[None]
    best, reached = (
        ((labels[:, :, None] == labels[:, None]) * gains(matrix, objective)).sum((1, 2)).max()
        for labels in (every, found)
    )
    assert found.max() < 3 and reached == pytest.approx(best)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("size, k", [(60, 7), (300, 7), (300, 90)])
def test_scores_agree_with_the_dense_formula_on_every_level(objective, size, k):
    matrix = noisy_blocks(size, 3, p=0.2, eta=0.3, seed=0)[0]
    nobody = torch.zeros(size, dtype=torch.bool)
    weights = matrix_of(ts.as_graph(matrix.astype("f")))
    level = TensorLevel.of(weights, volumes_of(weights, objective == "modularity"), nobody)
    groups = torch.arange(size) * 5 // 6
    members = np.eye(int(groups.max()) + 1)[groups]
    pairs = members.T @ gains(matrix, objective) @ members
    np.fill_diagonal(pairs, 0)
    labels, k = compacted(
        torch.randint(k, (len(pairs),), generator=torch.Generator().manual_seed(0))
    )
    choices = level.contracted(groups, len(pairs)).best_moves(labels, k, torch.zeros(k))
    table, nodes = pairs @ np.eye(k)[labels], np.arange(len(pairs))
    np.testing.assert_allclose(choices.own, table[nodes, labels], atol=1e-4)
    np.testing.assert_allclose(choices.best, table[nodes, choices.target], atol=1e-4)
    table[nodes, labels] = -np.inf
    # A small cluster that a node has no edge to is not considered.
    is_near = (members.T @ np.abs(matrix) @ members @ np.eye(k)[labels]) > 0
    assert (choices.best.numpy() > table.max(1, where=is_near, initial=-np.inf) - 1e-4).all()


@pytest.mark.parametrize("resolution", [0.3, 2.0, 5.0])
def test_a_resolution_reaches_the_optimum_of_leiden(resolution):
    """On nested groups, of which each resolution picks another level."""
    random, nodes = np.random.default_rng(0), np.arange(160)
    levels = sum(nodes[:, None] // size == nodes // size for size in (10, 40, 80))
    upper = np.triu(random.random((160, 160)) < np.array([0.01, 0.1, 0.3, 0.95])[levels], 1)
    graph = igraph.Graph.Adjacency(matrix := (upper | upper.T).astype(float), mode="upper")
    igraph.set_random_number_generator(Random(0))
    leiden = graph.community_leiden("modularity", resolution=resolution, n_iterations=-1)
    model = ts.SPONGE("auto", refine="modularity", resolution=resolution, max_k=None)
    result = model.analyze(matrix)
    ours, theirs = (
        graph.modularity(list(each), resolution=resolution)
        for each in (result.labels.tolist(), leiden.membership)
    )
    assert ours > theirs - 1e-3 and abs(result.k - len(leiden)) <= 2


@pytest.mark.parametrize("resolution", [0.4, 3.0])
def test_a_resolution_scales_what_both_signs_expect(resolution):
    matrix = noisy_blocks(9, 3, p=0.9, eta=0.35, seed=0)[0]
    pairs = matrix + resolution * (gains(matrix, "modularity") - matrix)
    every = np.array(list(itertools.product(range(3), repeat=9)))
    found = ts.SPONGE(3, refine="modularity", resolution=resolution).cluster(matrix).numpy()[None]
    best, reached = (
        ((x[:, :, None] == x[:, None]) * pairs).sum((1, 2)).max() for x in (every, found)
    )
    assert reached == pytest.approx(best)
    with pytest.raises(ValueError, match='needs refine="modularity"'):
        ts.SPONGE(3, resolution=resolution)


def test_quality_has_the_signed_modularity_of_networkx():
    matrix = noisy_blocks(80, 3, p=0.4, eta=0.2, seed=1)[0]
    result = ts.SPONGE(3).analyze(matrix)
    sets = [set(np.flatnonzero(result.labels == cluster)) for cluster in range(3)]
    positive, negative = (
        part.sum() * nx.community.modularity(nx.from_numpy_array(part), sets)
        for part in (matrix.clip(0), (-matrix).clip(0))
    )
    expected = (positive - negative) / np.abs(matrix).sum()
    assert result.quality.modularity == pytest.approx(expected)
    assert modularity(sp.csr_array(matrix), result.labels.numpy()) == pytest.approx(expected)
    assert conflicts(sp.csr_array(matrix), result.labels.numpy()) == pytest.approx(
        result.quality.violated_weight
    )


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_search_chooses_k_in_both_forms_and_at_any_scale(objective, device):
    for p in (0.15, 0.6):
        graph = ts.ssbm(500, 5, p, 0.05, weights="uniform").to(device)
        model = ts.SPONGE("auto", refine=objective)
        result = model.analyze(graph)
        assert result.k == 5 and adjusted_rand_score(graph.y.cpu(), result.labels.cpu()) == 1
        assert result.k_evidence.rule == objective and result.confidence.min() > 0
        assert torch.equal(model.cluster(graph.to_dense() * 1e-12), result.labels)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_thousands_of_clusters_need_no_table_of_nodes_by_clusters(objective, monkeypatch):
    # The tree's table has a fixed cap, which must lie well below k for the bound to tell.
    monkeypatch.setattr("torchsponge.algorithms.statistics.tree._MOST_COMPARED", 300)
    matrix, truth = cliques(1200)
    with LargestTensor() as watch:
        result = ts.SPONGE("auto", refine=objective, max_k=None, tol=0.1).analyze(matrix)
    assert result.k > 1000 and watch.largest < len(truth) * result.k / 10
    score = modularity if objective == "modularity" else lambda *given: -conflicts(*given)
    both_ways = sp.csr_array(matrix + matrix.T)
    assert score(both_ways, result.labels.numpy()) >= score(both_ways, truth)
    assert is_valid_linkage(result.tree) and len(result.tree) == result.k - 1
    assert "more" in str(result) and result.quality.sizes.sum() == len(truth)


def test_a_limit_that_costs_much_gets_a_warning():
    graph = ts.ssbm(600, 30, 0.9, 0.0)
    with pytest.warns(ts.SpongeWarning, match="30 separate groups.*max_k=None"):
        assert ts.SPONGE("auto", refine="violations").analyze(graph).k == 20
    for model in (ts.SPONGE("auto", max_k=None), ts.SPONGE.paper("auto", max_k=None)):
        assert model.analyze(graph).k == 30


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("k", [1, 2, "auto"])
@pytest.mark.parametrize("sign", [1, -1])
def test_graphs_of_one_sign(objective, k, sign):
    result = ts.SPONGE(k, refine=objective).analyze(sign * np.ones((4, 4)))
    expected = 1 if sign > 0 else 4 if k == "auto" else k
    assert result.labels.max() + 1 == expected and "Next" in str(result)


def test_each_graph_of_a_batch_is_searched_as_it_would_be_alone():
    graphs = [ts.ssbm(n, 3, 0.5, 0.2, seed=n) for n in (30, 31)]
    for model in (ts.SPONGE(3, refine="modularity"), ts.SPONGE("auto", refine="violations")):
        alone = torch.cat([model.cluster(graph) for graph in graphs])
        assert torch.equal(model.cluster(ts.collate(graphs)), alone)


@pytest.mark.filterwarnings("ignore:The graph has")
def test_groups_that_are_barely_hostile_are_parted_with_any_seed():
    matrix = planted_network(10_000)
    models = (ts.SPONGE(8, refine="violations", seed=seed) for seed in range(3))
    found = [conflicts(matrix, model.cluster(matrix).numpy()) for model in models]
    assert max(found) < 1.005 * min(found)
    assert max(found) < conflicts(matrix, np.repeat(range(5), [7000, 1000, 1000, 500, 500]))
