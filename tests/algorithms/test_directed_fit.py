"""The directed block model, against enumeration and counts made by hand."""

import itertools

import numpy as np
import torch

from torchsponge.algorithms.block_model import pair_kinds
from torchsponge.algorithms.block_model.directed import _propagate


def test_each_joined_pair_has_one_kind():
    index = torch.tensor([[0, 0, 1, 1, 2, 3], [1, 2, 0, 3, 0, 2]])
    kinds = pair_kinds(index, torch.tensor([5, 0, 5, 5, 5, 0]), 4)
    assert [(kind.ends.T.tolist(), kind.roles, kind.is_symmetric) for kind in kinds] == [
        ([[3, 2]], (0, 1), False),
        ([[1, 3]], (0, 1), False),
        ([[2, 0]], (2, 2), False),
        ([[0, 1]], (2, 2), True),
    ]


def test_on_a_tree_the_beliefs_counts_and_likelihood_are_exact():
    generator = torch.Generator().manual_seed(0)
    ends = torch.tensor([[0, 2, 1, 4], [1, 1, 3, 3]])
    table, prior = (torch.rand(3, size, generator=generator).double() + 0.1 for size in (3, 5))
    beliefs, factors = prior, table.new_ones(2, 3, 4)
    for _ in range(6):
        evidence = prior.log()
        counts, of_pairs = _propagate(ends, table, beliefs, factors, evidence)
        beliefs = evidence.softmax(0)

    marginals, expected, total = np.zeros((3, 5)), np.zeros((3, 3)), 0
    for labels in map(np.array, itertools.product(range(3), repeat=5)):
        cells = tuple(labels[ends.numpy()])
        weight = prior.numpy()[labels, range(5)].prod() * table.numpy()[cells].prod()
        marginals[labels, range(5)] += weight
        np.add.at(expected, cells, weight)
        total += weight
    np.testing.assert_allclose(beliefs, marginals / total)
    np.testing.assert_allclose(counts, expected / total)
    np.testing.assert_allclose(evidence.logsumexp(0).sum() - of_pairs, np.log(total))
