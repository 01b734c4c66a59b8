"""The block model's candidate for k: the number of clusters that its fit can tell apart."""

import torch
from torch import Tensor
from torch.nn.functional import normalize
from torch.special import entr

from torchsponge.algorithms.block_model import (
    ROUGH_DISPERSION,
    Measures,
    fit_block_model,
    fit_clear_clusters,
    is_block_model,
    sure_members,
)
from torchsponge.cluster.choose_k.candidate import Candidate
from torchsponge.cluster.first_labels import assign, embed, may_embed_roughly
from torchsponge.cluster.graphs import Graphs, Problem
from torchsponge.cluster.recipe import Route
from torchsponge.cluster.refine.block_model import reasons_not_to_try
from torchsponge.support.labels import most_lie_outside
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
# On noise, a fit either learns little of each node, or the graph is small.
_INFORMED_SHARE, _INFORMED_NATS = 0.3, 500


def start_of_fit(graphs: Graphs, route: Route, k: int) -> Tensor:
    """Return the embedding's k clusters [1, size], from a rough solve where that pays."""
    report("choosing k", f"trying {k}")
    problem = Problem.of(graphs, route.asked.seed)
    embedding = embed(problem, route, k, is_rough=may_embed_roughly(problem, route, k))
    return assign(problem, route, embedding).labels


def fitted(
    graphs: Graphs, route: Route, measures: Measures, groups: int, max_k: int
) -> Candidate | None:
    """Return the block model's own choice, or None if the graph is no block model.

    Offered too many clusters, it leaves the spare ones empty or alike. So the offer starts above
    the `groups` that there are at least, and grows until that happens.
    """
    most = max(min(round(_SPARE * max_k) + 1, graphs.given.size // 2), 2)
    counted = start_of_fit(graphs, route, groups)
    if reasons_not_to_try(graphs, counted, groups)[0]:
        return None
    # Clusters that are hostile inside may fit badly only because each holds several groups.
    if measures.are_friendly(counted[0]):
        if not is_block_model(graphs.clipped, counted[0], ROUGH_DISPERSION):
            return None
        if graphs.is_large and groups > 1:
            clear = _clear(graphs, counted, groups)
            if clear:
                return clear
    offer, fits = min(round(_SPARE * groups) + 1, most), []
    while True:
        found = _fit(graphs, route, measures, offer, groups)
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
    return next(
        (each for each in (best, of_count) if is_block_model(graphs.clipped, each.labels)), None
    )


def _clear(graphs: Graphs, labels: Tensor, k: int) -> Candidate | None:
    """Accept the counted clusters if they leave nothing in doubt, and so spare larger offers."""
    fit = fit_clear_clusters(graphs.significant, labels, k)
    if fit is None:
        return None
    labels = fit.beliefs[:, 0].max(0).indices
    if labels.bincount(minlength=k).all() and is_block_model(graphs.clipped, labels):
        return Candidate(labels, k, is_informed=True)
    return None


def is_fragmented(graphs: Graphs, found: Candidate) -> bool:
    """Tell whether most nodes lie outside the main pieces that positive edges hold together."""
    pieces = graphs.parted("violations", found.labels).bincount()
    return most_lie_outside(pieces, found.k)


def _fit(graphs: Graphs, route: Route, measures: Measures, offer: int, groups: int) -> Candidate:
    """Fit `offer` clusters, and keep those that stay distinct and are worth their description."""

    def are_hopeless(_: list[int], labels: Tensor) -> list[bool]:
        return [not is_block_model(graphs.clipped, labels[0])]

    start = start_of_fit(graphs, route, offer)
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
