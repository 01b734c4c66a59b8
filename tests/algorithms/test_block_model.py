import itertools

import networkx as nx
import numpy as np
import pytest
import torch

import torchsponge as ts
from tests.reference import noisy_blocks, same_partition, sums_inside
from torchsponge.algorithms.block_model.fit import fit_block_model
from torchsponge.algorithms.block_model.misfit import dispersion
from torchsponge.algorithms.block_model.model import KINDS, Tally
from torchsponge.algorithms.block_model.propagation import BeliefPropagation
from torchsponge.graph.signed_graph import matrix_of


def test_belief_propagation_on_a_tree_gives_the_marginals_of_brute_force():
    tree, ratio = nx.to_numpy_array(nx.random_labeled_tree(7, seed=0)), 4.0
    priors = np.random.default_rng(0).dirichlet(np.ones(3), 7)
    every = np.array(list(itertools.product(range(3), repeat=7)))
    joint = priors[np.arange(7), every].prod(1) * ratio ** (sums_inside(tree, every) / 2)
    expected = np.einsum("a,anc->cn", joint / joint.sum(), np.eye(3)[every])

    beliefs = prior = torch.tensor(priors.T[:, None]).contiguous()
    messages = BeliefPropagation({0: matrix_of(ts.as_graph(tree))}, beliefs)
    odds = torch.full((3, 1, KINDS), ratio, dtype=torch.float64)
    for _ in range(10):
        evidence = prior.log()
        messages.sweep(beliefs, odds, evidence, Tally(torch.zeros_like(odds), torch.ones(KINDS)))
        beliefs = evidence.softmax(0)
    np.testing.assert_allclose(beliefs[:, 0], expected, atol=1e-9)


def test_the_fit_recovers_planted_clusters_from_poor_labels():
    matrix, truth = noisy_blocks(300, 4, p=0.2, eta=0.1, weighted=False)
    random = np.random.default_rng(0)
    start = np.where(random.random(300) < 0.4, truth, random.integers(4, size=300))
    fit = fit_block_model(matrix_of(ts.as_graph(matrix)), torch.tensor(start)[None], 4)
    assert fit.settled == [True] and same_partition(fit.beliefs[:, 0].argmax(0), truth)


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
