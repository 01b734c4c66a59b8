"""The rule that chooses between the contraction's groups and the spectral clusters.

The contraction wins if it has about as many groups as are wanted, leaves far less conflict, and
fits the weights no worse. Records and segmentations, on which eigenvectors are known to fail, are
each excused from a part of that.
"""

from dataclasses import dataclass, replace
from functools import cached_property

from torchsponge.algorithms.multicut import Contracted
from torchsponge.algorithms.statistics import Split
from torchsponge.cluster.graphs import MANY_CLUSTERS, Graphs, are_scattered
from torchsponge.results import Verdict

# The contraction aims at little conflict, and the eigenvectors do not. So it needs this lead.
LEAD = 2.5
# It must find this share of the clusters that are wanted.
_ABOUT_K = 0.9
# From this correlation of the positive weights with sharing a group, the groups are cliques.
_CLIQUES = 0.7
# A threshold on graded likeness leaves most negative weights just below zero, so that their mean
# is about one standard deviation. Between real segments it is at least this many.
_CLEAR_BORDERS = 1.25
# On a lattice, under this share of a node's friends are friends of each other.
LATTICE = 0.2
# A call is close if a handicap of this factor, for either side, would reverse it.
_CLOSE = 1.5
_NO_LEAD = "does not leave far less conflict"


@dataclass(frozen=True)
class Contender:
    """The contraction of a single graph, which competes to give the first labels."""

    graphs: Graphs
    contracted: Contracted
    k: int | None  # None leaves it to the graph

    @cached_property
    def groups(self) -> Split:
        """All the groups that the contraction leaves, however many are wanted."""
        return Split(self.contracted.edges, self.contracted.groups)

    @cached_property
    def clusters(self) -> Split:
        """The answer that the contraction would give: its groups, merged into at most k."""
        if self.k is None or self.groups.count <= self.k:
            return self.groups
        return Split(self.contracted.edges, self.contracted.labels(self.k))

    @cached_property
    def finds_records(self) -> bool:
        """Whether the groups are many and small, as those of matched records are.

        They must also be cliques, or more than eigenvectors could show.
        """
        groups = self.groups
        # Single nodes don't count: in a graph of enemies, a few stray friendships make no records.
        joined = int((groups.sizes > 1).sum())
        if not are_many(min(joined, self.k or joined), len(groups.labels)):
            return False
        return are_scattered(groups.sizes) or groups.positive_fit > _CLIQUES

    @cached_property
    def finds_segments(self) -> bool:
        """Whether the groups are enough regions with borders, in a graph of local edges."""
        if not (self.graphs.has_local_signs[0] and self.has_about(self.k or 2)):
            return False
        return self.groups.hostility > _CLEAR_BORDERS or bool(self.graphs.cycles.closure < LATTICE)

    @property
    def unaided(self) -> "Contender":
        """The contender without the known groups, which give it a head start."""
        # Caching `self` would make a cycle, which keeps the graph's memory until a collection.
        return self if self.contracted.known is None else self._without_known

    @cached_property
    def _without_known(self) -> "Contender":
        return replace(self, contracted=replace(self.contracted, known=None))

    def has_about(self, wanted: float) -> bool:
        """Tell whether the signs show so many groups. Known ones stay apart in any graph."""
        return self.unaided.groups.count >= _ABOUT_K * wanted


def verdict_on(contender: Contender, spectral: Split) -> Verdict:
    """Say which of the two starts wins, and whether that is a close call."""
    objection = objection_to(contender, spectral)
    if objection:
        is_close = not objection_to(contender, spectral, handicap=1 / _CLOSE)
    else:
        is_close = bool(objection_to(contender, spectral, handicap=_CLOSE))
    return Verdict(objection, is_close, spectral.labels, contender.groups.labels)


def objection_to(contender: Contender, spectral: Split, handicap: float = 1.0) -> str | None:
    """Say why the contraction loses to the `spectral` clusters, or return None if it wins.

    A `handicap` above 1 asks for more of a lead, and one below 1 eases every condition.
    """
    groups, k, ease = contender.groups, contender.k, min(handicap, 1)
    if spectral.conflict == 0 and contender.clusters.conflict > 0:
        return _NO_LEAD

    if contender.finds_segments:
        # Eigenvectors cut a region into tiles, so neither their number nor their fit counts.
        # Where the signs agree perfectly, it is what merging into k clusters costs that tells.
        conflict = groups.conflict or contender.clusters.conflict
        return None if handicap * conflict <= LEAD * spectral.conflict else _NO_LEAD

    # Records hide no further groups, so a larger k counts nodes without edges.
    if not (contender.finds_records or contender.has_about(ease * (k or spectral.count))):
        return "has too few groups"
    if groups.fit < ease * spectral.fit and not _is_flawless(groups, spectral):
        return "fits the weights less well"
    # With k open a tie will do for records: fewer clusters join strangers at no cost in conflict.
    if contender.finds_records and k is None and groups.conflict <= spectral.conflict:
        return None
    return None if handicap * LEAD * groups.conflict < spectral.conflict else _NO_LEAD


def _is_flawless(split: Split, rival: Split) -> bool:
    """Tell whether it has no conflict, and not merely by being single nodes or one lump."""
    if split.conflict > 0 or split.sizes.median() == 1:
        return False
    one_lump = Split(split.edges, split.labels * 0)
    return one_lump.conflict > rival.conflict


def are_many(count: int, nodes: int) -> bool:
    """Tell whether so many clusters outnumber their members, or the affordable eigenvectors."""
    return count > MANY_CLUSTERS or count**2 >= nodes
