"""Clusterings of one graph with different k, for the judge to choose from."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import normalize
from torch.special import entr

from torchsponge.cluster.choose_k.evidence import KEvidence, search_evidence
from torchsponge.cluster.choose_k.measures import Measures
from torchsponge.cluster.draft import Draft
from torchsponge.cluster.edges import Edges
from torchsponge.cluster.graphs import Graphs
from torchsponge.cluster.labelling import count_of
from torchsponge.cluster.recipe import Recipe
from torchsponge.cluster.refine.block_model import is_block_model, reasons_not_to_try, start_of_fit
from torchsponge.cluster.refine.block_model.dispersion import ROUGH_DISPERSION, sure_members
from torchsponge.cluster.refine.block_model.fit import fit_block_model, fit_clear_clusters
from torchsponge.cluster.refine.search import parted
from torchsponge.cluster.refine.search.multicut import fewest_conflicts
from torchsponge.cluster.refine.search.multilevel import Search
from torchsponge.support.progress import report

# The block model is offered this many times the clusters that there seem to be, then ever more.
_SPARE, _GROWTH = 1.5, 2.5
# It has had enough once it uses less than this share of an offer.
_CLEARLY_FEWER = 0.85
_MOST_SWEEPS = 40
# It is not offered more than this, unless it has used all that it had.
_MOST_UNPROMPTED = 60
# Two clusters are one if their members' beliefs have this cosine.
_ALIKE = 0.8
# Median deviations, which make four standard ones.
_OUTSTANDING = 6
# On noise, a fit either learns little of each node, or the graph is small.
_INFORMED_SHARE, _INFORMED_NATS = 0.3, 500


@dataclass(frozen=True)
class Candidate:
    labels: Tensor  # [size]
    k: int
    search: str | None = None  # the objective of the search that gives it again, if any
    is_informed: bool = False  # A fit knows much of many nodes, as no fit to noise does.


def first_labels(graphs: Graphs, recipe: Recipe, k: int) -> Tensor:
    """The embedding's k clusters [1, size], as the start of a fit."""
    report("choosing k", f"trying {k}")
    return start_of_fit(Draft(graphs, recipe, k)).labelling.labels


def communities(graphs: Graphs, seed: int) -> tuple[Candidate, KEvidence]:
    """Its k leaves out the tiny ones."""
    if seed not in graphs.communities:
        found = Search(graphs.clipped, "modularity", seed).from_scratch()
        graphs.communities[seed] = parted(graphs, "modularity", found)
    labels = graphs.communities[seed]
    evidence = search_evidence(graphs.clipped, "modularity", labels)
    return Candidate(labels, evidence.num_contrasts + 1, "modularity"), evidence


def small_groups(graphs: Graphs, seed: int) -> Candidate | None:
    """The clusters with the fewest conflicts, if they are friendly and beyond chance."""
    level = _level_of_friendship(graphs) if graphs.holds_similarities else 0.0
    if level is None:
        return None
    if level:
        graphs = Graphs.prepare(graphs.given.map(lambda w: (w - level) * (w != 0)), clip=True)
    generator = torch.Generator(graphs.given.device).manual_seed(seed)
    labels = fewest_conflicts(Edges.of(graphs.clipped), generator)
    found, measures = Candidate(labels, count_of(labels), "violations"), Measures(graphs)
    if not measures.are_friendly(found.labels) or measures.saving(found.labels, False) <= 0:
        return None
    # Chance gives the signs of correlations clusters that save too, but those are no block model.
    if graphs.is_full and not level and not is_block_model(graphs, found.labels):
        return None
    return replace(found, search=None) if level else found


def _level_of_friendship(graphs: Graphs) -> float | None:
    """Above which similarity two nodes are in one small group, or None if no gap shows that."""
    weights = graphs.given.sample(2**16)[0]
    weights = weights[weights != 0]
    median = weights.median()
    deviation = (weights - median).abs().median()
    level = median + _OUTSTANDING * deviation
    if median + deviation < 0:  # Most pairs are plainly hostile.
        return max(float(level), 0.0)
    # The tail of noise lies just above the level. Real groups lie far above it.
    has_gap = weights[weights > level].median() > level + _OUTSTANDING * deviation
    return float(level) if has_gap else None


def fitted(
    graphs: Graphs, recipe: Recipe, measures: Measures, groups: int, max_k: int
) -> Candidate | None:
    """The block model's own choice, or None if the graph is no block model.

    Offered too many clusters, it leaves the spare ones empty or alike. So the offer starts above
    the `groups` that there are at least, and grows until that happens.
    """
    most = max(min(round(_SPARE * max_k) + 1, graphs.given.size // 2), 2)
    counted = first_labels(graphs, recipe, groups)
    if reasons_not_to_try(graphs, counted, groups)[0]:
        return None
    # Clusters that are hostile inside may fit badly only because each holds several groups.
    if measures.are_friendly(counted[0]):
        if not is_block_model(graphs, counted[0], ROUGH_DISPERSION):
            return None
        if graphs.shortcuts.trusts_clear_count and groups > 1:
            clear = _clear(graphs, counted, groups)
            if clear:
                return clear
    offer, fits = min(round(_SPARE * groups) + 1, most), []
    while True:
        found = _fit(graphs, recipe, measures, offer, groups)
        fits.append(found)
        used_all = found.k >= _CLEARLY_FEWER * offer
        if offer == most or (found.k > 1 and not used_all and measures.are_friendly(found.labels)):
            break
        if offer >= _MOST_UNPROMPTED and (not used_all or is_fragmented(graphs, found)):
            break
        offer = min(round(_GROWTH * offer), most)
    # Clusters that are faint, or nested in others, can escape the fit though the count saw them.
    # And beside one giant group, the spare clusters never die out, but each takes a slice of it.
    of_count = Candidate(counted[0], groups)
    fits = [each for each in fits if each.k >= groups] + [of_count]
    best = max(fits, key=lambda each: (max(measures.saving(each.labels), 0), each.k))
    return next((each for each in (best, of_count) if is_block_model(graphs, each.labels)), None)


def _clear(graphs: Graphs, labels: Tensor, k: int) -> Candidate | None:
    """If the counted clusters leave nothing in doubt, there is no need to offer more."""
    fit = fit_clear_clusters(graphs.significant, labels, k)
    if fit is None:
        return None
    labels = fit.beliefs[:, 0].max(0).indices
    if labels.bincount(minlength=k).all() and is_block_model(graphs, labels):
        return Candidate(labels, k, is_informed=True)
    return None


def is_fragmented(graphs: Graphs, found: Candidate) -> bool:
    """Whether most nodes lie outside the main pieces that positive edges hold together."""
    pieces = parted(graphs, "violations", found.labels).bincount()
    return bool(2 * pieces.topk(min(found.k, len(pieces))).values.sum() < len(found.labels))


def _fit(graphs: Graphs, recipe: Recipe, measures: Measures, offer: int, groups: int) -> Candidate:
    def are_hopeless(_: list[int], labels: Tensor) -> list[bool]:
        return [not is_block_model(graphs, labels[0])]

    start = first_labels(graphs, recipe, offer)
    fit = fit_block_model(graphs.significant, start, offer, None, are_hopeless, _MOST_SWEEPS)
    beliefs = fit.beliefs[:, 0]
    unit = normalize(beliefs, dim=1)
    first_alike = (unit @ unit.T > _ALIKE).byte().argmax(1)
    beliefs = torch.zeros_like(beliefs).index_add_(0, first_alike, beliefs)
    beliefs = beliefs[sure_members(beliefs, beliefs.mean(1, keepdim=True)) > 1]
    if len(beliefs) < 2:
        return Candidate(torch.zeros_like(start[0]), 1)
    # Spare clusters die out slowly, and are not worth their description. But neither are faint
    # real ones, so without a count to stop at, only small ones go.
    beliefs = beliefs[beliefs.sum(1).argsort(descending=True)]
    labels, sizes = beliefs.max(0).indices, beliefs.sum(1)
    while len(beliefs) > max(groups, 2):
        is_small = 2 * sizes[len(beliefs) - 1] < sizes[0]
        if groups == 1 and not is_small:
            break
        fewer = beliefs[:-1].max(0).indices
        if measures.saving(fewer) < measures.saving(labels):
            break
        labels, beliefs = fewer, beliefs[:-1]
    before, after = entr(beliefs.mean(1)).sum() * len(labels), entr(beliefs).sum()
    is_informed = before - after > max(before * _INFORMED_SHARE, _INFORMED_NATS)
    return Candidate(labels, len(beliefs), is_informed=bool(is_informed))


def for_choosing(recipe: Recipe) -> Recipe:
    """The default route, so that k doesn't depend on the other options."""
    recipe = recipe.embedding_with(
        method="sponge",
        tau_pos=1.0,
        tau_neg=1.0,
        regularization=1.0,
        normalize_rows=True,
        gap_weighting=True,
    )
    return replace(recipe, dim=None, assign_labels="ward", refine=None, literal=False)
