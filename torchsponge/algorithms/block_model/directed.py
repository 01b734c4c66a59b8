"""A directed, signed, degree-corrected block model, fitted by belief propagation.

Each joined pair of nodes has a kind: the sign and band of magnitude of its edge each way, if any.
So a mutual pair counts once, and not as two independent edges. Each kind has a table [k, k] of how
much likelier than chance it is between two clusters. Chance allows for each node's numbers of
outgoing, incoming and mutual pairs, which are its three *roles*. How a node divides among those
tells of its cluster too, as far as a cluster's members agree in that (Zhu, Yan and Moore 2014).
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from torchsponge.algorithms.block_model.model import KINDS
from torchsponge.linalg import chunks
from torchsponge.support.progress import report

_OUTGOING, _INCOMING, _MUTUAL = range(3)
_FEWEST_SWEEPS, _MAX_SWEEPS = 5, 60
# The first sweep keeps the tables of the given labels, which its beliefs only half reflect.
_SWEEPS_BEFORE_LEARNING = 2
# The fit has settled once the mean belief moves less than this over √n in a sweep. Two clusters
# that start alike part from a chance difference, which is that much smaller in a large graph.
_SETTLED = 0.01
# How far the first beliefs trust the given labels.
_TRUST = 0.7
_TINY = 1e-12
# In nats. Labels that are free to follow noise gain a little from any directions.
_LEAST_GAIN = 10


@dataclass(frozen=True)
class PairKind:
    """The joined pairs of one kind."""

    ends: Tensor  # [2, e]; of a one-way pair, the source and the target
    roles: tuple[int, int]  # of the two ends
    is_symmetric: bool  # whether the order of the ends is arbitrary


@dataclass(frozen=True)
class DirectedFit:
    """The posterior of one graph's labels, and what the fit says of the model."""

    beliefs: Tensor  # [k, n]
    log_likelihood: float  # by Bethe's approximation, up to a constant of the graph
    sweeps: int
    is_settled: bool
    uses_direction: bool  # whether the tables differ from their transposes by more than chance


def pair_kinds(index: Tensor, edge_kinds: Tensor, size: int) -> list[PairKind]:
    """Group the pairs that the sorted edges `index` [2, E] join. `edge_kinds` is [E]."""
    keys, reverse = index[0] * size + index[1], index[1] * size + index[0]
    place = torch.searchsorted(keys, reverse).clamp_max_(len(keys) - 1)
    replies = edge_kinds[place].where(keys[place] == reverse, -1)
    is_first = (edge_kinds > replies) | ((edge_kinds == replies) & (index[0] < index[1]))
    codes = (edge_kinds * (KINDS + 1) + replies + 1).where(is_first, -1)
    kinds = []
    for code in codes[is_first].unique().tolist():
        own, reply = divmod(code, KINDS + 1)
        roles = (_MUTUAL, _MUTUAL) if reply else (_OUTGOING, _INCOMING)
        kinds.append(PairKind(index[:, codes == code], roles, own == reply - 1))
    return kinds


def fit_directed(kinds: list[PairKind], labels: Tensor, k: int) -> DirectedFit:
    """Fit k clusters by expectation-maximization, from the first `labels` [n]."""
    size = len(labels)
    degrees = labels.new_zeros(3, size, dtype=torch.float64)
    for kind in kinds:
        for role, end in zip(kind.roles, kind.ends, strict=True):
            degrees[role] += end.bincount(minlength=size)
    hard = labels.new_zeros(k, size, dtype=torch.float32).scatter_(0, labels[None], 1.0)
    beliefs, prior = _TRUST * hard + (1 - _TRUST) / k, _log_prior(hard, degrees)
    cells = (labels[kind.ends[0]] * k + labels[kind.ends[1]] for kind in kinds)
    tables = _tables(kinds, [each.bincount(minlength=k * k).view(k, k) for each in cells])
    factors = [beliefs.new_ones(2, k, kind.ends.shape[1]) for kind in kinds]

    for sweep in range(1, _MAX_SWEEPS + 1):
        evidence = torch.zeros_like(beliefs)
        passes = [
            _propagate(kind.ends, table, beliefs, sent, evidence)
            for kind, table, sent in zip(kinds, tables, factors, strict=True)
        ]
        counts, log_odds = [found for found, _ in passes], prior + evidence
        updated = log_odds.softmax(0).clamp_min_(_TINY).float()
        movement, beliefs = float((updated - beliefs).abs_().sum()) / (2 * size), updated
        report("refinement", f"directed sweep {sweep}, movement {movement:.1e}")
        is_settled = movement < _SETTLED / size**0.5
        if is_settled and sweep >= _FEWEST_SWEEPS:
            break
        if sweep >= _SWEEPS_BEFORE_LEARNING:
            tables, prior = _tables(kinds, counts), _log_prior(beliefs, degrees)
    log_likelihood = log_odds.logsumexp(0).sum() - sum(of_pairs for _, of_pairs in passes)
    return DirectedFit(
        beliefs, float(log_likelihood), sweep, is_settled, _uses_direction(kinds, counts)
    )


def _propagate(
    ends: Tensor, table: Tensor, beliefs: Tensor, factors: Tensor, evidence: Tensor
) -> tuple[Tensor, Tensor]:
    """Renew the `factors` [2, k, e] that pairs send to their ends, and add them to `evidence`.

    Returns:
        The pairs that are expected between the clusters [k, k], and their summed log-odds.
    """
    counts, log_odds = torch.zeros_like(table), table.new_zeros((), dtype=torch.float64)
    for part in chunks(ends.shape[1], ends.device, len(table)):
        index = ends[:, None, part].expand(-1, len(table), -1)
        # Each end's belief, with this pair left out.
        messages = beliefs.expand(2, -1, -1).gather(2, index).div_(factors[..., part])
        first, second = messages.div_(messages.sum(1, keepdim=True))
        sent = torch.stack([table @ second, table.T @ first])
        odds = (first * sent[0]).sum(0)
        counts += table * ((first / odds) @ second.T)
        log_odds += odds.log().sum(dtype=torch.float64)
        factors[..., part] = sent
        for end, logs in zip(index, sent.log_(), strict=True):
            evidence.scatter_add_(1, end, logs)
    return counts, log_odds


def _tables(kinds: list[PairKind], counts: list[Tensor]) -> list[Tensor]:
    """Estimate each kind's odds against chance [k, k], from its `counts` between the clusters."""
    counts = [
        (found + found.T) / 2 if kind.is_symmetric else found.float()
        for kind, found in zip(kinds, counts, strict=True)
    ]
    shrunk = list(map(_shrunk, kinds, counts, _by_chance(kinds, counts)))
    # Against their own margins, the tables expect as many pairs of a node in any cluster. So the
    # pairs that are not joined say nothing, and a sweep need not visit them.
    return list(map(torch.div, shrunk, _by_chance(kinds, shrunk)))


def _by_chance(kinds: list[PairKind], counts: list[Tensor]) -> list[Tensor]:
    """Return the counts [k, k] that would follow from the clusters' degrees in each role alone."""
    volumes = counts[0].new_full((3, len(counts[0])), 1e-3)
    for kind, found in zip(kinds, counts, strict=True):
        volumes[kind.roles[0]] += found.sum(1)
        volumes[kind.roles[1]] += found.sum(0)
    shares = volumes / volumes.sum(1, keepdim=True)
    return [
        found.sum() * shares[kind.roles[0]].outer(shares[kind.roles[1]])
        for kind, found in zip(kinds, counts, strict=True)
    ]


def _shrunk(kind: PairKind, counts: Tensor, chance: Tensor) -> Tensor:
    """Draw the counts towards one rate inside clusters and one across, by empirical Bayes.

    They keep only as much of their differences as exceeds Poisson noise. So many clusters with
    few edges between each two cost no more parameters than in the undirected model.
    """
    is_inside = torch.eye(len(counts), dtype=torch.bool, device=counts.device)
    inside, across = (
        ((counts * cells).sum() + 1) / ((chance * cells).sum() + 1)
        for cells in (is_inside, ~is_inside)
    )
    plain = chance * inside.where(is_inside, across)
    misfit = ((counts - plain).square() / plain.clamp_min(1e-3)).sum()
    variance = (misfit - counts.numel() * (1 + kind.is_symmetric)) / plain.sum()
    strength = 1 / variance.clamp_min(1e-6)
    return plain * (counts + strength) / (plain + strength)


def _log_prior(beliefs: Tensor, degrees: Tensor) -> Tensor:
    """Return log-odds [k, n] from the clusters' shares, and from each node's `degrees` [3, n].

    In each cluster, a node's degree is divided among the roles by a Dirichlet-multinomial law. Its
    concentration is estimated by moments, so roles count little where they vary from node to node.
    """
    beliefs, totals = beliefs.double(), degrees.sum(0)
    degrees = degrees[degrees.any(1)]
    usual = beliefs @ degrees.T + degrees.sum(1) / degrees.sum()
    usual /= usual.sum(1, keepdim=True)  # [k, roles]
    # Pearson's statistic of each node, times its degree.
    misfit = (beliefs * ((1 / usual) @ degrees.square() - totals.square())).sum()
    excess = misfit / max(len(degrees) - 1, 1) - totals.sum()
    correlation = (excess / (totals * (totals - 1)).sum().clamp_min(1)).clamp(1e-4, 0.99)
    concentration = 1 / correlation - 1
    log_odds = (beliefs.sum(1, keepdim=True) + 1).div(len(totals) + len(beliefs)).log()
    for counts, weights in zip(degrees, concentration * usual.T[..., None], strict=True):
        log_odds = log_odds + (counts + weights).lgamma() - weights.lgamma()
    return log_odds + concentration.lgamma() - (totals + concentration).lgamma()


def _uses_direction(kinds: list[PairKind], counts: list[Tensor]) -> bool:
    """Tell by the Bayesian information criterion whether pairs prefer one way between clusters."""
    gain, k = 0.0, len(counts[0])
    for kind, found in zip(kinds, counts, strict=True):
        if kind.is_symmetric:
            continue
        both = (found + found.T).double()
        gains = torch.xlogy(found, 2 * found / both.clamp_min(_TINY))
        # Each two clusters pay for a parameter, if they gain by it. Naming them costs too.
        net = (gains + gains.T - both.log1p() / 2).triu(1) - math.log(k * k * len(kinds))
        gain += float(net.clamp_min(0).sum())
    return gain > _LEAST_GAIN
