"""Learned spectral filters, and the features that they give a pair of nodes.

A filter f turns eigenpairs into the kernel K(u, v) = Σ f(λᵢ) vᵢ(u) vᵢ(v). It does not depend on the
vectors' signs, or on the basis at a tie. Each f falls smoothly to zero at the first eigenvalue that
is left out, so a tie across that cut does no harm either.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import pad, softplus

from torchsponge.linalg import Eigenpairs
from torchsponge.spectral import (
    Grouping,
    SpectralOptions,
    Taus,
    solve_matrix,
    with_finite_end,
    zero_with_history,
)

FILTERS = 6
_LOWEST_SCALE, _HIGHEST_SCALE = 0.1, 5.0
# Added to a squared row length, whose mean is about 1. Shorter rows are the solver's noise.
_LEAST_LENGTH = 1e-5
# Gaps below this share of the eigenvalues are rounding, which must not be scaled up.
_LEAST_GAP = 1e-4


class Basis(NamedTuple):
    """What the filters need of the graphs' eigenpairs."""

    rows: Tensor  # [n, dim], the eigenvectors, scaled to a mean square of about 1
    gaps: Tensor  # [graphs, dim], below the first value left out, with a mean square of 1
    graph_of: Tensor  # [n], each node's row of `gaps`; 0 for a node without edges
    has_edges: Tensor  # [n]
    # Zeros [n, dim]. Their gradient is how the rows mix when a tie is split, times that split.
    mixing: Tensor


def solve_basis(
    grouping: Grouping,
    weight: Tensor,
    dim: int,
    options: SpectralOptions,
    taus: Taus | None = None,
    starts: dict[int, Tensor] | None = None,
) -> Basis:
    """`starts` holds a block for each group's solve to resume from, and gets the new ones."""
    if not grouping.groups:
        zero = zero_with_history(weight, taus)
        rows = zero.repeat(grouping.num_nodes, dim)
        return Basis(rows, zero.repeat(1, dim), rows[:, 0].long(), rows[:, 0].bool(), rows)
    options = replace(options, solving=replace(options.solving, resumes=starts is not None))
    rows_of, gaps_of, numbers_of, mixing_of, done = [], [], [], [], 0
    for number, matrix in enumerate(grouping.matrices(weight)):
        start = None if starts is None else starts.get(number)
        pairs = solve_matrix(matrix, dim + 1, options, taus=taus, start=start)
        if starts is not None and (spare := pairs.solution.spare) is not None:
            starts[number] = torch.cat(
                [pairs.vectors.detach(), spare * pairs.scale[..., None].to(spare)], 2
            )
        values = pairs.values.double().where(pairs.values.isfinite(), 0)
        levelled = with_finite_end(pairs.values.double())
        gaps = levelled[:, -1:] - levelled
        least = (_LEAST_GAP * values).square().sum(1, keepdim=True) + 1e-300
        unit = (gaps.square().sum(1, keepdim=True) / dim + least).sqrt()
        # Only to keep numbers in range: each kernel is divided by its own mean.
        size = pairs.vectors.detach().double().square().sum((1, 2)) / matrix.sizes[:, 0] / dim
        rows = pairs.vectors * size.rsqrt().to(pairs.vectors)[:, None, None]
        mixing = torch.zeros_like(rows)
        if pairs.couplings is not None and _has_ties(pairs):
            mixing = rows @ (-pairs.couplings / unit[..., None].to(rows))
        rows, mixing, gaps = (
            pad(part, (0, dim - part.shape[-1])).to(weight.dtype)
            for part in (rows, mixing, gaps / unit)
        )
        numbers = torch.arange(done, done + matrix.graphs, device=weight.device)
        done += matrix.graphs
        rows_of.append(rows)
        gaps_of.append(gaps)
        numbers_of.append(numbers[:, None].expand(-1, matrix.size))
        mixing_of.append(mixing)
    join = grouping.join
    has_edges = join([torch.ones_like(numbers, dtype=torch.bool) for numbers in numbers_of])
    return Basis(join(rows_of), torch.cat(gaps_of), join(numbers_of), has_edges, join(mixing_of))


def _has_ties(pairs: Eigenpairs) -> bool:
    return bool(pairs.ties()[0].triu(1).any())


class PairTerms(NamedTuple):
    """Some pairs' share of a `Basis`: all that the filters need to give their features."""

    first: Tensor  # [m, dim], the rows of the two ends
    second: Tensor
    graph_of: Tensor  # [m]
    gaps: Tensor  # [any, dim]
    squares: Tensor  # [any, dim], each graph's mean of its squared rows


def pair_terms(basis: Basis, pairs: Tensor) -> PairTerms:
    first, second = (basis.rows.index_select(0, end) for end in pairs)
    squares = graph_means(basis, basis.rows.square())
    return PairTerms(first, second, basis.graph_of[pairs].amax(0), basis.gaps, squares)


def graph_means(basis: Basis, per_node: Tensor) -> Tensor:
    if len(basis.gaps) == 1:
        return per_node.sum(0, keepdim=True) / basis.has_edges.sum().clamp_min(1)
    counts = basis.has_edges.to(per_node)[:, None]
    sums = per_node.new_zeros(len(basis.gaps), per_node.shape[1] + 1)
    sums = sums.index_add(0, basis.graph_of, torch.cat([per_node, counts], 1))
    return sums[:, :-1] / sums[:, -1:].clamp_min(1)


class SpectralFilters(nn.Module):
    """f(gap) ∝ gapᵖ / (gapᵖ + sᵖ), with a learned scale s and power p > 2 for each filter.

    A small s weighs all vectors alike, and a large one keeps only the strongest.
    """

    def __init__(self) -> None:
        super().__init__()
        self.log_scale = nn.Parameter(torch.empty(FILTERS))
        self.steepness = nn.Parameter(torch.empty(FILTERS))
        self.reset_parameters()

    @torch.no_grad()
    def reset_parameters(self) -> None:
        self.log_scale.copy_(
            torch.linspace(math.log(_LOWEST_SCALE), math.log(_HIGHEST_SCALE), FILTERS)
        )
        self.steepness.copy_(torch.linspace(-2, 2, FILTERS))

    def forward(self, terms: PairTerms) -> tuple[Tensor, ...]:
        return filtered(terms, self.log_scale, self.steepness)


def _response(gaps: Tensor, log_scale: Tensor, steepness: Tensor) -> tuple[Tensor, Tensor]:
    """f, which is 1 at a gap of 1, and its derivative: both [..., dim, FILTERS]."""
    gaps = gaps.clamp_min(1e-9)[..., None]
    power, log_scale = 2 + softplus(steepness.to(gaps)), log_scale.to(gaps)
    rise = power * (gaps.log() - log_scale)
    response = (softplus(power * log_scale) - softplus(-rise)).exp()
    return response, response * power * (-rise).sigmoid() / gaps


def filtered(
    terms: PairTerms,
    log_scale: Tensor,
    steepness: Tensor,
    ties: tuple[Basis, Tensor] | None = None,
) -> tuple[Tensor, ...]:
    """For each pair and filter: the cosine of its two rows, and the log of each one's length.

    `ties`, the basis and the pairs, makes the gradient exact where eigenvalues tie.
    """
    first, second, graph_of, gaps, squares = terms
    response, slope = _response(gaps, log_scale, steepness)
    kernels, mean = _filter(
        (first * second, first.square(), second.square()), squares, response, graph_of
    )
    if ties is not None:
        basis, pairs = ties
        one, other = (basis.mixing.index_select(0, end) for end in pairs)
        means = graph_means(basis, basis.mixing * basis.rows)
        more, more_mean = _filter(
            (one * second, one * first, other * second), means, slope, graph_of
        )
        kernels, mean = kernels + more, mean + more_mean
    # This is 1, unless all the eigenvalues tie and so say nothing.
    telling = gaps.square().mean(1, keepdim=True)[graph_of]
    inner, left, right = kernels * telling / (mean + 1e-12)
    left, right = left + _LEAST_LENGTH, right + _LEAST_LENGTH
    return inner * (left * right).rsqrt(), left.log() / 2, right.log() / 2


def _filter(
    products: tuple[Tensor, ...], means: Tensor, response: Tensor, graph_of: Tensor
) -> tuple[Tensor, Tensor]:
    """Sum the `products` [m, dim], and the graphs' `means`, under each pair's graph's filters."""
    stacked, mean = torch.stack(products, 1), (means[..., None] * response).sum(1)
    if len(response) == 1:
        return (stacked @ response[0]).transpose(0, 1), mean[0]
    return (stacked @ response[graph_of]).transpose(0, 1), mean[graph_of]
