import random
import tracemalloc
from functools import partial

import networkx as nx
import numpy as np
import pytest
import torch
from scipy import stats

from torchsponge.datasets import (
    degree_corrected_ssbm,
    polarized_ssbm,
    preferential_ssbm,
    regular_ssbm,
    ssbm,
    topology,
)
from torchsponge.datasets.generators import GENERATORS

every_generator = pytest.mark.parametrize("generator", GENERATORS.values())


def degrees(graph):
    return graph.edge_index[0].bincount(minlength=graph.num_nodes)


def is_inside(graph):
    return graph.y[graph.edge_index[0]] == graph.y[graph.edge_index[1]]


def assert_share(flags, probability):
    assert stats.binomtest(int(flags.sum()), len(flags), probability).pvalue > 1e-4


def upper_pairs(graph):
    """The weight and the two labels of every pair, joined or not."""
    rows, columns = torch.triu_indices(graph.num_nodes, graph.num_nodes, 1)
    return graph.to_dense()[rows, columns], graph.y[rows], graph.y[columns]


def test_full_noiseless_model_is_two_triangles():
    side = torch.tensor([1.0, 1, 1, -1, -1, -1])
    graph = ssbm(6, 2, 1, 0)
    assert torch.equal(graph.to_dense(), side.outer(side) - torch.eye(6))
    assert graph.y.tolist() == [0, 0, 0, 1, 1, 1]


@every_generator
def test_zero_density_gives_no_edges(generator):
    graph = generator(6, 2, 0, 0)
    assert (graph.num_nodes, graph.num_edges) == (6, 0)


@pytest.mark.parametrize("generator", [ssbm, degree_corrected_ssbm])
def test_p_out_zero_gives_no_edges_across(generator):
    graph = generator(60, 3, 1, 0.2, p_out=0)
    assert graph.num_edges > 0 and is_inside(graph).all()


def test_each_kind_of_pair_has_its_own_rates():
    graph = ssbm(600, 3, 0.3, 0.1, p_out=0.05, eta_out=0.4, sizes=[100, 200, 300])
    weight, left, right = upper_pairs(graph)
    inside, across = weight[left == right], weight[left != right]
    assert_share(inside != 0, 0.3)
    assert_share(across != 0, 0.05)
    assert_share(inside[inside != 0] < 0, 0.1)
    assert_share(across[across != 0] > 0, 0.4)


@pytest.mark.parametrize("propensity", [None, np.array([0.3, 4.0, 1.0, 0.6, 1.9, 0.55, 2.5])])
def test_every_single_pair_is_drawn_at_its_probability(propensity):
    blocks, draws, rng = np.array([0, 0, 0, 1, 2, 2, 2]), 1500, np.random.default_rng(0)
    wanted = np.where(blocks[:, None] == blocks, 0.4, 0.15)
    if propensity is not None:
        wanted = np.minimum(1, wanted * np.outer(propensity, propensity))
    wanted = np.triu(wanted, 1)
    counts = np.zeros((7, 7))
    for _ in range(draws):
        if propensity is None:
            edges = topology.block_edges(blocks, 0.4, 0.15, rng)
        else:
            edges = topology.weighted_block_edges(blocks, 0.4, 0.15, propensity, rng)
        np.add.at(counts, tuple(edges), 1)
    assert (abs(counts / draws - wanted) <= 4 * np.sqrt(wanted * (1 - wanted) / draws)).all()


@pytest.mark.parametrize("k", [2, 50_000])
def test_memory_follows_the_edges(k):
    tracemalloc.start()
    graph = ssbm(200_000, k, 1e-5, 0.1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert graph.num_edges == pytest.approx(200_000, rel=0.01)
    assert peak < 150 * (graph.num_edges + graph.num_nodes)


def test_a_vanishing_probability_does_not_overflow():
    assert ssbm(100_000, 2, 1e-300, 0).num_edges == 0


def test_sizes():
    assert ssbm(11, 3, 0.5, 0).y.bincount().tolist() == [4, 4, 3]
    assert ssbm(11, 3, 0.5, 0, sizes=(1, 7, 3)).y.bincount().tolist() == [1, 7, 3]
    assert ssbm(20, 20, 0.5, 0, sizes="uneven").y.tolist() == list(range(20))


def test_uneven_sizes_follow_uniform_shares():
    sizes = ssbm(300_000, 300, 0, 0, sizes="uneven").y.bincount()
    assert stats.kstest(sizes / sizes.max(), "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("weights", "reference"),
    [
        ("uniform", stats.uniform(0, 2)),
        ("exponential", stats.expon()),
        ("lognormal", stats.lognorm(1, scale=np.exp(-0.5))),
        (lambda rng, count: rng.gamma(3, size=count), stats.gamma(3)),
    ],
)
def test_weight_distributions(weights, reference):
    weight, _, _ = upper_pairs(ssbm(100, 2, 1, 0.1, weights=weights))
    assert stats.kstest(weight.abs(), reference.cdf).pvalue > 1e-3


def test_features_scatter_around_a_centre_for_each_cluster():
    exact = ssbm(900, 3, 0, 0, num_features=5, feature_noise=0)
    noisy = ssbm(900, 3, 0, 0, num_features=5, feature_noise=2)
    assert exact.x.shape == (900, 5) and exact.x.dtype == torch.float32
    assert len(exact.x.unique(dim=0)) == len(exact.x[::300].unique(dim=0)) == 3
    assert float((noisy.x - exact.x).std()) == pytest.approx(2, rel=0.05)
    assert ssbm(9, 3, 0, 0).x is None


@every_generator
def test_an_option_changes_only_its_own_part(generator):
    plain = generator(80, 2, 0.2, 0.1)
    dressed = generator(80, 2, 0.2, 0.1, weights="lognormal", num_features=3)
    assert torch.equal(dressed.to_dense().sign(), plain.to_dense())
    assert torch.equal(generator(80, 2, 0.2, 0.4).edge_index, plain.edge_index)


@pytest.mark.parametrize(
    "generator", [partial(degree_corrected_ssbm, exponent=4), preferential_ssbm, regular_ssbm]
)
def test_density_and_signs_of_the_other_topologies(generator):
    graph = generator(2000, 4, 0.01, 0.1, eta_out=0.3)
    once = graph.edge_index[0] < graph.edge_index[1]
    assert graph.num_edges == pytest.approx(0.01 * 2000 * 1999 / 2, rel=0.1)
    assert graph.edge_weight.abs().unique().tolist() == [1]
    assert_share(graph.edge_weight[once & is_inside(graph)] < 0, 0.1)
    assert_share(graph.edge_weight[once & ~is_inside(graph)] > 0, 0.3)


def test_degree_corrected_tail_has_the_exponent_asked_for():
    top = degrees(degree_corrected_ssbm(20_000, 2, 0.002, 0, exponent=3)).topk(1000).values
    hill_estimate = 1 + 1 / (top / top[-1]).log().mean()
    assert float(hill_estimate) == pytest.approx(3, abs=0.25)


def test_preferential_degrees_match_networkx():
    graph = preferential_ssbm(5000, 2, 6 / 5000, 0)
    reference = [degree for _, degree in nx.barabasi_albert_graph(5000, 3, seed=0).degree]
    assert stats.ks_2samp(degrees(graph), reference, method="asymp").pvalue > 1e-3
    assert set(graph.y[degrees(graph).topk(20).indices].tolist()) == {0, 1}
    assert preferential_ssbm(12, 2, 1, 0).num_edges == 66


@pytest.mark.parametrize("n", [2, 3, 4, 5, 8, 13, 30])
def test_every_feasible_degree_is_regular(n):
    for degree in range(0, n, 1 + n % 2):
        graph = regular_ssbm(n, 1, degree / (n - 1), 0, seed=degree)
        assert degrees(graph).tolist() == [degree] * n
        assert (graph.edge_weight == 1).all()


def test_regular_graph_expands_as_a_random_one_does():
    values = torch.linalg.eigvalsh(regular_ssbm(501, 1, 0.0205, 0).to_dense())
    assert float(values[-1]) == pytest.approx(10, abs=1e-3)
    assert values[-2] < 2 * 9**0.5 + 0.2


def test_polarized_communities_sit_in_random_signs():
    graph = polarized_ssbm(600, 2, 0.4, 0.1, num_communities=2, background=1 / 3, p_background=0.1)
    assert graph.y.bincount().tolist() == [100, 100, 100, 100, 200]
    weight, left, right = upper_pairs(graph)
    planted = (left // 2 == right // 2) & (left < 4)
    assert_share(weight[planted] != 0, 0.4)
    assert_share(((weight > 0) != (left == right))[planted & (weight != 0)], 0.1)
    for ambient in (left == 4, ~planted & (right < 4), (left < 4) & (right == 4)):
        assert_share(weight[ambient] != 0, 0.1)
        assert_share(weight[ambient & (weight != 0)] > 0, 0.5)


@every_generator
def test_the_seed_alone_fixes_the_graph(generator):
    def states():
        return torch.get_rng_state().tolist(), np.random.get_state()[1].tolist(), random.getstate()

    before = states()
    first = generator(50, 3, 0.2, 0.1, sizes="uneven", num_features=2, seed=5)
    with torch.device("meta"):
        again = generator(50, 3, 0.2, 0.1, sizes="uneven", num_features=2, seed=np.int64(5))
    other = generator(50, 3, 0.2, 0.1, sizes="uneven", num_features=2, seed=6)
    assert states() == before
    assert torch.equal(first.to_dense(), again.to_dense()) and torch.equal(first.x, again.x)
    assert not torch.equal(first.to_dense(), other.to_dense())


@pytest.mark.parametrize(
    ("generator", "change", "message"),
    [
        (ssbm, {"n": 10.5}, "n must be a whole number"),
        (ssbm, {"k": 0}, "k must be a whole number of at least 1"),
        (ssbm, {"k": 11}, "do not fit"),
        (ssbm, {"p": 1.5}, "p must be a number from 0 to 1"),
        (ssbm, {"eta": float("nan")}, "eta must be"),
        (ssbm, {"p_out": -0.1}, "p_out must be"),
        (ssbm, {"eta_out": "high"}, "eta_out must be"),
        (ssbm, {"seed": -1}, "seed must be"),
        (ssbm, {"seed": None}, "seed must be"),
        (ssbm, {"sizes": "random"}, "'equal', 'uneven'"),
        (ssbm, {"sizes": [4, 5]}, "add up to 9, but n=10"),
        (ssbm, {"sizes": [0.5, 0.5]}, "positive integers"),
        (ssbm, {"sizes": [10, 0]}, "positive integers"),
        (ssbm, {"weights": "normal"}, "'lognormal'"),
        (ssbm, {"weights": lambda rng, count: rng.normal(size=count)}, "finite positive"),
        (ssbm, {"num_features": -1}, "num_features must be"),
        (ssbm, {"feature_noise": -1}, "feature_noise must be"),
        (degree_corrected_ssbm, {"exponent": 2}, "above 2"),
        (polarized_ssbm, {"background": 0.9}, "leaves 1 of 10 nodes"),
        (polarized_ssbm, {"sizes": [5, 5]}, "outside the background"),
        (preferential_ssbm, {"p": 0.01}, "raise p to 0.2"),
        (regular_ssbm, {"p": 0.01}, "raise p to 0.11"),
    ],
)
def test_bad_arguments_are_named(generator, change, message):
    with pytest.raises(ValueError, match=message):
        generator(**{"n": 10, "k": 2, "p": 0.5, "eta": 0.1, **change})


def test_uneven_graphs_have_hubs_unequal_groups_and_the_signs_asked_for():
    graph = GENERATORS["uneven_ssbm"](20_000, 30, 15 / 20_000, 0.1, eta_out=0.4, inside=0.6)
    ends, degrees, sizes = (
        graph.y[graph.edge_index],
        graph.edge_index[0].bincount(),
        graph.y.bincount(),
    )
    inside, positive = ends[0] == ends[1], (graph.edge_weight > 0).double()
    by_chance = float(((sizes / 20_000) ** 2).sum())
    assert float(inside.double().mean()) == pytest.approx(0.6 + 0.4 * by_chance, abs=0.02)
    assert float(positive[inside].mean()) == pytest.approx(0.9, abs=0.01)
    assert float(positive[~inside].mean()) == pytest.approx(0.4, abs=0.01)
    assert 14 < degrees.double().mean() <= 15 and degrees.max() > 10 * degrees.median()
    assert 3 < sizes.max() / sizes.min() < 12
