"""The record of the comparison between the two starts, which a result keeps for its summary."""

from typing import Any, NamedTuple

from torch import Tensor

from torchsponge.algorithms import Edges
from torchsponge.algorithms.statistics import Split
from torchsponge.linalg import Matrix


class Verdict(NamedTuple):
    """The outcome of the comparison, with the labels [size] of both starts."""

    objection: str | None  # why the contraction lost, unless it won
    is_close: bool
    spectral: Tensor
    contraction: Tensor

    def to_data(self, matrix: Matrix) -> dict[str, Any]:
        """Measure both on the user's own weights, as plain numbers. The spectral are first."""
        edges = Edges.of(matrix)
        splits = Split(edges, self.spectral), Split(edges, self.contraction)
        return {
            "objection": self.objection,
            "is_close": self.is_close,
            "counts": [split.count for split in splits],
            "conflicts": [split.conflict for split in splits],
            "modularities": [split.modularity for split in splits],
        }
