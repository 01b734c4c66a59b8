"""The options that decide a spectrum, shared by the models and the layers."""

from dataclasses import dataclass
from typing import Literal

from torchsponge.linalg import SolverOptions
from torchsponge.spectral.methods import METHODS, OwnSolver
from torchsponge.support.checks import one_of, positive_number


@dataclass(frozen=True)
class SpectralOptions:
    method: str
    tau_pos: float
    tau_neg: float
    regularization: float
    normalize_rows: bool
    solving: SolverOptions
    clip: bool = False
    balance: bool = False
    gap_weighting: bool = False
    # The number of vectors that a large graph gets must not depend on `solving`, or on a start.
    steady: bool = False
    # As in the paper: clustering sets no vector aside for the constant, and omits no component.
    literal: bool = False

    def __post_init__(self) -> None:
        one_of("method", self.method, METHODS)
        positive_number("tau_pos", self.tau_pos)
        positive_number("tau_neg", self.tau_neg)
        positive_number("regularization", self.regularization, or_zero=True)
        for name in ("normalize_rows", "clip", "balance", "gap_weighting"):
            one_of(name, getattr(self, name), (True, False))

    @property
    def own_solver(self) -> OwnSolver | None:
        return method if isinstance(method := METHODS[self.method], OwnSolver) else None

    def require_gradient(self) -> None:
        if self.own_solver:
            raise ValueError(
                f'method="{self.method}" has no gradient, so nothing can be trained through it. '
                'Use method="sponge_sym", or call SignedSpectral on detached weights.'
            )


def sponge_method(symmetric: bool) -> Literal["sponge", "sponge_sym"]:
    one_of("symmetric", symmetric, (True, False))
    return "sponge_sym" if symmetric else "sponge"
