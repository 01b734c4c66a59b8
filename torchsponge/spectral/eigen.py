"""From a matrix to its differentiable eigenpairs, for every method."""

import torch
from torch import Tensor

from torchsponge.linalg import (
    FLOAT32_TOL,
    Eigenpairs,
    Matrix,
    Pencil,
    Spectrum,
    active_transforms,
    differentiable,
    refuse_tangents,
    smallest_eigenpairs,
)
from torchsponge.spectral.grouping import Grouping
from torchsponge.spectral.methods import METHODS, OwnSolver
from torchsponge.spectral.methods.terms import GraphTerms
from torchsponge.spectral.options import SpectralOptions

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
        raise RuntimeError("Under torch.func, use a layer or model(adj) in place of this call.")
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
