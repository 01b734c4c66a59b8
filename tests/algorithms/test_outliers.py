import numpy as np
import pytest
import torch

import torchsponge as ts
from tests.grouped import correlations, grouped_series
from tests.reference import noisy_blocks
from torchsponge.algorithms.outliers.membership import set_aside
from torchsponge.algorithms.outliers.rows import DenseRows, OwnRows, SparseRows
from torchsponge.graph.signed_graph import matrix_of


def test_strays_are_set_aside_unless_they_are_pinned():
    series, truth = grouped_series([40] * 3, strays=80, times=300)
    matrix = matrix_of(ts.as_graph(correlations(series)))
    given = torch.tensor(np.where(truth < 0, np.arange(200) % 3, truth))
    labels, _ = set_aside(matrix, given, torch.ones(200), count_real=lambda k: k)
    assert (labels.numpy() == truth).mean() > 0.98
    pinned = torch.tensor(truth < 0) & (torch.arange(200) < 20)
    labels, _ = set_aside(matrix, given, torch.ones(200), lambda k: k, pinned)
    assert pinned.any() and labels[pinned].equal(given[pinned])


@pytest.mark.parametrize("k", [4, 120])
def test_all_forms_of_rows_sum_by_cluster_as_numpy_does(k):
    matrix = noisy_blocks(150, 3)[0]
    labels, dense = np.random.default_rng(0).integers(-1, k, 150), torch.tensor(matrix)
    row, column = dense.nonzero(as_tuple=True)
    sparse = SparseRows(row, column, dense[row, column], 150)
    for rows in (OwnRows(matrix_of(ts.as_graph(matrix))), DenseRows(dense), sparse):
        found = rows.by_cluster(torch.tensor(labels), k)
        np.testing.assert_allclose(found, matrix @ np.eye(k + 1)[labels], atol=1e-9)
        assert rows.counts.tolist() == (matrix != 0).sum(1).tolist()
