import numpy as np
import pytest
import torch

import torchsponge as ts
from tests.grouped import correlations, grouped_series
from torchsponge.cluster.stability import _overlaps


@pytest.mark.parametrize("seed", range(3))
def test_the_halves_of_a_true_group_stand_out(seed):
    series, truth = grouped_series([60, 60, 60], seed=seed)
    model, matrix = ts.SPONGE(4, refine=None), correlations(series)
    found = model.stability(matrix, rounds=10)
    assert found.labels.equal(model.cluster(matrix))
    group_of = np.array([truth[found.labels == cluster][0] for cluster in range(4)])
    is_half = torch.tensor(np.bincount(group_of)[group_of] == 2)
    assert is_half.sum() == 2
    assert found.clusters[is_half].max() + 0.1 < found.clusters[~is_half].min()
    assert (
        found.nodes[is_half[found.labels]].mean() + 0.2 < found.nodes[~is_half[found.labels]].mean()
    )


def test_true_groups_come_back_and_noise_does_not():
    state = torch.get_rng_state()
    clear = ts.SPONGE("auto").stability(ts.ssbm(200, 3, 0.4, 0.05), rounds=4)
    noise = ts.SPONGE(3).stability(correlations(grouped_series([1], strays=199)[0]), rounds=4)
    assert clear.clusters.tolist() == [1, 1, 1] and (clear.nodes == 1).all()
    assert noise.clusters.max() < 0.6 and noise.nodes.shape == (200,) and noise.nodes.min() >= 0
    assert torch.get_rng_state().equal(state)


def test_a_node_between_two_groups_is_unstable():
    matrix = np.pad(ts.ssbm(60, 2, 1.0, 0.0).to_dense().numpy(), (0, 2))
    matrix[60, :60] = matrix[:60, 60] = np.resize([1, -1], 60)
    found = ts.SPONGE(2).stability(matrix)
    assert found.nodes[60] < 0.8 < 0.95 < found.nodes[:60].min() and found.nodes[61] == 0


def test_overlaps_are_jaccard_indices():
    first, second = torch.randint(4, (2, 50), generator=torch.Generator().manual_seed(0))
    sets = [(first == a, second == b) for a, b in zip(first, second, strict=True)]
    assert _overlaps(first, second).allclose(
        torch.stack([(a & b).sum() / (a | b).sum() for a, b in sets])
    )


def test_with_known_groups_strays_and_searches():
    series, truth = grouped_series([50, 40, 30], strays=60)
    matrix, members = correlations(series), truth >= 0
    found = ts.SPONGE(3, unassigned=True).stability(matrix, rounds=4)
    assert found.clusters.shape == (3,) and found.clusters.min() > 0.9
    matrix, truth = matrix[np.ix_(members, members)], truth[members]
    known = {int(np.flatnonzero(truth == group)[0]): name for group, name in enumerate("cab")}
    assert ts.SPONGE(3).stability(matrix, rounds=4, known=known).clusters.min() > 0.9
    search = ts.SPONGE("auto", refine="modularity", max_k=None)
    assert search.stability(matrix, rounds=2).clusters.tolist() == [1, 1, 1]


def test_bad_requests():
    graph = ts.ssbm(20, 2, 0.8, 0.0)
    with pytest.raises(ValueError, match="rounds"):
        ts.SPONGE(2).stability(graph, rounds=1)
    with pytest.raises(ValueError, match="batch of 2"):
        ts.SPONGE(2).stability(ts.collate([graph, graph]))
