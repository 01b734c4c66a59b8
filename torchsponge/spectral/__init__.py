"""From a graph to a pencil, its spectrum and an embedding."""

from torchsponge.spectral.eigen import Taus, as_spectrum, solve_matrix
from torchsponge.spectral.frames import COLUMNS_PER_VECTOR, in_frame, in_frames, steady_frame
from torchsponge.spectral.grouping import Group, Grouping, group_edges, group_graph, group_stack
from torchsponge.spectral.layer_rows import embed, solve_for_layer, zero_with_history
from torchsponge.spectral.methods import METHODS, OwnSolver
from torchsponge.spectral.objective import sponge_objective, sum_of_ratios
from torchsponge.spectral.options import SpectralOptions, sponge_method
from torchsponge.spectral.points import (
    Embedding,
    embedding_of,
    fewest_vectors,
    gap_width,
    make_points,
    vectors_used,
)
from torchsponge.spectral.single import require_edges, require_single, single_matrix
from torchsponge.spectral.stages import EXTRA_VECTORS, solving_for_labels, with_finite_end
from torchsponge.spectral.weights import MANY_EDGES, Weights, sign_totals

__all__ = [
    "COLUMNS_PER_VECTOR",
    "EXTRA_VECTORS",
    "Embedding",
    "Group",
    "Grouping",
    "MANY_EDGES",
    "METHODS",
    "OwnSolver",
    "SpectralOptions",
    "Taus",
    "Weights",
    "as_spectrum",
    "embed",
    "embedding_of",
    "fewest_vectors",
    "gap_width",
    "group_edges",
    "group_graph",
    "group_stack",
    "in_frame",
    "in_frames",
    "make_points",
    "require_edges",
    "require_single",
    "sign_totals",
    "single_matrix",
    "solve_for_layer",
    "solve_matrix",
    "solving_for_labels",
    "sponge_method",
    "sponge_objective",
    "steady_frame",
    "sum_of_ratios",
    "vectors_used",
    "with_finite_end",
    "zero_with_history",
]
