"""Sparse products, eigensolvers and their backward rule. Nothing here knows of graphs."""

from torchsponge.linalg.backward import differentiable
from torchsponge.linalg.chunking import chunks
from torchsponge.linalg.eager import (
    breaks_the_graph,
    is_exporting,
    outside_graph,
    own_saved_tensors,
    uncompiled,
)
from torchsponge.linalg.first_order import (
    NO_SECOND_ORDER,
    first_order_only,
    refuse_forward_mode,
    refuse_tangents,
)
from torchsponge.linalg.matrices.base import Entrywise, Matrix, in_units_of_mean
from torchsponge.linalg.matrices.csr import csr_product, csr_tensor, spend_sparse_warnings
from torchsponge.linalg.matrices.dense import DenseMatrix
from torchsponge.linalg.matrices.pattern import MOST_ENTRIES, Pattern
from torchsponge.linalg.matrices.sparse import SparseMatrix
from torchsponge.linalg.memory import require_memory, total_memory
from torchsponge.linalg.pencil import Pencil, Symmetric
from torchsponge.linalg.precision import full_precision
from torchsponge.linalg.row_scaling import row_masses, unit_rows
from torchsponge.linalg.solve import (
    SMALL,
    Eigenpairs,
    SolverOptions,
    plain_eigenpairs,
    smallest_eigenpairs,
)
from torchsponge.linalg.solvers.iterative import FLOAT32_TOL
from torchsponge.linalg.spectrum import Spectrum
from torchsponge.linalg.torch_internals import (
    active_transforms,
    below_autograd,
    is_transformed,
    running_backward_pass,
    tracking_views,
    unwrapped,
)

__all__ = [
    "DenseMatrix",
    "Eigenpairs",
    "Entrywise",
    "FLOAT32_TOL",
    "MOST_ENTRIES",
    "Matrix",
    "NO_SECOND_ORDER",
    "Pattern",
    "Pencil",
    "SMALL",
    "SolverOptions",
    "SparseMatrix",
    "Spectrum",
    "Symmetric",
    "active_transforms",
    "below_autograd",
    "breaks_the_graph",
    "chunks",
    "csr_product",
    "csr_tensor",
    "differentiable",
    "first_order_only",
    "full_precision",
    "in_units_of_mean",
    "is_exporting",
    "is_transformed",
    "outside_graph",
    "own_saved_tensors",
    "plain_eigenpairs",
    "refuse_forward_mode",
    "refuse_tangents",
    "require_memory",
    "row_masses",
    "running_backward_pass",
    "smallest_eigenpairs",
    "spend_sparse_warnings",
    "total_memory",
    "tracking_views",
    "uncompiled",
    "unit_rows",
    "unwrapped",
]
