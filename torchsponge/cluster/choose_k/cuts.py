"""For a graph that is no block model: cut the embedding at each k, and judge the cuts.

A cut's merit is its signed modularity, which favours few clusters, times its clarity, which favours
many. Clarity is the silhouette for similarities, and otherwise what the cut tells of the signs.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

from torchsponge.algorithms.block_model import Measures
from torchsponge.algorithms.points import silhouette
from torchsponge.cluster.choose_k.candidate import Candidate, communities
from torchsponge.cluster.choose_k.evidence import other_scales
from torchsponge.cluster.first_labels import assign, embed
from torchsponge.cluster.graphs import Graphs, Problem
from torchsponge.cluster.recipe import Route
from torchsponge.results import KEvidence
from torchsponge.spectral import EXTRA_VECTORS, Embedding, embedding_of
from torchsponge.spectral.rank import Contrasts
from torchsponge.support.progress import report

# Chosen on labelled graphs, as is the square of modularity below.
_SILHOUETTE_POWER = 4
# Scores are noisy, so a cut with this share of the best score counts as equally good.
_AS_GOOD = 0.97
# The search for communities is judged by its own objective, so it must win by this factor.
_HANDICAP = 1.3
# Beyond this k, the cuts that are tried lie this share apart.
_EACH_UP_TO, _STEP = 24, 0.1


def best_cut(
    graphs: Graphs,
    route: Route,
    measures: Measures,
    contrasts: Contrasts,
    evidence: KEvidence,
    max_k: int,
    min_k: int = 2,
) -> tuple[Candidate, KEvidence]:
    """Return the best cut into `min_k` to `max_k` clusters, or the communities if far better."""
    cuts = _Cuts(graphs, route, measures, contrasts, min_k, max_k)
    first, merits = cuts.best(), cuts.merits
    if not graphs.holds_similarities:
        rival, its_evidence = communities(graphs, route.asked.seed)
        if (min_k == 2 or rival.k >= min_k) and cuts.merit(rival) > _HANDICAP * merits[first]:
            return rival, its_evidence
    # Of those about as good as the best, the counted one wins, or else the smallest.
    bar = min(cuts.merit(cuts.made[first], errors=1), _AS_GOOD * merits[first])
    close = sorted(k for k in merits if merits[k] >= bar > 0) or [first]
    best = cuts.made[close[0]]
    # One odd weight is a contrast too, but all that it parts from the rest is a single node.
    if contrasts.groups in close and cuts.made[contrasts.groups].labels.bincount().min() > 1:
        best = cuts.made[contrasts.groups]
    return best, replace(
        evidence,
        silhouettes=_by_k(cuts.silhouettes),
        merits=_by_k({k: value / (merits[first] or 1) for k, value in merits.items()}),
        alternatives=other_scales(contrasts, best.k, merits, cuts.silhouettes),
        as_good=bar / (merits[first] or 1),
    )


class _Cuts:
    """The cuts of one embedding: at each small k, and at larger ones in growing steps."""

    def __init__(
        self,
        graphs: Graphs,
        route: Route,
        measures: Measures,
        contrasts: Contrasts,
        min_k: int,
        max_k: int,
    ) -> None:
        self._graphs, self._route, self._measures = graphs, route, measures
        self._problem = Problem.of(graphs, route.asked.seed)
        # Clusters far beyond the contrasts that stand out would be cut from noise.
        # But a user who asks for more knows of a finer scale, which a coarse one can hide.
        plausible = max(2 * contrasts.count, 4 * (min_k - 1)) + 1
        largest = max(min_k, min(max_k, graphs.given.size // 2, plausible))
        counted = min(max(contrasts.groups, min_k), largest)
        self._pairs = embed(self._problem, route, counted).pairs
        if self._pairs.vectors.shape[2] > counted + EXTRA_VECTORS:  # None was left out as noise.
            self._pairs = embed(self._problem, route, largest).pairs
        largest = max(min(largest, self._pairs.vectors.shape[2] + 1), min_k)
        self.made: dict[int, Candidate] = {}
        self.merits: dict[int, float] = {}
        self.silhouettes: dict[int, float] = {}
        self._add({min_k, *(k for k in (*_first_tries(largest), counted) if min_k < k <= largest)})

    def best(self) -> int:
        """Return the best k, after halving the gaps beside it until there are none."""
        while True:
            best = max(self.merits, key=lambda k: (self.merits[k], self.silhouettes.get(k, 0)))
            below = max((k for k in self.made if k < best), default=best)
            above = min((k for k in self.made if k > best), default=best)
            untried = {(below + best) // 2, (best + above) // 2} - self.made.keys()
            if not untried:
                return best
            self._add(untried)

    def merit(self, candidate: Candidate, errors: float = 0.0) -> float:
        """Score a candidate, less so many standard `errors` of its silhouette."""
        modularity = max(self._measures.modularity(candidate.labels), 0.0)
        if self._graphs.holds_similarities:
            mean, error = self._silhouette(candidate)
            return modularity * max(mean - errors * error, 0.0) ** _SILHOUETTE_POWER
        # The fuller the graph, the more the likelihood itself favours few clusters.
        power = 2 * max(1 - self._graphs.fill**2, 0)
        return modularity**power * self._measures.likelihood(candidate.labels)

    def _add(self, ks: set[int]) -> None:
        for k in sorted(ks):
            report("choosing k", f"trying {k}")
            embedding = embedding_of(self._pairs, self._graphs, self._route.spectral, k, None)
            labels = assign(self._problem, self._route, embedding).labels[0]
            self.made[k] = Candidate(labels, k)
            self.merits[k] = self.merit(self.made[k])
            if self._graphs.holds_similarities:
                self.silhouettes[k] = self._silhouette(self.made[k])[0]

    def _silhouette(self, cut: Candidate) -> tuple[float, float]:
        mean, error = silhouette(self._space.points, self._space.mass, cut.labels[None], cut.k)
        return float(mean), float(error)

    @cached_property
    def _space(self) -> Embedding:
        """The one embedding for all silhouettes, of ten vectors or all that are strong."""
        gaps = 1 - self._pairs.solution.values[0]
        width = max(10, int((gaps[:-1] > gaps[min(1, len(gaps) - 1)] / 3).sum()))
        return embedding_of(self._pairs, self._graphs, self._route.spectral, 2, width)


def _first_tries(largest: int) -> Iterator[int]:
    k = 2
    while k < largest:
        yield k
        k += 1 if k < _EACH_UP_TO else round(_STEP * k)
    yield largest


def _by_k(scores: dict[int, float]) -> tuple[float, ...]:
    """List the scores for k = 2, 3 and so on, with NaN where no cut was tried."""
    return tuple(scores.get(k, math.nan) for k in range(2, max(scores, default=1) + 1))
