"""The options that the clustering models and the layers have in common."""

from torch import nn

from torchsponge.linalg.solve import SolverOptions
from torchsponge.spectral.options import SpectralOptions


class SpectralModule(nn.Module):
    """Keeps the options as plain attributes, and checks them again whenever they are used."""

    def __init__(
        self,
        method: str,
        regularization: float,
        normalize_rows: bool,
        solver: str,
        tol: float | None,
        max_iter: int | None,
        seed: int,
    ) -> None:
        super().__init__()
        self.method = method
        self.regularization = regularization
        self.normalize_rows = normalize_rows
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.seed = seed

    def _options(
        self, tau_pos: float, tau_neg: float, method: str | None = None
    ) -> SpectralOptions:
        solving = SolverOptions(self.solver, self.tol, self.max_iter, self.seed)
        return SpectralOptions(
            method or self.method,
            tau_pos,
            tau_neg,
            self.regularization,
            self.normalize_rows,
            solving,
        )
