"""Each method is one function from weights and degrees to a pencil (P, Q), and a row of METHODS."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from torchsponge.linalg.matrices.base import Matrix
from torchsponge.linalg.pencil import Symmetric


@dataclass(frozen=True)
class GraphTerms:
    """What methods are made of, for graphs without isolated nodes.

    Degrees are float64 [graphs, size], and regularized: each has γ times its sign's mean added.
    """

    signed: Matrix
    tau_pos: Tensor | float
    tau_neg: Tensor | float
    regularization: float

    @property
    def positive(self) -> Matrix:
        return self.signed.positive

    @property
    def negative(self) -> Matrix:
        return self.signed.negative

    def _regularized(self, part: Matrix) -> Tensor:
        degrees = part.row_sums.double()
        return degrees + self.regularization * part.mean(degrees)

    @cached_property
    def d_pos(self) -> Tensor:
        return self._regularized(self.positive)

    @cached_property
    def d_neg(self) -> Tensor:
        return self._regularized(self.negative)

    @cached_property
    def d_total(self) -> Tensor:
        return self.d_pos + self.d_neg

    @cached_property
    def ones(self) -> Tensor:
        shape = self.signed.graphs, self.signed.size
        return self.signed.values.new_ones(shape, dtype=torch.float64)


def _inverse_root(degree: Tensor) -> Tensor:
    """D^-½, with zero for a zero degree, and a finite gradient there."""
    present = degree > 0
    return degree.where(present, 1).rsqrt() * present


Matrices = tuple[Symmetric, Symmetric]


def sponge(g: GraphTerms) -> Matrices:
    """(L⁺ + τ⁻D⁻, L⁻ + τ⁺D⁺)"""
    return (
        Symmetric(g.d_pos + g.tau_neg * g.d_neg, g.positive),
        Symmetric(g.d_neg + g.tau_pos * g.d_pos, g.negative),
    )


def sponge_sym(g: GraphTerms) -> Matrices:
    """(L⁺_sym + τ⁻I, L⁻_sym + τ⁺I)"""
    return (
        Symmetric(g.ones + g.tau_neg, g.positive, _inverse_root(g.d_pos)),
        Symmetric(g.ones + g.tau_pos, g.negative, _inverse_root(g.d_neg)),
    )


def adjacency(g: GraphTerms) -> Matrices:
    """(-A, I)"""
    return Symmetric(0 * g.ones, g.signed), Symmetric(g.ones)


def laplacian(g: GraphTerms) -> Matrices:
    """(D̄ - A, I)"""
    return Symmetric(g.d_total, g.signed), Symmetric(g.ones)


def laplacian_sym(g: GraphTerms) -> Matrices:
    """(I - D̄^-½ A D̄^-½, I)"""
    return Symmetric(g.ones, g.signed, _inverse_root(g.d_total)), Symmetric(g.ones)


def laplacian_rw(g: GraphTerms) -> Matrices:
    """(D̄ - A, D̄)"""
    return Symmetric(g.d_total, g.signed), Symmetric(g.d_total)


def brc(g: GraphTerms) -> Matrices:
    """(D⁺ - A, I)"""
    return Symmetric(g.d_pos, g.signed), Symmetric(g.ones)


def bnc(g: GraphTerms) -> Matrices:
    """(D⁺ - A, D̄)"""
    return Symmetric(g.d_pos, g.signed), Symmetric(g.d_total)


def bethe_hessian(g: GraphTerms) -> Matrices:
    """((r² - 1)I - rA + D̄, I), with r² = ⟨d²⟩/⟨d⟩ - 1.

    The formula counts edges, so weights are taken in units of their mean magnitude.
    """
    degree, mean = g.positive.row_sums.double() + g.negative.row_sums.double(), g.signed.mean
    unit = mean(degree) / mean(g.signed.counts.double())
    r_squared = (mean((degree / unit).square()) / mean(degree / unit) - 1).clamp_min(1)
    scale = (r_squared.sqrt() / unit).sqrt() * g.ones
    return Symmetric(r_squared - 1 + g.d_total / unit, g.signed, scale), Symmetric(g.ones)


METHODS: dict[str, Callable[[GraphTerms], Matrices]] = {
    "sponge": sponge,
    "sponge_sym": sponge_sym,
    "adjacency": adjacency,
    "laplacian": laplacian,
    "laplacian_sym": laplacian_sym,
    "laplacian_rw": laplacian_rw,
    "brc": brc,
    "bnc": bnc,
    "bethe_hessian": bethe_hessian,
}
