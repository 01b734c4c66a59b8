"""The one path from weights to a spectrum and an embedding, for every method."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsponge.diagnostics import warn
from torchsponge.linalg.backward import differentiable
from torchsponge.linalg.first_order import active_transforms, refuse_tangents
from torchsponge.linalg.matrices.base import Matrix
from torchsponge.linalg.pencil import Pencil
from torchsponge.linalg.solve import Eigenpairs, smallest_eigenpairs
from torchsponge.linalg.solvers.iterative import FLOAT32_TOL
from torchsponge.linalg.spectrum import Spectrum
from torchsponge.spectral.alignment import align
from torchsponge.spectral.grouping import Grouping
from torchsponge.spectral.methods import METHODS, OwnSolver
from torchsponge.spectral.methods.terms import GraphTerms
from torchsponge.spectral.options import SpectralOptions

# A row this far below the graph's typical row is the solver's noise, and is not scaled up.
_ROW_FLOOR = 1e-3

Taus = tuple[Tensor | float, Tensor | float]


def solve_matrix(
    matrix: Matrix,
    count: int,
    options: SpectralOptions,
    *,
    taus: Taus | None = None,
    start: Tensor | None = None,
    required: int | None = None,
) -> Eigenpairs:
    """Up to `count` differentiable pairs for each graph; see `smallest_eigenpairs`."""
    refuse_tangents(matrix.values)
    if active_transforms():
        raise RuntimeError("Under torch.func, use the layer SPONGEEmbedding in place of this call.")
    dtype, tol = matrix.values.dtype, options.solving.tol
    if tol is not None and tol < FLOAT32_TOL:
        matrix = matrix.double()  # Even the degrees' rounding would exceed such a tolerance.
    tau_pos, tau_neg = taus or (float(options.tau_pos), float(options.tau_neg))
    terms = GraphTerms(matrix, tau_pos, tau_neg, float(options.regularization))
    if isinstance(method := METHODS[options.method], OwnSolver):
        if torch.is_grad_enabled() and matrix.values.requires_grad:
            options.require_gradient()
        return method.solve(terms, min(count, matrix.size), options.solving)
    pencil = Pencil(matrix, *method(terms), dtype)
    start = None if start is None else start.detach()
    pairs = smallest_eigenpairs(pencil, min(count, matrix.size), options.solving, start, required)
    return differentiable(pencil, pairs)


def as_spectrum(grouping: Grouping, pairs: Eigenpairs, count: int) -> Spectrum:
    """The public result for the first `count` pairs of a single graph."""
    return Spectrum(
        values=pairs.values[0, :count],
        vectors=grouping.join([pairs.vectors[..., :count]]),
        residuals=pairs.solution.residuals[0, :count].to(pairs.values.dtype),
        iterations=pairs.solution.iterations,
        converged=pairs.converged,
        solver=pairs.solution.solver,
    )


def unit_rows(vectors: Tensor, sizes: Tensor) -> Tensor:
    """Scale each row of [graphs, size, m] to length 1, except those that are all but zero.

    `sizes` [graphs, 1] counts the rows that are no padding.
    """
    largest = vectors.detach().abs().amax((1, 2), keepdim=True)
    vectors = vectors / largest.where(largest > 0, 1)
    squares = vectors.square().sum(2, keepdim=True)
    floor = (_ROW_FLOOR**2 * squares.sum(1, keepdim=True) / sizes[..., None]).clamp_min(1e-20)
    return vectors / torch.maximum(squares, floor).sqrt()


def embed(
    grouping: Grouping,
    weight: Tensor,
    dim: int,
    options: SpectralOptions,
    *,
    taus: Taus | None = None,
    previous: Tensor | None = None,
    steady: bool = False,
) -> tuple[Tensor, Tensor]:
    """The differentiable embedding [n, dim], and the detached vectors that it was scaled from.

    With the `previous` vectors, the solve starts from them and the result keeps to their basis.
    A `steady` call records the same operations without them, as gradient checkpointing demands.
    """
    if not grouping.groups:
        # Zeros with a history, so that a training step on a graph without edges still runs.
        zero = 0 * (weight.sum() + sum(taus or ())).to(weight.dtype)
        return zero.repeat(grouping.num_nodes, dim), weight.new_zeros(grouping.num_nodes, dim)
    rows, bases, cut_ties = [], [], []
    for group, matrix in zip(grouping.groups, grouping.matrices(weight), strict=True):
        start = None if previous is None else group.gather(previous)
        pairs = solve_matrix(matrix, dim, options, taus=taus, start=start)
        cut_ties.append(pairs.ties()[1].any())
        vectors, missing = pairs.vectors, dim - pairs.vectors.shape[2]
        if start is not None or steady:
            vectors = align(
                vectors, vectors.detach() if start is None else start[..., : dim - missing]
            )
        bases.append(pad(vectors.detach(), (0, missing)).to(weight.dtype))
        vectors = unit_rows(vectors, matrix.sizes) if options.normalize_rows else vectors
        rows.append(pad(vectors, (0, missing)).to(weight.dtype))
    if torch.stack(cut_ties).any():
        is_single = sum(len(group.members) for group in grouping.groups) == 1
        where = "" if is_single else " in part of the batch"
        warn(
            f"Eigenvalues {dim} and {dim + 1} tie{where}, so dim={dim} keeps an arbitrary part of "
            "a repeated eigenvalue's space, and the gradient is approximate. Choose another dim."
        )
    return grouping.join(rows), grouping.join(bases)
