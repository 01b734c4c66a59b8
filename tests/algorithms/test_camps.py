import itertools

import numpy as np
import pytest
import torch

import torchsponge as ts
from torchsponge.algorithms.camps.neutrality import camp_posterior
from torchsponge.algorithms.camps.polarity import most_polarized
from torchsponge.datasets import polarized_ssbm
from torchsponge.graph.signed_graph import matrix_of


@pytest.mark.parametrize("seed", range(3))
def test_the_polarity_is_that_of_brute_force(seed):
    sides = np.array([1, 1, 1, -1, -1, -1, 0, 0, 0])
    noise = np.triu(np.random.default_rng(seed).normal(0, 0.2, (9, 9)), 1)
    matrix = (np.outer(sides, sides) * (1 - np.eye(9)) + noise + noise.T).astype(np.float32)
    every = np.array(list(itertools.product((-1, 0, 1), repeat=9)))
    polarities = ((every @ matrix) * every).sum(1) / np.abs(every).sum(1).clip(1)
    start = torch.tensor([0, 0, 0, 1, 1, 0, 1, 0, 1])
    camps = most_polarized(matrix_of(ts.as_graph(matrix)), [start], 2, seed=0)
    assert camps.polarity == pytest.approx(polarities.max(), rel=1e-5)


def test_the_mixture_tells_members_from_bystanders():
    graph = polarized_ssbm(400, 2, 0.3, 0.05)
    start = graph.y.where(torch.arange(400) % 3 > 0, -1)  # A third of the members are missing.
    classes = camp_posterior(matrix_of(graph), start, 2).argmax(1)
    assert (classes == graph.y % 3).float().mean() > 0.98
