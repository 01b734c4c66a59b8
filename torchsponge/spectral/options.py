"""The options that decide a spectrum, shared by the models and the layers."""

from dataclasses import dataclass

from torchsponge.checks import one_of, positive_number
from torchsponge.linalg.solve import SolverOptions
from torchsponge.spectral.methods import METHODS


@dataclass(frozen=True)
class SpectralOptions:
    method: str
    tau_pos: float
    tau_neg: float
    regularization: float
    normalize_rows: bool
    solving: SolverOptions

    def __post_init__(self) -> None:
        one_of("method", self.method, METHODS)
        positive_number("tau_pos", self.tau_pos)
        positive_number("tau_neg", self.tau_neg)
        positive_number("regularization", self.regularization, or_zero=True)
        one_of("normalize_rows", self.normalize_rows, (True, False))


def sponge_method(symmetric: bool) -> str:
    one_of("symmetric", symmetric, (True, False))
    return "sponge_sym" if symmetric else "sponge"
