"""The one path from weights to a spectrum and an embedding, for every method."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsponge.diagnostics import warn
from torchsponge.linalg.backward import differentiable
from torchsponge.linalg.pencil import Pencil
from torchsponge.linalg.solve import Eigenpairs, smallest_eigenpairs
from torchsponge.linalg.solvers.lobpcg import FLOAT32_TOL
from torchsponge.linalg.spectrum import Spectrum
from torchsponge.spectral.alignment import align
from torchsponge.spectral.grouping import Group, Grouping
from torchsponge.spectral.methods import METHODS, GraphTerms
from torchsponge.spectral.options import SpectralOptions

# A row this far below the graph's typical row is the solver's noise, and is not scaled up.
_ROW_FLOOR = 1e-3

Taus = tuple[Tensor | float, Tensor | float]


@dataclass(frozen=True)
class Solved:
    """One group's eigenpairs. `values` and `vectors` carry the autograd history."""

    values: Tensor  # [blocks, m]
    vectors: Tensor  # [blocks, size, m]
    pairs: Eigenpairs


def solve_group(
    group: Group,
    weight: Tensor,
    count: int,
    options: SpectralOptions,
    *,
    taus: Taus | None = None,
    start: Tensor | None = None,
) -> Solved:
    """Up to `count` pairs for each graph of the group. `start` has a row for each node of all."""
    dtype, tol = weight.dtype, options.solving.tol
    if tol is not None and tol < FLOAT32_TOL:
        weight = weight.double()  # Even the degrees' rounding would exceed such a tolerance.
    tau_pos, tau_neg = taus or (float(options.tau_pos), float(options.tau_neg))
    gamma = float(options.regularization)
    terms = GraphTerms(group.pattern, weight, group.blocks, tau_pos, tau_neg, gamma)
    pencil = Pencil(group.pattern, *METHODS[options.method](terms), dtype, group.blocks)
    start = None if start is None else start.detach()[group.nodes]
    pairs = smallest_eigenpairs(pencil, min(count, pencil.block_size), options.solving, start)
    return Solved(*differentiable(pencil, pairs), pairs)


def as_spectrum(grouping: Grouping, solved: Solved, count: int) -> Spectrum:
    """The public result for the first `count` pairs of a single graph."""
    solution = solved.pairs.solution
    return Spectrum(
        values=solved.values[0, :count],
        vectors=grouping.join([solved.vectors[..., :count]]),
        residuals=solution.residuals[0, :count].to(solved.values.dtype),
        iterations=solution.iterations,
        converged=solved.pairs.converged,
        solver=solution.solver,
    )


def unit_rows(vectors: Tensor) -> Tensor:
    """Scale each row of [..., size, m] to length 1, except those that are all but zero."""
    largest = vectors.detach().abs().amax((-2, -1), keepdim=True)
    vectors = vectors / largest.where(largest > 0, 1)
    squares = vectors.square().sum(-1, keepdim=True)
    floor = (_ROW_FLOOR**2 * squares.mean(-2, keepdim=True)).clamp_min(1e-20)
    return vectors / torch.maximum(squares, floor).sqrt()


def embed(
    grouping: Grouping,
    edge_weight: Tensor,
    dim: int,
    options: SpectralOptions,
    *,
    taus: Taus | None = None,
    previous: Tensor | None = None,
) -> tuple[Tensor, Tensor]:
    """The differentiable embedding [n, dim], and the detached vectors that it was scaled from.

    With the `previous` vectors, the solve starts from them and the result keeps to their basis.
    """
    if not grouping.groups:
        # Zeros with a history, so that a training step on a graph without edges still runs.
        zero = 0 * (edge_weight.sum() + sum(taus or ())).to(edge_weight.dtype)
        return zero.repeat(grouping.num_nodes, dim), edge_weight.new_zeros(grouping.num_nodes, dim)
    rows, bases, cut_ties = [], [], 0
    for group, weight in zip(grouping.groups, grouping.split(edge_weight), strict=True):
        solved = solve_group(group, weight, dim, options, taus=taus, start=previous)
        cut_ties += int(solved.pairs.ties()[1].any(1).sum())
        vectors, missing = solved.vectors, dim - solved.vectors.shape[2]
        if previous is not None:
            vectors = align(vectors, previous[group.nodes, : dim - missing].view_as(vectors))
        bases.append(pad(vectors.detach(), (0, missing)).to(weight.dtype))
        vectors = unit_rows(vectors) if options.normalize_rows else vectors
        rows.append(pad(vectors, (0, missing)).to(weight.dtype))
    if cut_ties:
        where = (
            "" if sum(group.blocks for group in grouping.groups) == 1 else " in part of the batch"
        )
        warn(
            f"Eigenvalues {dim} and {dim + 1} tie{where}, so dim={dim} keeps an arbitrary part of "
            "a repeated eigenvalue's space, and the gradient is approximate. Choose another dim."
        )
    return grouping.join(rows), grouping.join(bases)
