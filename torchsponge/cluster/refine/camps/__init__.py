"""From spectral labels to real camps, or to the finding that there are none."""

from dataclasses import replace

import torch

from torchsponge.cluster.draft import Draft
from torchsponge.cluster.labelling import BYSTANDER, Labelling
from torchsponge.cluster.refine.camps.neutrality import camp_posterior, sign_dispersion
from torchsponge.cluster.refine.camps.polarity import Camps, least_camp, most_polarized
from torchsponge.cluster.refine.search.multilevel import Search
from torchsponge.cluster.structure import find_contrasts
from torchsponge.diagnostics import warn
from torchsponge.linalg.matrices.base import Matrix, in_units_of_mean
from torchsponge.support.progress import report

_LONGEST_ROWS = 0.2
_MOST_DISPERSION = 1.6
# With fewer edges, even perfect camps could be chance, and a user can see for themselves.
_EDGES_TO_JUDGE_CHANCE = 200
_REAL = "friendly inside, hostile to each other, more than a handful and beyond chance"
_NOT_HOSTILE = "For groups that need not be hostile, try unassigned=True instead."


def find_camps(draft: Draft) -> Labelling:
    """For a single graph. If there are not k real camps, as many as there are."""
    graphs, k = draft.graphs, draft.k
    matrix, most = in_units_of_mean(graphs.given), k
    if graphs.edges[0] >= _EDGES_TO_JUDGE_CHANCE:
        most = min(k, find_contrasts(graphs, draft.recipe.spectral, k).groups)
    for count in range(most, 1, -1):
        report("camps", f"looking for {count}")
        found = _real_camps(replace(draft, k=count, pairs=draft.embedding.pairs), matrix)
        if found is None:
            continue
        number = len(found.labels[found.labels >= 0].unique())
        if number < k:
            warn(f"Only {number} of the k={k} camps are real: {_REAL}. Lower k. {_NOT_HOSTILE}")
        return found
    warn(
        f"The graph has no opposed camps that are {_REAL}, so every node is a bystander. "
        f"{_NOT_HOSTILE}"
    )
    nobody = torch.full((matrix.size,), BYSTANDER, device=matrix.device)
    return Labelling.of_one(
        nobody, torch.zeros_like(nobody).float(), None, "polarity (no real camps)"
    )


def _real_camps(draft: Draft, matrix: Matrix) -> Labelling | None:
    graphs, recipe = draft.graphs, draft.recipe
    seed, labels, k = recipe.seed, draft.labelling.labels[0], draft.k
    scales = draft.embedding.scales[-1, 0]
    lengths = (draft.embedding.pairs.vectors[0, :, : scales.shape[1]] * scales).norm(dim=1)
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
    if recipe.refine is None:
        return by_polarity if len(used) == k else None
    return Labelling.of_one(
        labels, confidence, "likelihood", "likelihood (of camps and bystanders)"
    )
