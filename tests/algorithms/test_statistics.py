import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
import torch

import torchsponge as ts
from benchmarks import networks
from benchmarks.local_graphs import image
from tests.reference import noisy_blocks
from torchsponge.algorithms.edges import Edges
from torchsponge.algorithms.statistics.cycles import Cycles
from torchsponge.algorithms.statistics.degrees import heterogeneity
from torchsponge.algorithms.statistics.split import Split
from torchsponge.algorithms.statistics.tiles import border_reasons
from torchsponge.graph.signed_graph import matrix_of


@pytest.mark.parametrize("n, tolerance", [(60, 1e-5), (900, 0.06)], ids=["counted", "sampled"])
def test_triangles_agree_with_matrix_powers(n, tolerance):
    matrix = noisy_blocks(n, 3, p=0.2, eta=0.2)[0]
    paths = (matrix.clip(0) @ matrix.clip(0)) * (1 - np.eye(n))
    closing = paths * matrix
    cycles = Cycles.of(matrix_of(ts.as_graph(sp.csr_array(matrix))))
    frustration = (-closing).clip(0).sum() / np.abs(closing).sum()
    assert float(cycles.frustration) == pytest.approx(frustration, abs=tolerance)
    assert float(cycles.closure) == pytest.approx(
        paths[matrix > 0].sum() / paths.sum(), abs=tolerance
    )


def test_a_lattice_is_local_and_a_random_graph_is_not():
    lattice, random = ts.as_graph(image("discs")[0]), ts.ssbm(1600, 3, 0.01, 0.1)
    assert Cycles.of(matrix_of(lattice)).locality > 10 > 2 > Cycles.of(matrix_of(random)).locality


def test_only_a_bottleneck_is_a_reason_for_a_border():
    grid = nx.to_numpy_array(nx.grid_2d_graph(20, 10))
    halves = np.repeat([1, 2], 100)
    for crossing, reason in ((1.0, 0.0), (0.2, 1.0)):
        matrix = grid * np.where(halves[:, None] == halves, 1, crossing)
        reasons = border_reasons(Edges.of(matrix_of(ts.as_graph(matrix))), torch.tensor(halves))
        assert reasons[1:].tolist() == [reason] * 2


def test_the_heterogeneity_of_a_star():
    degrees = torch.tensor([[9] + [1] * 9 + [0] * 5])
    assert float(heterogeneity(degrees)) == pytest.approx((81 + 9) * 10 / 18**2)


def test_the_measures_agree_with_their_definitions():
    random = np.random.default_rng(0)
    upper = np.triu(random.normal(size=(40, 40)) * (random.random((40, 40)) < 0.4), 1)
    matrix, labels = upper + upper.T, random.integers(4, size=40)
    split = Split(Edges.of(matrix_of(ts.as_graph(matrix))), torch.from_numpy(labels))
    pairs = np.triu_indices(40, 1)
    weights, same = matrix[pairs], (labels[:, None] == labels)[pairs]
    between = weights[~same & (weights != 0)]
    conflicts = between.clip(0).sum() - weights[same].clip(max=0).sum()
    assert split.conflict == pytest.approx(conflicts / np.abs(weights).sum())
    assert split.fit == pytest.approx(np.corrcoef(weights, same)[0, 1])
    assert split.positive_fit == pytest.approx(np.corrcoef(weights.clip(0), same)[0, 1])
    assert split.hostility == pytest.approx(-between.mean() / between.std())
    assert split.modularity == pytest.approx(networks.modularity(sp.csr_array(matrix), labels))
