import numpy as np
import torch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from torchsponge.algorithms.points.seeded import follow_known


def unit_points(truth, spread):
    points = np.eye(4)[truth] + np.random.default_rng(0).normal(0, spread, (len(truth), 4))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def test_clusters_that_are_the_groups_only_get_their_numbers():
    truth = np.arange(90) % 3
    known = torch.tensor(np.where(np.arange(90) < 3, truth, -1))
    points, labels = torch.tensor(unit_points(truth, 0.1)), torch.tensor((truth + 1) % 3)
    found, confidence = follow_known(points, labels, torch.full((90,), 0.5), known, 3)
    assert found.tolist() == truth.tolist() and confidence.tolist() == [1] * 3 + [0.5] * 87


def test_other_groups_are_learned_as_well_as_by_discriminant_analysis():
    truth, is_known = np.arange(600) % 3, np.arange(600) < 60
    points, known = unit_points(truth, 0.4), torch.tensor(np.where(is_known, truth, -1))
    unrelated = torch.arange(600) // 200
    found, _ = follow_known(torch.tensor(points), unrelated, torch.ones(600), known, 3)
    peer = LinearDiscriminantAnalysis().fit(points[is_known], truth[is_known])
    assert (found.numpy() == truth).mean() > peer.score(points, truth) - 0.02
