"""For a graph that is no block model: cut the embedding at each k, and judge the cuts.

A cut's merit is its signed modularity, which favours few clusters, times its clarity, which favours
many. Clarity is the silhouette for similarities, and otherwise what the cut tells of the signs.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from torchsponge.cluster.assign.centres import silhouette
from torchsponge.cluster.choose_k.candidates import Candidate, communities
from torchsponge.cluster.choose_k.evidence import KEvidence, other_scales
from torchsponge.cluster.choose_k.measures import Measures
from torchsponge.cluster.draft import Draft
from torchsponge.cluster.embed import embedding_of, solve
from torchsponge.cluster.graphs import Graphs
from torchsponge.cluster.recipe import Recipe
from torchsponge.cluster.structure.contrasts import Contrasts
from torchsponge.linalg.solve import Eigenpairs
from torchsponge.spectral.stages import EXTRA_VECTORS
from torchsponge.support.progress import report

# Chosen on labelled graphs, as is the square of modularity below.
_SILHOUETTE_POWER = 4
_AS_GOOD = 0.97
# The search for communities is judged by its own objective, so it must win by this factor.
_HANDICAP = 1.3
# Beyond this k, the cuts that are tried lie this share apart.
_EACH_UP_TO, _STEP = 24, 0.1


def best_cut(
    graphs: Graphs,
    recipe: Recipe,
    measures: Measures,
    contrasts: Contrasts,
    evidence: KEvidence,
    max_k: int,
) -> tuple[Candidate, KEvidence]:
    pairs, cuts = _cuts(graphs, recipe, contrasts, max_k)
    clarity = _silhouettes(graphs, recipe, pairs, cuts) if graphs.holds_similarities else {}

    def merit(candidate: Candidate, errors: float = 0.0) -> float:
        modularity = max(measures.modularity(candidate.labels), 0.0)
        if graphs.holds_similarities:
            mean, error = clarity[candidate.k]
            return modularity * max(mean - errors * error, 0.0) ** _SILHOUETTE_POWER
        # The fuller the graph, the more the likelihood itself favours few clusters.
        power = 2 * max(1 - graphs.fill**2, 0)
        return modularity**power * measures.likelihood(candidate.labels)

    merits = {k: merit(each) for k, each in cuts.items()}
    silhouettes = {k: mean for k, (mean, _) in clarity.items()}
    first = max(merits, key=lambda k: (merits[k], silhouettes.get(k, 0)))
    if not graphs.holds_similarities:
        rival, its_evidence = communities(graphs, recipe.seed)
        if merit(rival) > _HANDICAP * merits[first]:
            return rival, its_evidence
    # Of those about as good as the best, the counted one wins, or else the smallest.
    bar = min(merit(cuts[first], errors=1), _AS_GOOD * merits[first])
    close = [k for k in merits if merits[k] >= bar > 0] or [first]
    best = cuts[close[0]]
    # One odd weight is a contrast too, but all that it parts from the rest is a single node.
    if contrasts.groups in close and cuts[contrasts.groups].labels.bincount().min() > 1:
        best = cuts[contrasts.groups]
    return best, replace(
        evidence,
        silhouettes=_by_k(silhouettes),
        merits=_by_k({k: value / (merits[first] or 1) for k, value in merits.items()}),
        alternatives=other_scales(contrasts, best.k, merits, silhouettes),
    )


def _cuts(
    graphs: Graphs, recipe: Recipe, contrasts: Contrasts, max_k: int
) -> tuple[Eigenpairs, dict[int, Candidate]]:
    # Clusters far beyond the contrasts that stand out would be cut from noise.
    largest = max(2, min(max_k, graphs.given.size // 2, max(2 * contrasts.count, 4) + 1))
    counted = min(contrasts.groups, largest)
    pairs = solve(graphs, recipe, counted)
    if pairs.vectors.shape[2] > counted + EXTRA_VECTORS:  # None was left out as noise.
        pairs = solve(graphs, recipe, largest)
    largest = max(min(largest, pairs.vectors.shape[2] + 1), 2)
    cuts = {}
    for k in sorted({*_tried(largest), min(counted, largest)} - {1}):
        report("choosing k", f"trying {k}")
        cuts[k] = Candidate(Draft(graphs, recipe, k, pairs=pairs).labelling.labels[0], k)
    return pairs, cuts


def _tried(largest: int) -> Iterator[int]:
    k = 2
    while k < largest:
        yield k
        k += 1 if k < _EACH_UP_TO else round(_STEP * k)
    yield largest


def _by_k(scores: dict[int, float]) -> tuple[float, ...]:
    """For k = 2, 3 and so on, with NaN where no cut was tried."""
    return tuple(scores.get(k, math.nan) for k in range(2, max(scores, default=1) + 1))


def _silhouettes(
    graphs: Graphs, recipe: Recipe, pairs: Eigenpairs, cuts: dict[int, Candidate]
) -> dict[int, list[float]]:
    """Each with its standard error, all in one space: ten vectors, or all that are strong."""
    gaps = 1 - pairs.solution.values[0]
    width = max(10, int((gaps[:-1] > gaps[min(1, len(gaps) - 1)] / 3).sum()))
    space = embedding_of(pairs, graphs, replace(recipe, dim=width), 2)
    return {
        k: [*map(float, silhouette(space.points, space.mass, each.labels[None], k))]
        for k, each in cuts.items()
    }
