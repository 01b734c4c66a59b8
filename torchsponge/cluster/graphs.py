"""The weights that are being clustered, with what several stages need to know of them."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property

from torch import Tensor

from torchsponge.cluster.shortcuts import Shortcuts
from torchsponge.linalg.matrices.base import Matrix
from torchsponge.linalg.solve import Eigenpairs
from torchsponge.spectral.weights import Weights

_FAINTEST_GRADING = 1e-5


@dataclass(frozen=True)
class Graphs(Weights):
    """One graph, or a stack of small ones. Tensors have a leading axis for the graphs."""

    # Eigenpairs by what was asked for, since choosing k has often found the ones for that k.
    solved: dict[Hashable, Eigenpairs] = field(default_factory=dict)

    @property
    def shortcuts(self) -> Shortcuts:
        return Shortcuts(self.given.size, self.edges[0])

    @cached_property
    def significant(self) -> Matrix:
        """Without the negligible entries, for the steps that count edges."""
        return self.given.without_below(self.negligible)

    @property
    def fill(self) -> float:
        """The share of a single graph's pairs that are joined."""
        return 2 * self.edges[0] / (self.given.size * (self.given.size - 1))

    @property
    def is_full(self) -> bool:
        """Whether most pairs are joined, so that it says little which ones are."""
        return self.fill >= 0.5

    @property
    def holds_similarities(self) -> bool:
        """Whether it is the magnitudes that tell, as with correlations and votes."""
        return self.is_full and self.graded[0]

    @cached_property
    def graded(self) -> list[bool]:
        """Whether magnitudes vary within a sign."""
        entries = self.sample[0]
        entries = (entries / entries.abs().amax(1, keepdim=True)).float()
        # (Σw²)²/Σw³ equals Σw only if all are equal, and tiny ones count for nothing in it.
        even = sum(
            side.square().sum(1).square() / side.pow(3).sum(1).clamp_min(1e-30)
            for side in (entries.relu(), entries.neg().relu_())
        )
        return (1 - even / entries.abs().sum(1) > _FAINTEST_GRADING).tolist()

    @cached_property
    def components(self) -> Tensor:
        return self.given.components()

    def at_most_nodes(self, name: str, value: int) -> int:
        size = int(self.given.sizes.min())
        if value > size:
            raise ValueError(
                f"{name}={value} is more than the {size} nodes that have edges. "
                f"Choose {name} of at most {size}."
            )
        return value
