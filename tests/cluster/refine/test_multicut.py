import numpy as np
import pytest
import scipy.sparse as sp
import torch
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from benchmarks import multicut
from benchmarks.local_graphs import image, load, volume
from benchmarks.networks import conflicts, planted_network
from tests.largest_tensor import LargestTensor
from tests.reference import net_weights_between, noisy_blocks
from torchsponge.algorithms.edges import Edges
from torchsponge.algorithms.multicut.contraction import contract
from torchsponge.algorithms.multicut.fusion import fused
from torchsponge.graph.signed_graph import matrix_of

GRAPHS = {
    "noise": lambda: sp.csr_array(noisy_blocks(150, 3, p=0.1, eta=0.5, seed=0)[0]),
    "image": lambda: image("discs", noise=1.2, side=24)[0],
    "volume": lambda: volume(65_000, noise=1.3)[0],
    "network": lambda: sp.csr_array(planted_network(1500)),
}


@pytest.mark.filterwarnings("ignore:max_k")
@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("k", [4, "auto"])
def test_no_two_clusters_would_gain_by_merging(name, k):
    matrix = GRAPHS[name]()
    labels = ts.SPONGE(k, refine="violations", max_k=None).cluster(matrix)
    assert net_weights_between(matrix, labels).max() <= 1e-6
    assert k == "auto" or labels.max() < k


def test_a_fusion_is_better_than_both_its_parents():
    edges = Edges.of(matrix_of(ts.as_graph(volume(30_000, noise=1.3)[0])))
    generator = torch.Generator().manual_seed(0)
    parents = [contract(edges, power, generator) for power in (0, 1)]
    child = fused(edges, *parents, generator)
    assert edges.conflicts(child).sum() < min(edges.conflicts(each).sum() for each in parents)


def test_a_volume_gets_no_more_conflicts_than_its_planted_cells_in_memory_by_the_edges():
    matrix, truth = volume(100_000)
    with LargestTensor() as watch:
        labels = multicut.fewest(matrix)
    assert conflicts(matrix, labels) <= conflicts(matrix, truth)
    assert adjusted_rand_score(truth, labels) > 0.99
    assert watch.largest < 10 * matrix.nnz


@pytest.mark.filterwarnings("ignore:The graph has 2 connected")
def test_records_without_edges_are_clusters_of_their_own():
    graph = ts.as_graph(([[0, 2], [1, 3]], [1.0, 1.0]), num_nodes=6)
    result = ts.SPONGE("auto", refine="violations", max_k=None).analyze(graph)
    assert result.k == 4 and result.labels.tolist() == [0, 0, 1, 1, 2, 3]
    assert ts.SPONGE(4, refine="violations").cluster(graph).tolist() == [0, 0, 1, 1, 2, 3]
    assert ts.SPONGE(3, refine="violations").cluster(graph).max() == 2


@pytest.mark.parametrize(
    "name, kernighan_lin",
    [("multicut_cremic", 3010), ("multicut_snemi3d", 5209), ("records_historical", 19460)],
)
def test_real_multicuts(data_dir, name, kernighan_lin):
    matrix = load(data_dir, name)[0]
    labels = multicut.fewest(matrix)
    assert conflicts(matrix, labels) < 1.005 * kernighan_lin
    assert net_weights_between(matrix, labels).max() <= 1e-6


@pytest.mark.parametrize("name", multicut.PROVEN)
def test_proven_optima(data_dir, name):
    matrix, least = load(data_dir, name)[0], multicut.PROVEN[name]
    excess = conflicts(matrix, multicut.fewest(matrix)) - least
    assert -0.1 < excess <= max(0.005 * least, np.abs(matrix.data).min())
