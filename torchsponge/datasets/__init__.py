"""Random signed graphs with planted clusters, datasets of them, and the SSBM's closed forms."""

from torchsponge.datasets.dataset import SSBMDataset, SSBMStream
from torchsponge.datasets.generators import (
    degree_corrected_ssbm,
    directed_ssbm,
    polarized_ssbm,
    preferential_ssbm,
    regular_ssbm,
    ssbm,
    uneven_ssbm,
)
from torchsponge.datasets.theory import (
    ExpectedSpectrum,
    expected_pencil,
    expected_spectrum,
    sin_theta_distance,
    tau_ratio_bounds,
)

__all__ = [
    "ExpectedSpectrum",
    "SSBMDataset",
    "SSBMStream",
    "degree_corrected_ssbm",
    "directed_ssbm",
    "expected_pencil",
    "expected_spectrum",
    "polarized_ssbm",
    "preferential_ssbm",
    "regular_ssbm",
    "sin_theta_distance",
    "ssbm",
    "tau_ratio_bounds",
    "uneven_ssbm",
]
