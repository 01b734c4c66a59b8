"""The selector: every choice between two ways of working that goes by a graph's size."""

from dataclasses import dataclass

from torchsponge.linalg.solve import SMALL
from torchsponge.spectral.weights import MANY_EDGES

# Beyond so many clusters, each further eigenvector costs more than it tells.
MANY_CLUSTERS = 100


@dataclass(frozen=True)
class Shortcuts:
    """For a single graph, or for the first of a stack, which takes none of them."""

    nodes: int
    edges: float

    @property
    def is_large(self) -> bool:
        return self.edges > MANY_EDGES

    def embeds_slowly(self, k: int | None) -> bool:
        """Whether to ask the contraction first, since k is large or may turn out so."""
        return self.nodes > SMALL and (k is None or k > MANY_CLUSTERS)

    def can_embed(self, k: int) -> bool:
        return k < 1000 and k <= self.nodes

    @property
    def contraction_sample(self) -> int | None:
        """On how many of a dense graph's nodes the contraction must win first, unless on all."""
        return SMALL if self.nodes > 1000 else None

    @property
    def may_hold_a_giant(self) -> bool:
        """Whether a group can be so large that its noise outweighs a tiny one."""
        return self.nodes > SMALL

    @property
    def searches_slowly(self) -> bool:
        """Whether annealing would take seconds."""
        return self.nodes >= 10_000

    def landmarks(self, k: int) -> int | None:
        """How many nodes Ward's rule merges, unless all. Its time goes by their square."""
        count = max(600, min(20 * k, 1000 + 5 * k, 4000), 2 * k)
        return count if self.nodes > max(count, 1000) else None

    def tries_cheap_fit(self, k: int) -> bool:
        """Whether a block model of k clusters takes enough work for a cheap attempt to pay."""
        return self.nodes > SMALL and self.edges * k > 2 * MANY_EDGES

    def sends_messages(self, entries: float, k: int, is_one_sign: bool) -> bool:
        """Whether so many entries get belief propagation, which keeps k numbers for each.

        The cheaper mean field needs many edges at each node. On a few strong ones it never settles.
        """
        if self.nodes <= SMALL:
            return True
        degree = 10 if is_one_sign else 40
        return 0 < entries <= degree * self.nodes and entries * k <= 2**27  # 512 MiB

    def annealing(self, objective: str) -> tuple[int, int]:
        """A search's rounds, and the sweeps in each. Conflicts gain most from them."""
        if not self.is_large:
            return 6, min(25 + self.nodes // 4, 100)
        if objective == "violations":
            return 2, 25
        return 0, 0

    @property
    def counts_roughly(self) -> bool:
        """Whether faint contrasts, which converge slowly, are sought only if there is no other."""
        return self.is_large

    @property
    def trusts_clear_count(self) -> bool:
        """Whether `k="auto"` stops at the counted clusters, if their fit leaves no doubt."""
        return self.is_large

    @property
    def exact_spectrum_nodes(self) -> int:
        """Up to so many, all of a dense graph's eigenvalues are computed; else a sample's."""
        return 1000

    @property
    def affords_dense_search(self) -> bool:
        """Whether `k="auto"` looks for faint structure in all of a dense graph straight away."""
        return self.nodes <= 5000
