"""The few measurements of a graph from which `policy` decides."""

from dataclasses import dataclass

from torch import Tensor

from torchsponge.linalg.matrices.sparse import Pattern

# An entry below this share of the mean magnitude is not counted as an edge.
_NEGLIGIBLE = 1e-3
_SAMPLE = 2**16


@dataclass(frozen=True)
class Facts:
    """None depends on the units of the weights, and a negligible entry moves none."""

    size: int  # nodes with edges
    edges: int
    positive_share: float  # of the total magnitude
    grading: float  # how much magnitudes vary within a sign: 0 if not at all, and always below 1

    @property
    def fill(self) -> float:
        """The share of pairs that are joined."""
        return 2 * self.edges / (self.size * (self.size - 1))


def measure_facts(pattern: Pattern, weight: Tensor) -> Facts:
    sample = weight[:: 1 + len(weight) // _SAMPLE].double()
    sample = sample / sample.abs().max()
    # Each edge counts by its magnitude, so tiny ones count for nothing.
    even = sum(
        float(side.square().sum() ** 2 / side.pow(3).sum().clamp_min(1e-300))
        for side in (sample.relu(), (-sample).relu())
    )
    return Facts(
        size=pattern.size,
        edges=int(_is_significant(weight).count_nonzero()) // 2,
        positive_share=(1 + float(weight.sum() / weight.norm(1))) / 2,
        grading=1 - even / float(sample.abs().sum()),
    )


def significant_edges(pattern: Pattern, weight: Tensor, facts: Facts) -> tuple[Pattern, Tensor]:
    """The graph without its negligible entries, for the steps that count edges."""
    if 2 * facts.edges == len(weight):
        return pattern, weight
    kept = _is_significant(weight)
    return pattern.select(kept), weight[kept]


def _is_significant(weight: Tensor) -> Tensor:
    magnitude = weight.abs()
    return magnitude > _NEGLIGIBLE * magnitude.mean()
