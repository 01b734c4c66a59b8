"""The step `bystanders=True`: from spectral labels to real camps, or to none."""

import torch

from torchsponge.algorithms.camps import (
    Camps,
    camp_posterior,
    least_camp,
    most_polarized,
    sign_dispersion,
)
from torchsponge.algorithms.louvain import Search
from torchsponge.cluster.graphs import Graphs
from torchsponge.cluster.labelling import Labelling
from torchsponge.cluster.recipe import Route
from torchsponge.diagnostics import warn
from torchsponge.linalg import in_units_of_mean
from torchsponge.spectral import Embedding
from torchsponge.spectral.rank import find_contrasts
from torchsponge.support.labels import BYSTANDER

# Members have longer rows in the embedding than bystanders, so this share of the nodes is a start.
_LONGEST_ROWS = 0.2
# Up to this dispersion the block model fits the signs, and decides who is a member. Polarity alone
# would drop members with few edges.
_MOST_DISPERSION = 1.6
# With fewer edges, even perfect camps could be chance, and a user can see for themselves.
_EDGES_TO_JUDGE_CHANCE = 200
_REAL = "friendly inside, hostile to each other, more than a handful and beyond chance"
_NOT_HOSTILE = "For groups that need not be hostile, try unassigned=True instead."


def most_camps(graphs: Graphs, route: Route, k: int) -> int:
    """Return how many of k camps a single graph can hold, by the structure that it shows."""
    if graphs.edges[0] < _EDGES_TO_JUDGE_CHANCE:
        return k
    return min(k, find_contrasts(graphs, route.spectral, k).groups)


def explained_camps(graphs: Graphs, camps: Labelling | None, k: int) -> Labelling:
    """Warn if there are fewer than k real `camps`. Without any, every node is a bystander."""
    if camps is not None:
        number = len(camps.labels[camps.labels >= 0].unique())
        if number < k:
            warn(f"Only {number} of the k={k} camps are real: {_REAL}. Lower k. {_NOT_HOSTILE}")
        return camps
    warn(
        f"The graph has no opposed camps that are {_REAL}, so every node is a bystander. "
        f"{_NOT_HOSTILE}"
    )
    nobody = torch.full((graphs.given.size,), BYSTANDER, device=graphs.given.device)
    confidence = torch.zeros_like(nobody).float()
    return Labelling.of_one(nobody, confidence, None, "polarity (no real camps)")


def real_camps(
    graphs: Graphs, route: Route, embedding: Embedding, first: Labelling
) -> Labelling | None:
    """Turn the `first` labels into opposed camps among bystanders, or return None if that fails."""
    matrix = in_units_of_mean(graphs.given)
    seed, labels, k = route.asked.seed, first.labels[0], embedding.k
    scales = embedding.scales[-1, 0]
    lengths = (embedding.pairs.vectors[0, :, : scales.shape[1]] * scales).norm(dim=1)
    shortest_kept = lengths.sort().values[int((1 - _LONGEST_ROWS) * len(lengths))]
    # On a mostly positive graph, spectral clusters are allies. Those with few conflicts are not.
    opposed = Search(matrix, "violations", seed).improve([labels], k)
    starts = [labels.where(lengths >= shortest_kept, BYSTANDER), opposed]
    camps = most_polarized(matrix, starts, k, seed)
    if camps is None:
        return None
    can_judge = graphs.edges[0] >= _EDGES_TO_JUDGE_CHANCE
    by_polarity = Labelling.of_one(camps.labels, camps.margins(), None, "polarity (local search)")
    confidence, classes = camp_posterior(graphs.significant, camps.labels, k).max(1)
    if sign_dispersion(graphs.significant, classes, k + 1) > _MOST_DISPERSION:
        # Where all pairs have weights, any group finds a few nodes that happen to oppose it.
        is_luck = can_judge and graphs.is_full and not camps.beat_chance(matrix)
        return None if is_luck else by_polarity
    # The block model fits, as it would random signs. Camps that it dissolves were chance.
    used = classes[classes < k].unique()
    labels = torch.searchsorted(used, classes).masked_fill_(classes == k, BYSTANDER)
    least = least_camp(matrix.size, k)
    if len(used) < 2 or not Camps.measure(matrix, labels, len(used)).are_real(least):
        return None if can_judge else by_polarity
    if route.refine is None:
        return by_polarity if len(used) == k else None
    return Labelling.of_one(
        labels, confidence, "likelihood", "likelihood (of camps and bystanders)"
    )
