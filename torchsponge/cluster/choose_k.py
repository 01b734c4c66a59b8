"""Choose k in two steps: is there any structure, and which k shows it best?"""

from dataclasses import dataclass

from torchsponge.cluster import policy
from torchsponge.cluster.block_count import block_contrasts
from torchsponge.cluster.noise import Contrasts, edge_contrasts
from torchsponge.cluster.prepared import PreparedGraphs
from torchsponge.cluster.similarity import silhouette
from torchsponge.diagnostics import warn
from torchsponge.progress import report

_ALTERNATIVES = 3
# There is a coarser level where the next contrast is at least this much weaker.
_LEVEL_DROP = 0.25


@dataclass(frozen=True, eq=False)
class KEvidence:
    """Why `k="auto"` chose its k.

    Attributes:
        rule: The test for structure: `"bethe_hessian"` for a sparse graph, else `"noise_edge"`.
        scores: The strongest contrasts between nodes, in falling order.
        threshold: What noise alone would reach. On a block model, k is one more than the scores
            above it.
        silhouettes: On other graphs, the score of k = 2, 3 and so on, from -1 to 1. The chosen
            k is within a standard error of the best.
        alternatives: Up to three other good values of k, best first.
    """

    rule: str
    scores: tuple[float, ...]
    threshold: float
    silhouettes: tuple[float, ...] = ()
    alternatives: tuple[int, ...] = ()

    @property
    def num_contrasts(self) -> int:
        return sum(score > self.threshold for score in self.scores)

    def __str__(self) -> str:
        if self.silhouettes:
            return (
                f"no number from 2 to {len(self.silhouettes) + 1} separates the nodes clearly "
                f"better (best score {max(self.silhouettes):.2f}, where 1 is perfect)"
            )
        if found := self.num_contrasts:
            return f"{found + 1} groups differ from each other by more than noise would explain"
        return "no structure was found beyond what noise would give"


def choose_k(graph: PreparedGraphs) -> tuple[int, KEvidence]:
    """For a single graph."""
    if graph.options.is_published:
        return counted_k(graph)
    max_k, contrasts = graph.options.max_k, _test_for_structure(graph)
    if max_k == 1 or not contrasts.has_structure:
        return _counted(contrasts, max_k)
    if contrasts.count and _is_block_model(graph, min(contrasts.count + 1, max_k)):
        return _counted(contrasts, max_k)
    return _best_separated(graph, contrasts)


def counted_k(graph: PreparedGraphs) -> tuple[int, KEvidence]:
    max_k, spectral = graph.options.max_k, graph.options.spectral
    return _counted(block_contrasts(graph.matrix.detach(), max_k, spectral), max_k)


def _test_for_structure(graph: PreparedGraphs) -> Contrasts:
    depth, results = max(graph.options.max_k, policy.LEAST_DEPTH), []
    facts = graph.facts[0]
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


def _best_separated(graph: PreparedGraphs, contrasts: Contrasts) -> tuple[int, KEvidence]:
    """Cluster at each k, and judge all the results in one embedding."""
    max_k = graph.options.max_k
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
