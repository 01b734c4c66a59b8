"""Choose k in two steps: is there any structure, and which k shows it best?"""

from dataclasses import dataclass, replace
from functools import partial

from torch import Tensor

from torchsponge.cluster.assign import assign
from torchsponge.cluster.assign.centres import silhouette
from torchsponge.cluster.embed import embedding_of, solve
from torchsponge.cluster.finish.block_model.judge import dispersion
from torchsponge.cluster.finish.search.multilevel import Search
from torchsponge.cluster.finish.search.run import parted
from torchsponge.cluster.graphs import Graphs
from torchsponge.cluster.recipe import Recipe
from torchsponge.cluster.structure import all_contrasts, find_contrasts
from torchsponge.cluster.structure.block_count import block_contrasts
from torchsponge.cluster.structure.contrasts import Contrasts
from torchsponge.diagnostics import warn
from torchsponge.progress import report

_ALTERNATIVES = 3
_SEARCH_DIM, _SCORES_KEPT = 8, 30
# There is a coarser level where the next contrast is at least this much weaker.
_LEVEL_DROP = 0.25
_SEARCH_REASONS = {
    "modularity": "the search for communities chose it",
    "violations": "the search for the fewest conflicts chose it",
    "polarity": "in a network, two camps are the most opposed; give k to look for more",
}


@dataclass(frozen=True, eq=False)
class KEvidence:
    """Why `k="auto"` chose its k.

    Attributes:
        rule: The test for structure: `"bethe_hessian"` for a sparse graph, else `"noise_edge"`.
            Or what a search went by: `"modularity"`, `"violations"` or `"polarity"`.
        scores: The strongest contrasts between nodes, in falling order. After a search, what the
            second cluster, the third and so on add to its objective.
        threshold: What noise alone would reach; after a search, what counts as a crumb. On a block
            model, k is one more than the scores above it.
        silhouettes: On other graphs, the score of k = 2, 3 and so on, from -1 to 1. The chosen
            k is within a standard error of the best.
        alternatives: Up to three other good values of k, best first.
        at_least: The number of known groups, if that raised k. Otherwise 0.
    """

    rule: str
    scores: tuple[float, ...]
    threshold: float
    silhouettes: tuple[float, ...] = ()
    alternatives: tuple[int, ...] = ()
    at_least: int = 0

    @property
    def num_contrasts(self) -> int:
        return sum(score > self.threshold for score in self.scores)

    def __str__(self) -> str:
        if self.at_least:
            return f"{self.at_least} groups are known, and the graph shows no more"
        if self.rule in _SEARCH_REASONS:
            return _SEARCH_REASONS[self.rule]
        if self.silhouettes:
            return (
                f"no number from 2 to {len(self.silhouettes) + 1} separates the nodes clearly "
                f"better (best score {max(self.silhouettes):.2f}, where 1 is perfect)"
            )
        if found := self.num_contrasts:
            return f"{found + 1} groups differ from each other by more than noise would explain"
        return "no structure was found beyond what noise would give"


def choose_k(graphs: Graphs, recipe: Recipe, least: int = 0) -> tuple[Recipe, KEvidence | None]:
    """The recipe for a single graph with k filled in, and no less than `least`.

    A search chooses for itself. Then k is only its limit, and there is no evidence yet.
    """
    size = graphs.given.size
    max_k = min(recipe.max_k or size, size)
    if recipe.searches:
        dim = recipe.dim or min(_SEARCH_DIM, size)
        return replace(recipe, k=max(max_k, least), dim=dim), None
    if recipe.literal:
        k, evidence = counted_k(graphs, recipe)
    else:
        count = partial(find_contrasts, graphs, recipe.spectral)
        contrasts = count(max_k) if recipe.max_k else all_contrasts(graphs, count)
        k = min(contrasts.count + 1, max_k)
        if max_k == 1 or not contrasts.has_structure or _is_block_model(graphs, recipe, k):
            k, evidence = _counted(contrasts, recipe.max_k or size)
        elif recipe.judges_fit and _is_network(graphs):
            if recipe.bystanders:
                # A network has as many camps as one cares to find, each less opposed than the last.
                return replace(recipe, k=2), KEvidence("polarity", (), 0.0)
            search = Search(graphs.given, "modularity", recipe.seed)
            evidence = _contributions("modularity", search, search.from_scratch())
            k = max(min(evidence.num_contrasts + 1, max_k), least)
            return replace(recipe, k=k, refine="modularity", judges_fit=False), evidence
        else:
            k, evidence = _best_separated(graphs, recipe, contrasts, max_k)
    if least > k:
        k, evidence = least, replace(evidence, at_least=least)
    return replace(recipe, k=max(k, 2) if recipe.bystanders else k), evidence


def search_evidence(graphs: Graphs, recipe: Recipe, labels: Tensor) -> tuple[int, KEvidence]:
    """The number of clusters in the `labels` [size] of a search that chose it."""
    objective, k = str(recipe.refine), int(labels.max()) + 1
    groups = int(parted(graphs, objective, labels).max()) + 1
    if recipe.max_k and recipe.max_k < graphs.given.size and groups >= recipe.max_k:
        found = f"holds {groups:,} separate groups" if groups > k else "has that many"
        warn(
            f"max_k={recipe.max_k} limited the search, whose answer {found}. Raise max_k, or lift "
            "the limit with max_k=None."
        )
    return k, _contributions(objective, Search(graphs.given, objective, recipe.seed), labels)


def _contributions(objective: str, search: Search, labels: Tensor) -> KEvidence:
    shares = search.contributions(labels)
    gains = shares.clamp_min(0)
    # A cluster that adds less to the objective is a crumb: a twentieth of a typical one.
    crumb = float((gains.square().sum() / (20 * gains.sum())).nan_to_num(0))
    return KEvidence(objective, tuple(shares[1:_SCORES_KEPT].tolist()), crumb)


def counted_k(graphs: Graphs, recipe: Recipe) -> tuple[int, KEvidence]:
    count = partial(block_contrasts, graphs.given, options=recipe.spectral)
    contrasts = count(recipe.max_k) if recipe.max_k else all_contrasts(graphs, count)
    return _counted(contrasts, recipe.max_k or graphs.given.size)


def _is_network(graphs: Graphs) -> bool:
    if graphs.fill >= 0.1:
        return False
    degrees = graphs.significant.counts.double()
    return bool(degrees.square().mean() > 1.5 * degrees.mean() ** 2)


def _is_block_model(graphs: Graphs, recipe: Recipe, k: int) -> bool:
    if k == 1 or (graphs.graded[0] and graphs.fill >= 0.4):
        return False
    labels = assign(embedding_of(solve(graphs, recipe, k), graphs, recipe, k), recipe, k).labels
    return bool(dispersion(graphs.clipped, labels, k) < 2)


def _counted(contrasts: Contrasts, max_k: int) -> tuple[int, KEvidence]:
    """k clusters of a block model differ in k - 1 ways."""
    k, scores = min(contrasts.count + 1, max_k), contrasts.scores
    if contrasts.count >= max_k:
        warn(f"The graph shows more than max_k={max_k} clusters, so k is {max_k}. Raise max_k.")
    alternatives = tuple(_coarser_levels(scores, k)[:_ALTERNATIVES])
    return k, KEvidence(contrasts.rule, scores[:max_k], contrasts.threshold, (), alternatives)


def _coarser_levels(scores: tuple[float, ...], k: int) -> list[int]:
    """The values below k after which the contrasts drop sharply, the sharpest first."""
    drops = {coarse: 1 - scores[coarse - 1] / scores[coarse - 2] for coarse in range(2, k)}
    return sorted((c for c in drops if drops[c] >= _LEVEL_DROP), key=lambda c: -drops[c])


def _best_separated(
    graphs: Graphs, recipe: Recipe, contrasts: Contrasts, max_k: int
) -> tuple[int, KEvidence]:
    """Cluster at each k, and judge all the results in one embedding."""
    recipe = replace(
        recipe,
        spectral=replace(recipe.spectral, method="sponge", normalize_rows=True),
        dim=None,
        gap_weighting=True,
        assign_labels="ward",
    )
    # Clusters far beyond the contrasts that stand out would be cut from noise.
    largest = max(2, min(max_k, graphs.given.size // 2, max(2 * contrasts.count, 4) + 1))
    pairs = solve(graphs, recipe, min(contrasts.count + 1, largest), None, largest)
    largest = max(min(largest, pairs.vectors.shape[2] + 1), 2)
    # Silhouettes are taken in ten vectors, or all that are about as strong as any.
    gaps = 1 - pairs.solution.values[0]
    width = max(10, int((gaps[:-1] > gaps[1] / 3).sum()))
    judge = embedding_of(pairs, graphs, replace(recipe, dim=width), 2)
    scores, errors = {}, {}
    for k in range(2, largest + 1):
        report("choosing k", f"{k} of {largest}")
        labels = assign(embedding_of(pairs, graphs, recipe, k), recipe, k).labels
        scores[k], errors[k] = map(float, silhouette(judge.points, judge.mass, labels, k))
    top = max(scores, key=lambda k: scores[k])
    close = [k for k, score in scores.items() if score >= scores[top] - errors[top]]
    best = contrasts.count + 1 if contrasts.count + 1 in close else min(close)
    others = sorted(set(scores) - {best}, key=lambda k: -scores[k])
    if best == max_k <= contrasts.count:
        warn(f"The best k is max_k={max_k} itself, so a larger one may be better. Raise max_k.")
    # Other scales of structure are worth more than the neighbours of the best k.
    good = [k for k in others if scores[k] > scores[best] / 2]
    peaks = [k for k in good if scores[k] >= max(scores.get(k - 1, -1), scores.get(k + 1, -1))]
    coarser = _coarser_levels(contrasts.scores, min(best, contrasts.count + 1))
    chosen = list(dict.fromkeys(coarser[:1] + peaks + good))[:_ALTERNATIVES]
    return best, KEvidence(
        contrasts.rule,
        contrasts.scores[:max_k],
        contrasts.threshold,
        tuple(scores.values()),
        tuple(k for k in others if k in chosen),
    )
