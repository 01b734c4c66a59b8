"""The result of a test for rank, and the edge of the noise (Tracy and Widom 1996) that tests share.

A contrast is a vector that sums to zero. The constant vector, which says only that most edges are
positive or that a market moves as one, separates nobody.
"""

from dataclasses import dataclass

# The largest noise eigenvalue strays from the edge by n^(-2/3) times a Tracy-Widom variable,
# which passes this about once in a hundred times.
_FLUCTUATION = 2.0


@dataclass(frozen=True)
class Contrasts:
    """The strengths of a graph's leading contrasts, and the threshold that noise would reach."""

    rule: str
    scores: tuple[float, ...]  # falling
    threshold: float
    balanced_triangles: bool = False  # Structure that is spread over many weak contrasts.
    is_endless: bool = False  # They go on to ever smaller patches, so their count says nothing.

    @property
    def count(self) -> int:
        return sum(score > self.threshold for score in self.scores)

    @property
    def groups(self) -> int:
        """The least number of groups, given that k groups differ in k - 1 ways."""
        return max(self.count, self.has_structure) + 1

    @property
    def has_structure(self) -> bool:
        return self.count > 0 or self.balanced_triangles


def fluctuation(n: int) -> float:
    """Return the share by which the largest of n eigenvalues of noise may pass its edge."""
    return _FLUCTUATION * n ** (-2 / 3)


def bulk_edge(mean: float, variance: float, lopsidedness: float, size: int, n: int) -> float:
    """Return the most that `size` eigenvalues of noise would reach, in a matrix of n rows.

    That is mean + 2√m₂ + m₃/m₂ in their own moments, where `lopsidedness` is m₃/m₂^(3/2) or more.
    It is exact for independent weights (Wigner's law) and for correlations (Marchenko-Pastur).
    """
    reach = variance**0.5 * (2 + lopsidedness) * (1 + fluctuation(n) + 8 / size**2)
    # Strong clusters push the bulk below zero, but a contrast near zero holds no nodes together.
    return max(mean + reach, 0.8 * reach)
