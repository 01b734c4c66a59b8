"""The test of whether a node belongs to any cluster, and the rows of weights that it reads."""

from torchsponge.algorithms.outliers.membership import Membership, set_aside
from torchsponge.algorithms.outliers.rows import DenseRows, OwnRows, Rows, SparseRows

__all__ = ["DenseRows", "Membership", "OwnRows", "Rows", "SparseRows", "set_aside"]
