"""From points to labels by k-means."""

import numpy as np
import pytest
import torch
from sklearn.cluster import KMeans

import torchsponge as ts
from tests.reference import same_partition
from torchsponge.algorithms.points.k_means import kmeans


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("dim", [2, 19])
def test_kmeans_matches_ten_restarts(seed, dim):
    rng = np.random.default_rng(seed)
    centres, shares = rng.normal(size=(20, dim)), rng.dirichlet(np.full(20, 2))
    points = centres[rng.choice(20, 2000, p=shares)] + rng.normal(size=(2000, dim)) * 0.03 * dim
    restarts = KMeans(20, n_init=10, random_state=0).fit(points)
    assert kmeans(torch.tensor(points).float()[None], 20).inertia < 1.03 * restarts.inertia_


def test_kmeans_escapes_a_cut_along_a_vector_of_noise():
    graph = ts.ssbm(5000, 3, 0.023, 0.05, seed=968005474)
    assert same_partition(ts.SPONGE.paper(3, symmetric=True, dim=3).cluster(graph), graph.y)
