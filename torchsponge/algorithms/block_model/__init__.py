"""The signed, degree-corrected stochastic block model: its fit, and tests of that fit."""

from torchsponge.algorithms.block_model.directed import fit_directed, pair_kinds
from torchsponge.algorithms.block_model.fit import Fit, fit_block_model, fit_clear_clusters
from torchsponge.algorithms.block_model.measures import Measures
from torchsponge.algorithms.block_model.misfit import (
    ROUGH_DISPERSION,
    FitReview,
    excess_dispersion,
    is_block_model,
    misfit_note,
    sure_members,
)
from torchsponge.algorithms.block_model.model import FEWEST_EDGES_FOR_BANDS, kind_boundaries

__all__ = [
    "FEWEST_EDGES_FOR_BANDS",
    "Fit",
    "FitReview",
    "Measures",
    "ROUGH_DISPERSION",
    "excess_dispersion",
    "fit_block_model",
    "fit_clear_clusters",
    "fit_directed",
    "is_block_model",
    "kind_boundaries",
    "misfit_note",
    "pair_kinds",
    "sure_members",
]
