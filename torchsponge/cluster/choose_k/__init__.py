"""The option `k="auto"`: make a few candidates, and judge between them.

If the graph is a block model, that model says how many clusters it can tell apart. Otherwise the
embedding is cut at each k, and the cut with the best product of modularity and clarity wins.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from torch import Tensor

from torchsponge.algorithms.block_model import Measures, is_block_model
from torchsponge.algorithms.multicut import Contracted
from torchsponge.cluster.choose_k.block_model import fitted, is_fragmented, start_of_fit
from torchsponge.cluster.choose_k.candidate import Candidate, communities
from torchsponge.cluster.choose_k.cuts import best_cut
from torchsponge.cluster.choose_k.evidence import conflict_evidence, other_scales, search_evidence
from torchsponge.cluster.choose_k.gaps import with_gaps_filled
from torchsponge.cluster.choose_k.small_groups import small_groups
from torchsponge.cluster.graphs import Graphs
from torchsponge.cluster.recipe import Recipe, Route
from torchsponge.diagnostics import warn
from torchsponge.results import KEvidence
from torchsponge.spectral import SpectralOptions
from torchsponge.spectral.rank import (
    LEAST_DEPTH,
    MOST_SEARCHED_DENSELY,
    Contrasts,
    all_contrasts,
    find_contrasts,
)
from torchsponge.support.labels import count_of

# Where edges are local, there are at most this many clusters for each community.
_FINER = 3
_RAISE = "Raise max_k, or lift the limit with max_k=None."


class Choice(NamedTuple):
    """The number of clusters that was chosen, and why."""

    k: int
    evidence: KEvidence
    search: str | None = None  # the objective, if it takes a search to find these clusters


def choose_k(graphs: Graphs, recipe: Recipe, least: int = 0) -> Choice:
    """Choose the number of a single graph's spectral clusters, which is no less than `least`."""
    graphs, route, max_k = _for_choosing(graphs, recipe)
    contrasts, evidence = _count(graphs, route, max_k)
    best, evidence = _choose(graphs, route, contrasts, evidence, max_k)
    if best.k < recipe.min_k:
        min_k, preferred = graphs.at_most_nodes("min_k", recipe.min_k), best.k
        best = Candidate(best.labels, min_k)
        if contrasts.has_structure and not evidence.fitted:
            measures = Measures(graphs.clipped, graphs.negligible)
            best, evidence = best_cut(graphs, route, measures, contrasts, evidence, max_k, min_k)
        evidence = replace(evidence, preferred=preferred)
    if best.k > max_k or (best.k == recipe.max_k and evidence.merits):
        warn(f"max_k={max_k} limited the answer: the graph shows {best.k:,} or more. {_RAISE}")
        evidence = replace(evidence, is_limited=True)
    k = min(best.k, max_k)
    if least > k:
        return Choice(least, replace(evidence, at_least=least))
    may_search = recipe.refine == "auto" and best.k <= max_k
    return Choice(k, evidence, best.search if may_search else None)


def count_camps(graphs: Graphs, recipe: Recipe) -> Choice:
    """Choose the number of opposed camps to look for in a single graph."""
    graphs, route, max_k = _for_choosing(graphs, recipe)
    contrasts, evidence = _count(graphs, route, max_k)
    k = max(min(contrasts.groups, max_k), 2)
    if (
        k > 2
        and graphs.has_hubs
        and not is_block_model(graphs.clipped, start_of_fit(graphs, route, k)[0])
    ):
        # A network has as many camps as one cares to find, each less opposed than the last.
        return Choice(2, KEvidence("polarity", (), 0.0))
    return Choice(k, evidence)


def count_groups(contracted: Contracted, recipe: Recipe, least: int = 0) -> Choice:
    """Take a contraction's number of groups for k, less the single nodes if those are left out."""
    count = len(contracted.sizes)
    if recipe.outsiders:
        count = max(count - int(contracted.are_alone.sum()), 1)
    evidence = conflict_evidence("contraction", contracted.matrix, contracted.groups)
    k = max(min(count, recipe.max_k or count), least, recipe.min_k)
    if k < count:
        warn(f"max_k={recipe.max_k} limited the answer: the graph holds {count:,} groups. {_RAISE}")
        evidence = replace(evidence, is_limited=True, num_groups=count)
    return Choice(k, evidence)


def after_search(graphs: Graphs, recipe: Recipe, labels: Tensor) -> KEvidence:
    """Gather the evidence for the `labels` [size] of a search that chose their number itself."""
    objective = str(recipe.refine)
    evidence = search_evidence(graphs.given, objective, labels, recipe.resolution)
    if not recipe.max_k or recipe.max_k >= graphs.given.size:
        return evidence
    groups = count_of(graphs.parted(objective, labels))
    if groups < recipe.max_k:
        return evidence
    found = f"holds {groups:,} separate groups" if groups > count_of(labels) else "has that many"
    warn(f"max_k={recipe.max_k} limited the search, whose answer {found}. {_RAISE}")
    return replace(evidence, is_limited=True, num_groups=groups * (groups > count_of(labels)))


def _for_choosing(graphs: Graphs, recipe: Recipe) -> tuple[Graphs, Route, int]:
    """Return the default's weights and route, so that k depends on no other option; and max_k."""
    asked, size = recipe.spectral, graphs.given.size
    if not (asked.clip and asked.balance):
        graphs = Graphs.prepare(graphs.given, clip=True, balance=True)
    spectral = SpectralOptions(
        "sponge",
        tau_pos=1.0,
        tau_neg=1.0,
        regularization=1.0,
        normalize_rows=True,
        solving=asked.solving,
        clip=True,
        balance=True,
        gap_weighting=True,
    )
    route = Route(recipe, "spectral", spectral, dim=None, assign_labels="ward", refine=None)
    return with_gaps_filled(graphs), route, min(recipe.max_k or size, size)


def _count(graphs: Graphs, route: Route, max_k: int) -> tuple[Contrasts, KEvidence]:
    contrasts = _contrasts(graphs, route, max_k)
    return contrasts, KEvidence(contrasts.rule, contrasts.scores[:max_k], contrasts.threshold)


def _contrasts(graphs: Graphs, route: Route, max_k: int) -> Contrasts:
    count = partial(find_contrasts, graphs, route.spectral)
    if max_k > LEAST_DEPTH and graphs.has_local_edges:
        # In a smooth region, every patch is a contrast. The communities show where to give up.
        depth = max(_FINER * communities(graphs, route.asked.seed)[0].k, LEAST_DEPTH)
        if depth < max_k:
            contrasts = count(depth)
            return replace(contrasts, is_endless=contrasts.count == depth)
    return count(max_k) if route.asked.max_k else all_contrasts(graphs, count)


def _choose(
    graphs: Graphs, route: Route, contrasts: Contrasts, evidence: KEvidence, max_k: int
) -> tuple[Candidate, KEvidence]:
    """Return the best candidate, whose k may exceed `max_k`, and the evidence for it."""
    if contrasts.is_endless:
        return communities(graphs, route.asked.seed)
    best = Candidate(graphs.given.sizes.new_zeros(graphs.given.size), 1)
    if not contrasts.has_structure and graphs.is_full and graphs.given.size > MOST_SEARCHED_DENSELY:
        # All that follows would be expensive, and most likely in vain. So a part goes first.
        part = Graphs.prepare(graphs.clipped.thinned()[0], balance=True)
        if _choose(part, route, contrasts, evidence, max_k)[0].k == 1:
            return best, evidence

    measures = Measures(graphs.clipped, graphs.negligible)
    fit = fitted(graphs, route, measures, min(contrasts.groups, max_k), max_k)
    if fit and fit.k > 1 and (contrasts.has_structure or _beats_chance(graphs, measures, fit)):
        best = fit = replace(fit, k=max(fit.k, contrasts.groups))
        coarser = other_scales(contrasts, min(fit.k, max_k))
        evidence = replace(evidence, alternatives=coarser, fitted=fit.k)
    elif contrasts.has_structure:
        best, evidence = best_cut(graphs, route, measures, contrasts, evidence, max_k)

    # Many small groups show in no contrast. They leave large clusters hostile inside, or in pieces.
    is_friendly = best.k > 1 and measures.are_friendly(best.labels)
    if not is_friendly or (best is fit and is_fragmented(graphs, best)):
        small = small_groups(graphs, route.asked.seed)
        to_beat = measures.saving(best.labels) if is_friendly else -math.inf
        if small and small.k > best.k and measures.saving(small.labels) > to_beat:
            return small, search_evidence(graphs.clipped, "violations", small.labels)
    return best, evidence


def _beats_chance(graphs: Graphs, measures: Measures, fit: Candidate) -> bool:
    """Tell whether a fit is more than noise, although no contrast backs it."""
    # Series of unequal length differ in the size of their correlations, and that is no structure.
    if graphs.holds_similarities:
        return measures.saving(fit.labels, by_magnitude=False) > 0
    return fit.is_informed or measures.saving(fit.labels) > 0
