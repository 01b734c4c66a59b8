"""From points to labels by Ward's rule, for groups of very different sizes too."""

import numpy as np
import pytest
import scipy.sparse as sp
import torch
from scipy.cluster.hierarchy import fcluster, linkage
from sklearn.metrics import adjusted_rand_score, silhouette_score

import torchsponge as ts
from tests.reference import factor_model, same_partition
from torchsponge.cluster.assign.centres import silhouette
from torchsponge.cluster.assign.ward import ward


@pytest.mark.parametrize("sizes", [[40] * 5, [270, 20, 10], [500, 10, 10], [1500, 900, 60, 20]])
@pytest.mark.parametrize("market", [0, 1])
def test_uneven_groups_with_and_without_a_common_factor(sizes, market):
    matrix, truth = factor_model(sizes, market=market)
    result = ts.SPONGE(len(sizes)).analyze(matrix)
    assert adjusted_rand_score(truth, result.labels) > 0.99
    assert result.method == "sponge" and result.options["refine"] is None
    assert result.embedding.shape == result.spectrum.vectors.shape


@pytest.mark.parametrize("seed", range(3))
def test_ward_with_masses_is_scipys_on_repeated_points(seed):
    rng = np.random.default_rng(seed)
    points, counts = rng.uniform(-0.5, 0.5, (2, 60, 3)), rng.integers(0, 4, (2, 60))
    found = ward(torch.tensor(points), torch.tensor(counts).double(), 7)[0].numpy()
    for labels, rows, repeats in zip(found, points, counts, strict=True):
        expected = fcluster(linkage(rows.repeat(repeats, 0), "ward"), 7, "maxclust")
        assert same_partition(labels.repeat(repeats), expected)


def test_the_silhouette_is_scikit_learns():
    points = torch.randn(1, 50, 4, generator=torch.Generator().manual_seed(0)).double()
    points /= points.norm(dim=2, keepdim=True)
    labels = points[..., :3].argmax(2).index_fill_(1, torch.tensor([7]), 3)
    found, _ = silhouette(points, torch.ones(1, 50).double(), labels, 4)
    assert float(found) == pytest.approx(silhouette_score(points[0], labels[0], metric="cosine"))


@pytest.mark.parametrize("sizes", [[396] * 10 + [40], [900, 4], [2000, 1000, 8]])
def test_a_small_clear_group_of_series_is_found(sizes):
    matrix, truth = factor_model(sizes)
    assert same_partition(ts.SPONGE(len(sizes)).cluster(matrix), truth)


def test_a_small_clear_group_in_a_large_sparse_graph_is_found():
    rest, clique = ts.ssbm(30_000, 2, 0.0006, 0.05).to_scipy(), np.ones((25, 25))
    ties = -sp.random_array((25, 30_000), density=0.0003, rng=0).sign()
    labels = ts.SPONGE(3).cluster(sp.block_array([[rest, ties.T], [ties, clique]]))
    assert (labels == 2).nonzero().squeeze(1).tolist() == list(range(30_000, 30_025))
