"""Clipping and balancing, as the clustering shows them."""

from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from tests import reference
from tests.reference import noisy_blocks, same_partition
from torchsponge.datasets import degree_corrected_ssbm

HERE = Path(__file__).parent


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


def test_many_large_weights_are_neither_clipped_nor_taken_as_equal():
    matrix = np.abs(noisy_blocks(300, 2, p=1, eta=0.5)[0]) * 0.01
    matrix[:120, :120] += np.kron(0.5 + 0.5 * np.eye(3), np.ones((40, 40)))
    assert same_partition(ts.SPONGE(4).cluster(matrix)[:120], np.arange(120) // 40)
