"""The evidence behind the k that `k="auto"` chose, as a result holds it."""

from dataclasses import dataclass

# Two values of k are different scales if one is this many times the other.
_OTHER_SCALE = 1.5


_SEARCH_REASONS = {
    "modularity": "the search for communities chose it",
    "violations": "the search for the fewest conflicts chose it",
    "contraction": "merging friendly neighbours left so many groups",
    "polarity": "in a network, two camps are the most opposed; give k to look for more",
}


@dataclass(frozen=True, eq=False)
class KEvidence:
    """Why `k="auto"` chose its k.

    Attributes:
        rule: The test for structure: `"bethe_hessian"` for a sparse graph, else `"noise_edge"`.
            Or what a search went by: `"modularity"`, `"violations"` or `"polarity"`. Or
            `"contraction"`, whose evidence is like a search's.
        scores: The signal in each leading eigenvector, in falling order. After a search, what the
            second cluster, the third and so on add to its objective.
        threshold: What noise alone would reach; after a search, what a tiny cluster adds at most.
        silhouettes: For k = 2, 3 and so on, from -1 to 1, if they had a part in the choice.
        alternatives: Up to three other good values of k. Another scale of structure comes first.
        at_least: The number of known groups, if that raised k. Otherwise 0.
        fitted: The number of clusters that a block model told apart, if that chose. Otherwise 0.
        merits: The scores of the cuts into k = 2, 3 and so on, as shares of the best, if any were
            made. Beyond 24 not every k is tried, and the others have NaN, as in `silhouettes`.
        is_limited: Whether `max_k` cut the answer short.
        dissolved: With `unassigned=True`, how many further clusters were no more than chance.
        num_groups: How many groups there are, if `max_k` hides some and they were counted; else 0.
        preferred: The k that would have been chosen, if `min_k` ruled it out. Otherwise 0.
        adjusted: How many clusters the constraints then added, or, if negative, `min_size` removed.
        as_good: The share of the best of the `merits` from which a k counted as about as good.
    """

    rule: str
    scores: tuple[float, ...]
    threshold: float
    silhouettes: tuple[float, ...] = ()
    alternatives: tuple[int, ...] = ()
    at_least: int = 0
    fitted: int = 0
    merits: tuple[float, ...] = ()
    is_limited: bool = False
    dissolved: int = 0
    num_groups: int = 0
    preferred: int = 0
    adjusted: int = 0
    as_good: float = 0.0

    @property
    def num_contrasts(self) -> int:
        return sum(score > self.threshold for score in self.scores)

    def __str__(self) -> str:
        if self.adjusted > 0:
            return f"the constraints need {self.adjusted:,} more than the graph shows"
        if self.adjusted:
            return f"the graph showed {-self.adjusted:,} more, whose nodes joined others"
        if self.preferred:
            return f"that is the best that min_k allows, and without it k would be {self.preferred}"
        if self.dissolved:
            return f"the graph suggested {self.dissolved} more, but chance explains those"
        if self.at_least:
            return f"{self.at_least} groups are known, and the graph shows no more"
        if self.num_groups:
            return f"that is the most that was allowed, and the graph holds {self.num_groups:,}"
        if self.is_limited:
            return "that is the most that was allowed, and the graph may well hold more"
        if self.rule in _SEARCH_REASONS:
            return _SEARCH_REASONS[self.rule]
        if self.fitted:
            return f"a block model, offered more, could tell {self.fitted} groups apart"
        scores = self.merits or self.silhouettes
        if scores:
            return f"no number from 2 to {len(scores) + 1} separates the nodes clearly better"
        if self.num_contrasts:
            count = self.num_contrasts + 1
            return f"{count} groups differ from each other by more than noise would explain"
        return "no structure was found beyond what noise would give"


def is_other_scale(k: int, other: int) -> bool:
    """Tell whether two values of k lie so far apart that they are different scales."""
    return max(k, other) >= _OTHER_SCALE * min(k, other)
