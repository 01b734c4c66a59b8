import networkx as nx
import numpy as np
import pytest
import torch

import torchsponge as ts
from tests.reference import every_partition, noisy_blocks, same_partition, sums_inside
from torchsponge.algorithms.edges import Edges
from torchsponge.algorithms.multicut.contracted import Contracted
from torchsponge.algorithms.multicut.fusion import fewest_conflicts
from torchsponge.graph.signed_graph import matrix_of


def test_the_fewest_conflicts_are_mostly_those_of_brute_force():
    """It is a heuristic, which can end in a local optimum."""
    every, shares = every_partition(9), []
    for seed in range(20):
        matrix, _ = noisy_blocks(9, 3, p=0.8, eta=0.15, seed=seed)
        edges = Edges.of(matrix_of(ts.as_graph(matrix)))
        found = fewest_conflicts(edges, torch.Generator().manual_seed(0)).numpy()
        shares.append(sums_inside(matrix, found)[0] / sums_inside(matrix, every).max())
    assert np.median(shares) == pytest.approx(1) and np.mean(shares) > 0.95


@pytest.mark.parametrize("seed", range(3))
def test_a_balanced_graph_is_put_on_its_two_sides(seed):
    sides = np.random.default_rng(seed).integers(2, size=60)
    grid = nx.to_numpy_array(nx.grid_2d_graph(6, 10))
    matrix = grid * np.where(sides[:, None] == sides, 1, -1)
    contracted = Contracted(matrix_of(ts.as_graph(matrix)), seed=0)
    assert len(contracted.sizes) > 2 and same_partition(contracted.labels(2), sides)
    assert not contracted.are_spare(2).any()
