import numpy as np
import torch
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from tests.reference import noisy_blocks
from torchsponge.algorithms.mbo import diffuse_and_threshold
from torchsponge.graph.signed_graph import matrix_of


def test_mbo_against_dense_diffusion():
    matrix, truth = noisy_blocks(90, 3, p=0.5, eta=0.2, seed=0)
    rng = np.random.default_rng(0)
    labels = start = np.where(rng.random(90) < 0.5, truth, rng.integers(3, size=90))
    found, _, steps = diffuse_and_threshold(matrix_of(ts.as_graph(matrix)), torch.tensor(start), 3)
    laplacian = np.eye(90) - matrix / np.abs(matrix).sum(1, keepdims=True)
    diffusion = np.linalg.matrix_power(np.eye(90) - laplacian / 2, steps)
    for _ in range(50):
        labels = (diffusion @ np.eye(3)[labels]).argmax(1)
    assert found.tolist() == labels.tolist()
    assert adjusted_rand_score(truth, labels) > 0.8 > 0.4 > adjusted_rand_score(truth, start)
