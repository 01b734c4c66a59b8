"""`k="auto"`: make a few candidates, and judge between them.

If the graph is a block model, that model says how many clusters it can tell apart. Otherwise the
embedding is cut at each k, and the cut with the best product of modularity and clarity wins.
"""

from dataclasses import replace
from functools import partial

from torch import Tensor

from torchsponge.cluster.assign.centres import silhouette
from torchsponge.cluster.choose_k.candidates import (
    Candidate,
    cut,
    fitted,
    for_choosing,
    is_block_model,
    is_fragmented,
    searched,
)
from torchsponge.cluster.choose_k.evidence import KEvidence, other_scales, search_evidence
from torchsponge.cluster.choose_k.judge import Measures
from torchsponge.cluster.embed import EXTRA_VECTORS, embedding_of, solve
from torchsponge.cluster.finish.search.run import parted
from torchsponge.cluster.graphs import Graphs
from torchsponge.cluster.recipe import SEARCHES, Recipe
from torchsponge.cluster.structure import all_contrasts, find_contrasts
from torchsponge.cluster.structure.contrasts import Contrasts
from torchsponge.diagnostics import warn

# A search that chooses for itself starts from an embedding this wide.
_SEARCH_DIM = 8
# The search for communities is judged by its own objective, so it must win by this factor.
_HANDICAP = 1.3
_AS_GOOD = 0.97
_HUBS = 1.5
_RAISE = "Raise max_k, or lift the limit with max_k=None."


def choose_k(graphs: Graphs, recipe: Recipe, least: int = 0) -> tuple[Recipe, KEvidence | None]:
    """The recipe for a single graph with k filled in, and no less than `least`.

    A search chooses for itself. Then k is only its limit, and there is no evidence yet.
    """
    size = graphs.given.size
    max_k = min(recipe.max_k or size, size)
    if recipe.searches:
        return replace(recipe, k=max(max_k, least), dim=recipe.dim or min(_SEARCH_DIM, size)), None
    if not (recipe.clip and recipe.balance):
        graphs = Graphs.prepare(graphs.given, clip=True, balance=True)
    count = partial(find_contrasts, graphs, for_choosing(recipe).spectral)
    contrasts = count(max_k) if recipe.max_k else all_contrasts(graphs, count)
    evidence = KEvidence(contrasts.rule, contrasts.scores[:max_k], contrasts.threshold)
    if recipe.bystanders:
        k = max(min(contrasts.groups, max_k), 2)
        if k > 2 and _is_network(graphs, recipe, k):
            # A network has as many camps as one cares to find, each less opposed than the last.
            k, evidence = 2, KEvidence("polarity", (), 0.0)
        return replace(recipe, k=k), evidence
    best, evidence = _choose(graphs, for_choosing(recipe), contrasts, evidence, max_k)
    if best.k > max_k or (best.k == recipe.max_k and evidence.merits):
        seen = f"at least {best.k:,} clusters" if best.k > max_k else "no fewer clusters"
        warn(f"max_k={max_k} limited the answer, as the graph shows {seen}. {_RAISE}")
        evidence = replace(evidence, is_limited=True)
    k = min(best.k, max_k)
    if least > k:
        return replace(recipe, k=least), replace(evidence, at_least=least)
    if best.refine in SEARCHES and recipe.judges_fit and best.k <= max_k:
        dim = recipe.dim or min(_SEARCH_DIM, size)
        recipe = replace(recipe, refine=best.refine, judges_fit=False, dim=dim)
    return replace(recipe, k=k), evidence


def after_search(graphs: Graphs, recipe: Recipe, labels: Tensor) -> KEvidence:
    """The evidence for the `labels` [size] of a search that chose their number itself."""
    objective, k = str(recipe.refine), int(labels.max()) + 1
    evidence = search_evidence(graphs.given, objective, labels)
    groups = int(parted(graphs, objective, labels).max()) + 1
    if not (recipe.max_k and recipe.max_k < graphs.given.size and groups >= recipe.max_k):
        return evidence
    found = f"holds {groups:,} separate groups" if groups > k else "has that many"
    warn(f"max_k={recipe.max_k} limited the search, whose answer {found}. {_RAISE}")
    return replace(evidence, is_limited=True)


def _is_network(graphs: Graphs, recipe: Recipe, k: int) -> bool:
    """Whether the graph has hubs, and is no block model."""
    degrees = graphs.given.counts.double()
    has_hubs = degrees.square().mean() > _HUBS * degrees.mean() ** 2
    return bool(has_hubs) and not is_block_model(graphs, cut(graphs, for_choosing(recipe), k)[0])


def _holds_similarities(graphs: Graphs) -> bool:
    """Whether it is the magnitudes that tell, and not which pairs are joined by which sign."""
    return graphs.is_full and graphs.graded[0]


def _choose(
    graphs: Graphs, recipe: Recipe, contrasts: Contrasts, evidence: KEvidence, max_k: int
) -> tuple[Candidate, KEvidence]:
    """The best candidate, whose k may exceed `max_k`."""
    measures = Measures(graphs)
    best = Candidate(graphs.given.counts[0] * 0, 1)
    # Chance alone makes correlations look like clusters, so for them the test has the last word.
    if not contrasts.has_structure and _holds_similarities(graphs):
        return best, evidence

    fit = fitted(graphs, recipe, measures, min(contrasts.groups, max_k), max_k)
    if fit and fit.k > 1:
        if contrasts.has_structure or fit.is_informed or measures.saving(fit.labels) > 0:
            coarser = other_scales(contrasts, min(fit.k, max_k))
            fit = replace(fit, k=max(fit.k, contrasts.groups))
            best, evidence = fit, replace(evidence, alternatives=coarser, fitted=fit.k)
    elif contrasts.has_structure:
        best, evidence = _best_cut(graphs, recipe, measures, contrasts, evidence, max_k)

    # Many small groups show in no contrast. They leave large clusters hostile inside, or in pieces.
    is_friendly = best.k > 1 and measures.are_friendly(best.labels)
    if not is_friendly or (best is fit and is_fragmented(graphs, best)):
        small = searched(graphs, "violations", recipe.seed)
        to_beat = max(measures.saving(best.labels), 0) if is_friendly else 0
        is_finer = small.k > best.k and measures.are_friendly(small.labels)
        if is_finer and measures.saving(small.labels) > to_beat:
            return small, search_evidence(graphs.clipped, "violations", small.labels)
    return best, evidence


def _best_cut(
    graphs: Graphs,
    recipe: Recipe,
    measures: Measures,
    contrasts: Contrasts,
    evidence: KEvidence,
    max_k: int,
) -> tuple[Candidate, KEvidence]:
    # Clusters far beyond the contrasts that stand out would be cut from noise.
    largest = max(2, min(max_k, graphs.given.size // 2, max(2 * contrasts.count, 4) + 1))
    solved_for = min(contrasts.groups, largest)
    pairs = solve(graphs, recipe, solved_for)
    if pairs.vectors.shape[2] > solved_for + EXTRA_VECTORS:  # None was left out as noise.
        pairs = solve(graphs, recipe, solved_for := largest)
    largest = max(min(largest, pairs.vectors.shape[2] + 1), 2)
    # Silhouettes are taken in ten vectors, or all that are about as strong as any.
    gaps = 1 - pairs.solution.values[0]
    width = max(10, int((gaps[:-1] > gaps[min(1, len(gaps) - 1)] / 3).sum()))
    space = embedding_of(pairs, graphs, replace(recipe, dim=width), 2)
    is_full = _holds_similarities(graphs)

    cuts = {k: Candidate(cut(graphs, recipe, k, solved_for)[0], k) for k in range(2, largest + 1)}
    silhouettes, errors = {}, {}
    for k, each in cuts.items() if is_full else ():
        found = silhouette(space.points, space.mass, each.labels[None], k)
        silhouettes[k], errors[k] = map(float, found)

    def merit(candidate: Candidate, doubt: float = 0.0) -> float:
        modularity = max(measures.modularity(candidate.labels), 0.0)
        if is_full:
            return modularity * max(silhouettes[candidate.k] - doubt, 0.0) ** 4
        # Modularity favours few clusters, and the more so the fuller the graph.
        return modularity ** (2 * max(1 - graphs.fill**2, 0)) * measures.likelihood(
            candidate.labels
        )

    merits = {k: merit(each) for k, each in cuts.items()}
    first = max(merits, key=lambda k: (merits[k], silhouettes.get(k, 0)))
    # Of those about as good as the best, the counted one wins, or else the smallest.
    bar = min(merit(cuts[first], errors.get(first, 0.0)), _AS_GOOD * merits[first])
    close = [k for k in merits if merits[k] >= bar > 0] or [first]
    best, top = cuts[contrasts.groups if contrasts.groups in close else close[0]], merits[first]
    evidence = replace(
        evidence,
        silhouettes=tuple(silhouettes.values()),
        merits=tuple(value / (top or 1) for value in merits.values()),
        alternatives=other_scales(contrasts, best.k, merits, silhouettes),
    )
    if not is_full:
        rival = searched(graphs, "modularity", recipe.seed)
        if merit(rival) > _HANDICAP * top:
            evidence = search_evidence(graphs.clipped, "modularity", rival.labels)
            best = replace(rival, k=evidence.num_contrasts + 1)
    return best, evidence
