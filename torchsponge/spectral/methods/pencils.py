"""The methods that solve P v = λ Q v. Each is one function from weights and degrees to (P, Q)."""

from torchsponge.linalg import Symmetric
from torchsponge.spectral.methods.terms import GraphTerms, inverse_root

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
        Symmetric(g.ones + g.tau_neg, g.positive, inverse_root(g.d_pos)),
        Symmetric(g.ones + g.tau_pos, g.negative, inverse_root(g.d_neg)),
    )


def adjacency(g: GraphTerms) -> Matrices:
    """(-A, I)"""
    return Symmetric(0 * g.ones, g.signed), Symmetric(g.ones)


def laplacian(g: GraphTerms) -> Matrices:
    """(D̄ - A, I)"""
    return Symmetric(g.d_total, g.signed), Symmetric(g.ones)


def laplacian_sym(g: GraphTerms) -> Matrices:
    """(I - D̄^-½ A D̄^-½, I)"""
    return Symmetric(g.ones, g.signed, inverse_root(g.d_total)), Symmetric(g.ones)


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
