"""The table of methods. Each turns a graph into vectors, best first, whose rows are clustered."""

from collections.abc import Callable
from dataclasses import dataclass

from torchsponge.linalg import Eigenpairs, SolverOptions
from torchsponge.spectral.methods import geometric_mean, pencils, sdp
from torchsponge.spectral.methods.terms import GraphTerms


@dataclass(frozen=True)
class OwnSolver:
    """A method that is no pencil. It takes one graph at a time, and has no gradient."""

    solve: Callable[[GraphTerms, int, SolverOptions], Eigenpairs]
    width: Callable[[int], int]  # the vectors that k clusters take


METHODS: dict[str, Callable[[GraphTerms], pencils.Matrices] | OwnSolver] = {
    "sponge": pencils.sponge,
    "sponge_sym": pencils.sponge_sym,
    "adjacency": pencils.adjacency,
    "laplacian": pencils.laplacian,
    "laplacian_sym": pencils.laplacian_sym,
    "laplacian_rw": pencils.laplacian_rw,
    "brc": pencils.brc,
    "bnc": pencils.bnc,
    "bethe_hessian": pencils.bethe_hessian,
    "geometric_mean": OwnSolver(geometric_mean.solve, width=lambda k: k),
    "sdp": OwnSolver(sdp.solve, width=sdp.rank),
}
