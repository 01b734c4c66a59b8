"""The steps of the default route, and graphs on which each of them is needed."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import torch
from sklearn.datasets import load_wine
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from benchmarks import uneven
from tests import reference
from tests.reference import factor_model, noisy_blocks, same_partition
from torchsponge.cluster.finish.block_model.judge import dispersion
from torchsponge.datasets import degree_corrected_ssbm, polarized_ssbm, uneven_ssbm
from torchsponge.graph.signed_graph import matrix_of

HERE = Path(__file__).parent


def wines():
    table = load_wine().data
    return np.corrcoef((table - table.mean(0)) / table.std(0))


@pytest.mark.filterwarnings("ignore:Only .* are in use")
@pytest.mark.parametrize("seed", range(100, 104))
def test_uneven_graphs(seed):
    graph = uneven.draw(seed)
    for model in (ts.SPONGE(int(graph.y.max()) + 1), ts.SPONGE("auto", max_k=None)):
        assert adjusted_rand_score(graph.y, model.cluster(graph)) > 0.8


def test_a_large_loose_group_is_not_cut_down_to_size():
    graph = uneven_ssbm(2400, 8, 15 / 2400, 0.2, eta_out=0.5, sizes=[1280] + [160] * 7)
    graph = graph.largest_component()
    assert adjusted_rand_score(graph.y, ts.SPONGE(8).cluster(graph)) > 0.85


@pytest.mark.parametrize("sizes", [[396] * 10 + [40], [900, 4], [2000, 1000, 8]])
def test_a_small_clear_group_of_series_is_found(sizes):
    matrix, truth = factor_model(sizes)
    assert same_partition(ts.SPONGE(len(sizes)).cluster(matrix), truth)


def test_a_small_clear_group_in_a_large_sparse_graph_is_found():
    rest, clique = ts.ssbm(30_000, 2, 0.0006, 0.05).to_scipy(), np.ones((25, 25))
    ties = -sp.random_array((25, 30_000), density=0.0003, rng=0).sign()
    labels = ts.SPONGE(3).cluster(sp.block_array([[rest, ties.T], [ties, clique]]))
    assert (labels == 2).nonzero().squeeze(1).tolist() == list(range(30_000, 30_025))


def test_one_huge_weight_does_not_drown_the_rest():
    graph = ts.read_graph(HERE / "huge_weight.csv")
    assert same_partition(ts.SPONGE(3).cluster(graph), np.arange(18) % 3)


@pytest.mark.parametrize("k", [4, "auto"])
@pytest.mark.parametrize("n, p", [(1500, 0.02), (1200, 0.9)])
def test_a_few_huge_weights_of_both_signs(k, n, p):
    matrix, truth = noisy_blocks(n, 4, p=p, eta=0.1)
    for number, (row, col) in enumerate(np.random.default_rng(0).choice(n, (12, 2), replace=False)):
        matrix[row, col] = matrix[col, row] = (-10.0) ** (number + 3)
    assert adjusted_rand_score(truth, ts.SPONGE(k).cluster(matrix)) > 0.95


@pytest.mark.parametrize("seed", range(3))
def test_the_unit_of_the_weights_flips_no_decision(seed):
    graph = degree_corrected_ssbm(1500, 4, 0.005, 0.2, weights="uniform", seed=seed)
    matrix = graph.largest_component().to_scipy()
    first, second = (ts.SPONGE(4).analyze(each) for each in (matrix, 3 * matrix))
    # These graphs are near the limit of detection, where many labels are all but ties.
    assert first.options == second.options
    assert adjusted_rand_score(first.labels, second.labels) > 0.85


@pytest.mark.parametrize("n, solver", [(90, "dense"), (1100, "lobpcg")])
def test_clipping_and_balancing_against_the_dense_formula(n, solver):
    matrix = noisy_blocks(n, 6, p=0.9, eta=0.1, weighted=False)[0]
    positive = matrix.clip(0)
    balanced = positive + matrix.clip(max=0) * positive.sum() / -matrix.clip(max=0).sum()
    result = ts.SPONGE(6, solver=solver, tol=1e-6).analyze(matrix)
    expected = reference.eigenvalues(balanced, "sponge", 5, regularization=1.0)
    # A large dense graph takes its factor from a sample.
    np.testing.assert_allclose(
        result.spectrum.values[:5], expected, rtol=1e-6 if n < 1000 else 0.01
    )

    huge, other = matrix.copy(), np.flatnonzero(matrix[0])[0]
    huge[0, other] = huge[other, 0] = 1e9
    matrix[0, other] = matrix[other, 0] = max(0.3 * np.median(np.linalg.norm(huge, axis=1)), 2)
    result = ts.SPONGE(6, solver=solver, tol=1e-6, balance=False).analyze(huge)
    expected = reference.eigenvalues(matrix, "sponge", 5, regularization=1.0)
    np.testing.assert_allclose(result.spectrum.values[:5], expected, rtol=1e-4)


def test_dispersion_against_the_dense_formula():
    matrix, labels = noisy_blocks(70, 3, p=0.4, eta=0.2)
    members, degrees = np.eye(3)[labels], (matrix != 0).sum(1)
    pairs = np.outer(degrees, degrees) * (1 - np.eye(70))
    rates = (members.T @ matrix @ members) / (members.T @ pairs @ members)
    residuals = (matrix - pairs * (members @ rates @ members.T)) / degrees[:, None] ** 0.25
    found = dispersion(matrix_of(ts.as_graph(matrix)), torch.tensor(labels)[None], 3)
    assert float(found) == pytest.approx(
        ((residuals @ members) ** 2).sum() / (residuals**2).sum(), 1e-4
    )


GRAPHS = {
    "wines": wines,
    "block model": lambda: ts.ssbm(700, 3, 0.03, 0.2),
    "camps": lambda: polarized_ssbm(300, 3, 0.3, 0.1),
    "mostly positive": lambda: factor_model([200, 150, 100], strength=0.3, market=1.0)[0],
}


@pytest.mark.filterwarnings("ignore::torchsponge.SpongeWarning")
@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize(
    "model",
    [
        ts.SPONGE(3),
        ts.SPONGE("auto"),
        ts.SPONGE.paper("auto"),
        ts.SPONGE(2, symmetric=False),
        ts.SPONGE(3, regularization=0.0, normalize_rows=False),
        ts.SPONGE(3, normalize_rows=False, assign_labels="ward"),
        ts.SPONGE(3, bystanders=True),
        ts.SPONGE("auto", refine="modularity", max_k=None, seed=3),
        ts.SignedSpectral(3, method="bnc", gap_weighting=True, refine="mbo"),
    ],
    ids=range(9),
)
def test_the_options_of_a_result_repeat_it(name, model):
    graph = GRAPHS[name]()
    result = model.analyze(graph)
    options = json.loads(json.dumps(result.to_dict()))["options"]
    assert options == result.options and "auto" not in options.values()
    assert torch.equal(ts.SignedSpectral(**options).cluster(graph), result.labels)


@pytest.mark.parametrize(
    "option", [{"assign_labels": "kmeans"}, {"clip": False}, {"balance": False}, {"refine": "mbo"}]
)
def test_one_option_switches_no_other(option):
    default, changed = (ts.SPONGE(3, **each).analyze(wines()) for each in ({}, option))
    assert changed.options == default.options | option
    assert adjusted_rand_score(load_wine().target, default.labels) > 0.8
    assert option.keys() & {"clip", "balance"} or torch.equal(default.embedding, changed.embedding)


def test_the_steps_of_the_default_leave_the_differentiable_embedding_alone():
    model = ts.SPONGE(3, clip=True, balance=True, gap_weighting=True, assign_labels="ward")
    assert torch.equal(model(wines()), ts.SPONGE(3, symmetric=True)(wines()))


@pytest.mark.parametrize("name", ["clip", "balance", "gap_weighting", "assign_labels"])
def test_bad_steps(name):
    with pytest.raises(ValueError, match=f"{name} must be one of 'auto'"):
        ts.SPONGE(2, **{name: "yes"})


def test_anyones_labels_are_scored_as_ours():
    names = [f"n{node}" for node in range(40)]
    graph = ts.as_graph(noisy_blocks(40, 3, p=0.6, eta=0.2)[0], names=names)
    result = ts.SPONGE(3, tau_neg=2.0).analyze(graph)
    by_name = pd.Series(np.array(["a", "b", "c"])[result.labels], index=names)[::-1]
    for labels in (result.labels, 10 * result.labels.numpy() + 1, by_name, by_name.to_dict()):
        found = ts.measure_quality(graph, labels, tau_neg=2.0)
        torch.testing.assert_close(vars(found), vars(result.quality))
    part = ts.measure_quality(graph, result.labels.masked_fill(torch.arange(40) >= 30, -1))
    alone = ts.measure_quality(graph.subgraph(list(range(30))), result.labels[:30])
    assert part.violated_weight == pytest.approx(alone.violated_weight)
    assert part.modularity == pytest.approx(alone.modularity)


@pytest.mark.parametrize(
    "labels, message",
    [
        ([0, 1], "labels must have an entry for each"),
        ([0.5] * 6, "holds 0.5"),
        ([-1] * 6, "no node"),
    ],
)
def test_bad_labels(labels, message):
    with pytest.raises(ValueError, match=message):
        ts.measure_quality(reference.triangles(2), labels)


def test_many_large_weights_are_neither_clipped_nor_taken_as_equal():
    matrix = np.abs(noisy_blocks(300, 2, p=1, eta=0.5)[0]) * 0.01
    matrix[:120, :120] += np.kron(0.5 + 0.5 * np.eye(3), np.ones((40, 40)))
    assert same_partition(ts.SPONGE(4).cluster(matrix)[:120], np.arange(120) // 40)


def test_the_fewest_conflicts_keep_a_pair_apart_and_still_heed_the_rest():
    matrix, truth = noisy_blocks(300, 3, p=0.2, eta=0.2)
    matrix[0, 3] = matrix[3, 0] = -1e12
    labels = ts.SPONGE(3, refine="violations").cluster(matrix)
    conflicts = ts.measure_quality(matrix, labels).violated_weight
    truth[0] = 1
    assert labels[0] != labels[3] and conflicts <= ts.measure_quality(matrix, truth).violated_weight
