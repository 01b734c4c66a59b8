"""From spectral labels to real camps, or to the finding that there are none."""

import math

import torch
from torch import Tensor

from torchsponge.cluster import policy
from torchsponge.cluster.camps.neutrality import camp_posterior
from torchsponge.cluster.camps.polarity import Camps, most_polarized
from torchsponge.cluster.choose_k import find_contrasts
from torchsponge.cluster.labelling import BYSTANDER, Labelling
from torchsponge.cluster.prepared import Embedded, PreparedGraphs
from torchsponge.cluster.refine.block_model import sign_dispersion
from torchsponge.cluster.search.multilevel import Search, in_units_of_mean
from torchsponge.diagnostics import warn
from torchsponge.linalg.matrices.base import Matrix
from torchsponge.progress import report

_LONGEST_ROWS = 0.2
_REAL = "friendly inside, hostile to each other, more than a handful and beyond chance"


def find_camps(graph: PreparedGraphs, embedded: Embedded, k: int) -> Labelling:
    """For a single graph. If there are not k real camps, as many as there are."""
    matrix = in_units_of_mean(graph.matrix)
    for count in range(k, 1, -1):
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
    opposed = Search(matrix, "violations", seed).improve([labels], k, rounds=0)
    starts = [labels.where(lengths >= shortest_kept, BYSTANDER), opposed]
    if (camps := most_polarized(matrix, starts, k, seed)) is None:
        return None
    if graph.options.refine is not None and (fitted := _by_likelihood(graph, matrix, camps)):
        return fitted
    if policy.can_judge_chance(graph.facts[0]) and not _beat_chance(matrix, camps.labels, k):
        return None
    return Labelling(camps.labels[None], camps.margins()[None], ["polarity (local search)"])


def _by_likelihood(graph: PreparedGraphs, matrix: Matrix, camps: Camps) -> Labelling | None:
    """The block model's camps, if it fits. It may dissolve some."""
    k = camps.pulls.shape[1]
    confidence, classes = camp_posterior(graph.significant, camps.labels, k).max(1)
    if policy.objection_to_model(sign_dispersion(graph.significant, classes[None], k + 1)[0]):
        return None
    if len(used := classes[classes < k].unique()) < 2:
        return None
    labels = torch.searchsorted(used, classes).masked_fill_(classes == k, BYSTANDER)
    is_real = Camps.measure(matrix, labels, len(used)).are_real(policy.least_camp(matrix.size, k))
    if not is_real or find_contrasts(graph).count < len(used) - 1:
        return None
    return Labelling(labels[None], confidence[None], ["likelihood (of camps and bystanders)"])


def _beat_chance(matrix: Matrix, labels: Tensor, k: int) -> bool:
    """Whether each camp is more hostile than any nodes of its number would be, with signs shuffled.

    As for `Quality.over_chance`, that is Chernoff's bound times the number of such sets.
    """
    classes, n = labels.remainder(k + 1), matrix.size
    counts = matrix.map(torch.sign).between(classes[None], k + 1)[:, 0]
    usual = counts.sum((1, 2))[:, None] / counts.sum()
    to_rivals = counts[:, :k, :k].sum(2) - counts.diagonal(0, 1, 2)[:, :k]
    shares = to_rivals / to_rivals.sum(0)
    surprise = torch.xlogy(to_rivals, shares / usual).sum(0) * (shares[1] > usual[1])
    sizes = classes.bincount(minlength=k + 1)[:k].double()
    log_sets = math.lgamma(n + 1) - (sizes + 1).lgamma() - (n - sizes + 1).lgamma()
    # The largest camp is what the others are measured against.
    return bool((surprise > log_sets).index_fill_(0, sizes.argmax(), True).all())
