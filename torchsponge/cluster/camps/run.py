"""From spectral labels to real camps, or to the finding that there are none."""

import torch

from torchsponge.cluster import policy
from torchsponge.cluster.camps.neutrality import camp_posterior
from torchsponge.cluster.camps.polarity import Camps, most_polarized
from torchsponge.cluster.choose_k import find_contrasts
from torchsponge.cluster.labelling import BYSTANDER, Labelling
from torchsponge.cluster.prepared import Embedded, PreparedGraphs
from torchsponge.cluster.refine.block_model import sign_dispersion
from torchsponge.cluster.search.multilevel import Search
from torchsponge.diagnostics import warn
from torchsponge.linalg.matrices.base import Matrix, in_units_of_mean
from torchsponge.progress import report

_LONGEST_ROWS = 0.2
_REAL = "friendly inside, hostile to each other, more than a handful and beyond chance"


def find_camps(graph: PreparedGraphs, embedded: Embedded, k: int) -> Labelling:
    """For a single graph. If there are not k real camps, as many as there are."""
    matrix, most = in_units_of_mean(graph.matrix), k
    if policy.can_judge_chance(graph.facts[0]):
        # k camps differ in k - 1 ways.
        contrasts = find_contrasts(graph, max(k, policy.LEAST_DEPTH))
        most = min(k, max(contrasts.count, contrasts.has_structure) + 1)
    for count in range(most, 1, -1):
        report("camps", f"looking for {count}")
        start = embedded if count == k else graph.embed(count)[-1][1]
        if (found := _real_camps(graph, matrix, start, count)) is None:
            continue
        if (number := len(found.labels[found.labels >= 0].unique())) < k:
            warn(f"Only {number} of the k={k} camps are real: {_REAL}. Lower k.")
        return found
    warn(
        f"The graph has no opposed camps that are {_REAL}, so every node is a bystander. "
        'For groups that need not be hostile, try refine="modularity" instead.'
    )
    nobody = torch.full_like(embedded.labelling.labels, BYSTANDER)
    return Labelling(nobody, torch.zeros_like(nobody).float(), ["polarity (no real camps)"])


def _real_camps(graph: PreparedGraphs, matrix: Matrix, start: Embedded, k: int) -> Labelling | None:
    seed, labels = int(graph.options.spectral.solving.seed), start.labelling.labels[0]
    lengths = start.pairs.vectors[0, :, : int(start.used)].norm(dim=1)
    shortest_kept = lengths.sort().values[int((1 - _LONGEST_ROWS) * len(lengths))]
    # On a mostly positive graph, spectral clusters are allies. Those with few conflicts are not.
    opposed = Search(matrix, "violations", seed).improve([labels], k)
    starts = [labels.where(lengths >= shortest_kept, BYSTANDER), opposed]
    if (camps := most_polarized(matrix, starts, k, seed)) is None:
        return None
    by_polarity = Labelling(camps.labels[None], camps.margins()[None], ["polarity (local search)"])
    confidence, classes = camp_posterior(graph.significant, camps.labels, k).max(1)
    if policy.objection_to_model(sign_dispersion(graph.significant, classes[None], k + 1)[0]):
        return by_polarity
    # The block model fits, as it would random signs. Camps that it dissolves were chance.
    used = classes[classes < k].unique()
    labels = torch.searchsorted(used, classes).masked_fill_(classes == k, BYSTANDER)
    least = policy.least_camp(matrix.size, k)
    if len(used) < 2 or not Camps.measure(matrix, labels, len(used)).are_real(least):
        return None if policy.can_judge_chance(graph.facts[0]) else by_polarity
    if graph.options.refine is None:
        return by_polarity if len(used) == k else None
    return Labelling(labels[None], confidence[None], ["likelihood (of camps and bystanders)"])
