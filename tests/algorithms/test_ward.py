import numpy as np
import pytest
import torch
from scipy.cluster.hierarchy import fcluster, linkage
from sklearn.metrics import silhouette_score

from tests.reference import same_partition
from torchsponge.algorithms.points.centres import silhouette
from torchsponge.algorithms.points.ward_linkage import ward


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
