import numpy as np
import pytest
import scipy.sparse as sp
import torch
from scipy.sparse.csgraph import connected_components
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from benchmarks.local_graphs import image
from benchmarks.networks import conflicts
from tests.reference import net_weights_between, noisy_blocks
from torchsponge.algorithms.edges import Edges
from torchsponge.algorithms.multicut import contraction
from torchsponge.algorithms.multicut.contraction import contract, contract_known
from torchsponge.graph.signed_graph import matrix_of


def edges_of(matrix):
    return Edges.of(matrix_of(ts.as_graph(matrix)))


def seeded():
    return torch.Generator().manual_seed(0)


def one_merger_at_a_time(matrix, power):
    labels = np.arange(len(matrix))
    while True:
        members = np.eye(len(matrix))[labels]
        sums, counts = members.T @ matrix @ members, members.T @ (matrix != 0) @ members
        scores = np.triu(sums / counts.clip(1) ** power, 1)
        if scores.max() <= 0:
            return labels
        first, second = np.unravel_index(scores.argmax(), scores.shape)
        labels[labels == second] = first


@pytest.mark.parametrize("seed", range(4))
def test_parallel_rounds_give_the_sequential_average_linkage(seed, monkeypatch):
    monkeypatch.setattr(contraction, "_JITTER", 0)
    monkeypatch.setattr(contraction, "_FAR_LARGER", 10**6)
    random = np.random.default_rng(seed)
    matrix = np.triu(random.normal(-0.3, 1, (60, 60)) * (random.random((60, 60)) < 0.3), 1)
    matrix += matrix.T
    found = contract(edges_of(matrix), 1, seeded())
    assert adjusted_rand_score(one_merger_at_a_time(matrix, 1), found) == 1


@pytest.mark.parametrize("power", [0, 0.5, 1])
def test_it_ends_with_connected_groups_that_are_not_friendly_to_each_other(power):
    matrix = image("rings", noise=1.0, side=16)[0]
    edges = edges_of(matrix)
    found = contract(edges, power, seeded())
    assert net_weights_between(matrix, found).max() <= 0
    assert len(edges.pieces(found).unique()) == found.max() + 1
    sequential = one_merger_at_a_time(matrix.toarray(), power)
    assert conflicts(matrix, found.numpy()) < 1.1 * conflicts(matrix, sequential)


@pytest.mark.parametrize("shape", ["slope", "star"])
def test_the_rounds_are_few_where_one_pair_at_a_time_is_mutual(shape, monkeypatch):
    nodes, rounds = np.arange(1, 20_000), []
    others = nodes - 1 if shape == "slope" else 0 * nodes
    matrix = sp.coo_array((nodes + 1.0, (others, nodes)), (20_000, 20_000))
    monkeypatch.setattr(contraction, "report", lambda *words: rounds.append(words))
    assert contract(edges_of(matrix), 0, seeded()).max() == 0
    assert len(rounds) < 200


def test_known_groups_stay_whole_and_apart():
    path = sp.diags_array([1.0, 2, 3, 1, 5], offsets=1, shape=(6, 6))
    known = torch.tensor([0, -1, -1, 1, -1, 0])
    assert contract_known(edges_of(path), 0, seeded(), known).tolist() == [0, 1, 1, 1, 0, 0]


def test_components_agree_with_scipy():
    matrix = sp.random_array((500, 500), density=0.002, rng=0).tocsr()
    expected = connected_components(matrix, directed=False)[1]
    assert adjusted_rand_score(expected, edges_of(sp.triu(matrix + matrix.T)).components()) == 1


def test_a_margin_is_what_the_best_move_would_cost():
    matrix, truth = noisy_blocks(40, 4, p=0.5, eta=0.1, seed=0)
    matrix = sp.csr_array(matrix)
    moved = np.array(
        [
            [conflicts(matrix, np.where(np.arange(40) == node, other, truth)) for other in range(5)]
            for node in range(40)
        ]
    )
    moved[np.arange(40), truth] = np.inf
    expected = (moved.min(1) - conflicts(matrix, truth)) / matrix.maximum(0).sum(1)
    found = edges_of(matrix).margins(torch.as_tensor(truth))
    np.testing.assert_allclose(found, expected.clip(0, 1), atol=1e-9)
