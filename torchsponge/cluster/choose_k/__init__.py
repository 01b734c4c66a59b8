"""`k="auto"`: make a few candidates, and judge between them.

If the graph is a block model, that model says how many clusters it can tell apart. Otherwise the
embedding is cut at each k, and the cut with the best product of modularity and clarity wins.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

from torch import Tensor

from torchsponge.cluster.assign.contracted import Contracted
from torchsponge.cluster.choose_k.candidates import (
    Candidate,
    communities,
    first_labels,
    fitted,
    for_choosing,
    is_fragmented,
    small_groups,
)
from torchsponge.cluster.choose_k.cuts import best_cut
from torchsponge.cluster.choose_k.evidence import (
    KEvidence,
    conflict_evidence,
    other_scales,
    search_evidence,
)
from torchsponge.cluster.choose_k.gaps import with_gaps_filled
from torchsponge.cluster.choose_k.measures import Measures
from torchsponge.cluster.graphs import Graphs
from torchsponge.cluster.labelling import count_of
from torchsponge.cluster.recipe import Recipe
from torchsponge.cluster.refine.block_model import is_block_model
from torchsponge.cluster.refine.search import parted
from torchsponge.cluster.structure import LEAST_DEPTH, all_contrasts, find_contrasts
from torchsponge.cluster.structure.contrasts import Contrasts
from torchsponge.diagnostics import warn

# A search that chooses for itself starts from an embedding this wide.
_SEARCH_DIM = 8
# A graph has hubs if its mean square degree is this many times the square of the mean.
_HUBS = 1.5
# Where ties are local, there are at most this many clusters for each community.
_FINER = 3
_RAISE = "Raise max_k, or lift the limit with max_k=None."


@dataclass(frozen=True)
class Choice:
    k: int
    # A search that the user asked for chooses for itself: k is only its limit, and this is None.
    evidence: KEvidence | None
    search: str | None = None  # the objective, if it takes a search to find these clusters

    def applied_to(self, recipe: Recipe, nodes: int) -> Recipe:
        recipe = replace(recipe, k=self.k)
        if self.search is None:
            return recipe
        dim = recipe.dim or min(_SEARCH_DIM, nodes)
        return replace(recipe, refine=self.search, judges_fit=False, dim=dim)


def choose_k(graphs: Graphs, recipe: Recipe, least: int = 0) -> Choice:
    """For a single graph. k is no less than `least`."""
    size = graphs.given.size
    max_k = min(recipe.max_k or size, size)
    if recipe.searches:
        return Choice(max(max_k, least), None, recipe.refine)
    if not (recipe.spectral.clip and recipe.spectral.balance):
        graphs = Graphs.prepare(graphs.given, clip=True, balance=True)
    graphs, route = with_gaps_filled(graphs), for_choosing(recipe)
    contrasts = _contrasts(graphs, route, max_k)
    evidence = KEvidence(contrasts.rule, contrasts.scores[:max_k], contrasts.threshold)
    if recipe.bystanders:
        k = max(min(contrasts.groups, max_k), 2)
        if k > 2 and _is_network(graphs, route, k):
            # A network has as many camps as one cares to find, each less opposed than the last.
            return Choice(2, KEvidence("polarity", (), 0.0))
        return Choice(k, evidence)

    best, evidence = _choose(graphs, route, contrasts, evidence, max_k)
    if best.k < recipe.min_k:
        min_k, preferred = graphs.at_most_nodes("min_k", recipe.min_k), best.k
        best = Candidate(best.labels, min_k)
        if contrasts.has_structure and not evidence.fitted:
            measures = Measures(graphs)
            best, evidence = best_cut(graphs, route, measures, contrasts, evidence, max_k, min_k)
        evidence = replace(evidence, preferred=preferred)
    if best.k > max_k or (best.k == recipe.max_k and evidence.merits):
        warn(f"max_k={max_k} limited the answer: the graph shows {best.k:,} or more. {_RAISE}")
        evidence = replace(evidence, is_limited=True)
    k = min(best.k, max_k)
    if least > k:
        return Choice(least, replace(evidence, at_least=least))
    if recipe.judges_fit and best.k <= max_k:
        return Choice(k, evidence, best.search)
    return Choice(k, evidence)


def count_groups(contracted: Contracted, recipe: Recipe, least: int = 0) -> Choice:
    """After a contraction, k is the number of its groups, but for nodes that are left out."""
    count = len(contracted.sizes)
    if recipe.unassigned:
        count = max(count - int(contracted.are_alone.sum()), 1)
    evidence = conflict_evidence("contraction", contracted.matrix, contracted.groups)
    k = max(min(count, recipe.max_k or count), least, recipe.min_k)
    if k < count:
        warn(f"max_k={recipe.max_k} limited the answer: the graph holds {count:,} groups. {_RAISE}")
        evidence = replace(evidence, is_limited=True, num_groups=count)
    return Choice(k, evidence)


def after_search(graphs: Graphs, recipe: Recipe, labels: Tensor) -> KEvidence:
    """The evidence for the `labels` [size] of a search that chose their number itself."""
    objective = str(recipe.refine)
    evidence = search_evidence(graphs.given, objective, labels, recipe.resolution)
    if not recipe.max_k or recipe.max_k >= graphs.given.size:
        return evidence
    groups = count_of(parted(graphs, objective, labels))
    if groups < recipe.max_k:
        return evidence
    found = f"holds {groups:,} separate groups" if groups > count_of(labels) else "has that many"
    warn(f"max_k={recipe.max_k} limited the search, whose answer {found}. {_RAISE}")
    return replace(evidence, is_limited=True, num_groups=groups * (groups > count_of(labels)))


def _contrasts(graphs: Graphs, recipe: Recipe, max_k: int) -> Contrasts:
    count = partial(find_contrasts, graphs, recipe.spectral)
    if max_k > LEAST_DEPTH and graphs.has_local_ties:
        # In a smooth region, every patch is a contrast. The communities show where to give up.
        depth = max(_FINER * communities(graphs, recipe.seed)[0].k, LEAST_DEPTH)
        if depth < max_k:
            contrasts = count(depth)
            return replace(contrasts, is_endless=contrasts.count == depth)
    return count(max_k) if recipe.max_k else all_contrasts(graphs, count)


def _is_network(graphs: Graphs, recipe: Recipe, k: int) -> bool:
    """Whether the graph has hubs, and is no block model."""
    degrees = graphs.given.counts.double()
    has_hubs = degrees.square().mean() > _HUBS * degrees.mean() ** 2
    return bool(has_hubs) and not is_block_model(graphs, first_labels(graphs, recipe, k)[0])


def _choose(
    graphs: Graphs, recipe: Recipe, contrasts: Contrasts, evidence: KEvidence, max_k: int
) -> tuple[Candidate, KEvidence]:
    """The best candidate, whose k may exceed `max_k`."""
    if contrasts.is_endless:
        return communities(graphs, recipe.seed)
    best = Candidate(graphs.given.sizes.new_zeros(graphs.given.size), 1)
    if not contrasts.has_structure and graphs.is_full and not graphs.shortcuts.affords_dense_search:
        # All that follows would be expensive, and most likely in vain. So a part goes first.
        part = Graphs.prepare(graphs.clipped.thinned()[0], balance=True)
        if _choose(part, recipe, contrasts, evidence, max_k)[0].k == 1:
            return best, evidence

    measures = Measures(graphs)
    fit = fitted(graphs, recipe, measures, min(contrasts.groups, max_k), max_k)
    if fit and fit.k > 1 and (contrasts.has_structure or _beats_chance(graphs, measures, fit)):
        best = fit = replace(fit, k=max(fit.k, contrasts.groups))
        coarser = other_scales(contrasts, min(fit.k, max_k))
        evidence = replace(evidence, alternatives=coarser, fitted=fit.k)
    elif contrasts.has_structure:
        best, evidence = best_cut(graphs, recipe, measures, contrasts, evidence, max_k)

    # Many small groups show in no contrast. They leave large clusters hostile inside, or in pieces.
    is_friendly = best.k > 1 and measures.are_friendly(best.labels)
    if not is_friendly or (best is fit and is_fragmented(graphs, best)):
        small = small_groups(graphs, recipe.seed)
        to_beat = measures.saving(best.labels) if is_friendly else -math.inf
        if small and small.k > best.k and measures.saving(small.labels) > to_beat:
            return small, search_evidence(graphs.clipped, "violations", small.labels)
    return best, evidence


def _beats_chance(graphs: Graphs, measures: Measures, fit: Candidate) -> bool:
    """For a fit that no contrast backs."""
    # Series of unequal length differ in the size of their correlations, and that is no structure.
    if graphs.holds_similarities:
        return measures.saving(fit.labels, by_magnitude=False) > 0
    return fit.is_informed or measures.saving(fit.labels) > 0
