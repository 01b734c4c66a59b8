"""Choose k in two steps: is there any structure, and which k shows it best?"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from torchsponge.cluster import policy
from torchsponge.cluster.block_count import block_contrasts
from torchsponge.cluster.noise import Contrasts, edge_contrasts
from torchsponge.cluster.options import SEARCHES
from torchsponge.cluster.prepared import PreparedGraphs
from torchsponge.cluster.similarity import silhouette
from torchsponge.diagnostics import warn
from torchsponge.progress import report

_ALTERNATIVES = 3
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


def choose_k(graph: PreparedGraphs, least: int = 0) -> tuple[int, KEvidence]:
    """For a single graph, and no less than `least`.

    If the evidence's rule names a search, the choice is left to that, and k is where it starts.
    """
    k, evidence = _choose(graph)
    if graph.options.bystanders:
        # A network has as many camps as one cares to find, each less opposed than the last.
        return (
            (2, KEvidence("polarity", (), 0.0))
            if evidence.rule in SEARCHES
            else (max(k, 2), evidence)
        )
    if least > k:
        return least, replace(evidence, at_least=least)
    return k, evidence


def _choose(graph: PreparedGraphs) -> tuple[int, KEvidence]:
    options = graph.options
    if options.is_published:
        return counted_k(graph)
    max_k = options.max_k or graph.matrix.size
    start = min(policy.SEARCH_START, max_k, graph.matrix.size)
    if options.search:
        return start, KEvidence(options.search, (), 0.0)
    depth = max(max_k, policy.LEAST_DEPTH) if options.max_k else policy.first_depth(graph.facts[0])
    contrasts = find_contrasts(graph, depth)
    if max_k == 1 or not contrasts.has_structure:
        return _counted(contrasts, max_k)
    k = min(contrasts.count + 1, max_k)
    is_block_model = bool(contrasts.count) and _is_block_model(graph, k)
    if not is_block_model and options.refine == "auto" and _is_network(graph):
        return max(k, 2), KEvidence("modularity", (), 0.0)
    if options.max_k is None and contrasts.count >= depth:
        contrasts = _all_contrasts(graph, partial(find_contrasts, graph), 2 * depth)
        is_block_model = _is_block_model(graph, min(contrasts.count + 1, max_k))
    return (
        _counted(contrasts, max_k) if is_block_model else _best_separated(graph, contrasts, max_k)
    )


def counted_k(graph: PreparedGraphs) -> tuple[int, KEvidence]:
    max_k = graph.options.max_k
    count = partial(block_contrasts, graph.matrix.detach(), options=graph.options.spectral)
    contrasts = (
        count(max_k) if max_k else _all_contrasts(graph, count, policy.first_depth(graph.facts[0]))
    )
    return _counted(contrasts, max_k or graph.matrix.size)


def _all_contrasts(
    graph: PreparedGraphs, count: Callable[[int], Contrasts], depth: int
) -> Contrasts:
    """Look ever deeper, until a contrast is no stronger than noise."""
    while depth <= (contrasts := count(depth)).count and depth < graph.matrix.size:
        depth *= 2
    return contrasts


def find_contrasts(graph: PreparedGraphs, depth: int) -> Contrasts:
    """The test for structure, on up to `depth` contrasts."""
    facts, results = graph.facts[0], []
    for rule in policy.noise_tests(facts):
        if rule == "block_count":
            results.append(block_contrasts(graph.significant, depth, graph.options.spectral))
        else:
            sample = graph.matrix.sample(2**14)[0].abs()
            sample = sample[sample > facts.negligible]
            distinct = 2 * len(sample.unique()) / max(len(sample), 1)
            correlated = policy.may_be_correlations(facts, distinct)
            results.append(edge_contrasts(graph.matrix, depth, correlated))
        if results[-1].has_structure:
            return results[-1]
    return results[0]


def _is_network(graph: PreparedGraphs) -> bool:
    # Asked first, because counting the degrees would copy a dense matrix.
    if not policy.may_be_network(graph.facts[0]):
        return False
    degrees = graph.significant.counts.double()
    return policy.has_hubs(float(degrees.square().mean() / degrees.mean() ** 2))


def _is_block_model(graph: PreparedGraphs, k: int) -> bool:
    if policy.holds_similarities(graph.facts[0]):
        return False
    if not graph.options.is_automatic:
        return True
    # After a misfit, ask again: it may have been k-means that failed, on very unequal clusters.
    embedded = graph.embed(k)[-1][1]
    return not (embedded.plan.gap_weighted and graph.misfits(embedded.labelling.labels, k))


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
    graph: PreparedGraphs, contrasts: Contrasts, max_k: int
) -> tuple[int, KEvidence]:
    """Cluster at each k, and judge all the results in one embedding."""
    largest = policy.largest_k(graph.facts[0], contrasts.count, max_k)
    pairs = graph.solve_wide(largest, required=min(contrasts.count, largest - 1))
    largest = max(min(largest, pairs.vectors.shape[2] + 1), 2)
    values, neutral = graph.levels(pairs)
    judge = graph.cloud(pairs, 2, policy.judging_width((neutral - values)[0].tolist()))
    scores, errors = {}, {}
    for k in range(2, largest + 1):
        report("choosing k", f"{k} of {largest}")
        scores[k], errors[k] = map(float, silhouette(judge, graph.agglomerated(k)[0], k))
    best = policy.best_k(scores, errors, contrasts.count)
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
