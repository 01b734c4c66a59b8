"""The record of a comparison between the two starts, which a result keeps for its summary."""

from typing import Any, NamedTuple

from torch import Tensor

from torchsponge.cluster.choose_init.rule import Contender, contraction_wins
from torchsponge.cluster.choose_init.split import Split
from torchsponge.cluster.edges import Edges
from torchsponge.linalg.matrices.base import Matrix

# A call is close if a handicap of this factor, for either side, would reverse it.
_CLOSE = 1.5


class Verdict(NamedTuple):
    """Which start won, and the labels [size] of both."""

    init: str
    is_close: bool
    spectral: Tensor
    contraction: Tensor

    @classmethod
    def of(cls, contender: Contender, spectral: Split) -> "Verdict":
        wins = contraction_wins(contender, spectral)
        is_close = contraction_wins(contender, spectral, _CLOSE if wins else 1 / _CLOSE) != wins
        init = "contraction" if wins else "spectral"
        return cls(init, is_close, spectral.labels, contender.groups.labels)

    def to_data(self, matrix: Matrix) -> dict[str, Any]:
        """Plain numbers for the summary, on the user's own weights. The spectral ones are first."""
        edges = Edges.of(matrix)
        splits = Split(edges, self.spectral), Split(edges, self.contraction)
        return {
            "init": self.init,
            "is_close": self.is_close,
            "counts": [split.count for split in splits],
            "conflicts": [split.conflict for split in splits],
            "modularities": [split.modularity for split in splits],
        }
