"""Weights that mean something else: probabilities of a match, distances, and precisions."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from numbers import Real
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchsponge.diagnostics import warn
from torchsponge.graph.canonical import mean_of_present
from torchsponge.graph.entries import Entries
from torchsponge.graph.tensors import as_weights, checked_edges, require_finite, to_tensor
from torchsponge.support.checks import one_of
from torchsponge.support.spelling import words

Names = Sequence[Hashable] | None
MEANINGS = (None, "weight", "probability", "distance", "precision")
# So that one certain pair can't outweigh all others.
_MOST_LOG_ODDS = math.log(999)
_NEUTRAL_RANGES = {
    "probability": (0, 1, "a probability above 0 and below 1"),
    "distance": (0, math.inf, "a distance above 0"),
}
_FEWEST_NODES, _SAMPLED_NODES, _MOST_LISTED_NODES, _SAMPLED_WEIGHTS = 8, 150, 2000, 2000
_SUSPICIONS = {
    "probability": "probabilities of a match, so even a tiny one attracts",
    "distance": "distances, so the farthest nodes attract most",
    "precision": "a precision matrix, whose signs are the reverse of the partial correlations'",
}


def check_meaning(meaning: str | None, neutral: float | None) -> None:
    one_of("meaning", meaning, MEANINGS)
    if neutral is None:
        return
    if meaning == "precision":
        raise ValueError(
            'With meaning="precision", 0 is neutral, since it means independence. Drop neutral.'
        )
    low, high, kind = _NEUTRAL_RANGES.get(meaning or "", (-math.inf, math.inf, "a finite number"))
    if isinstance(neutral, bool) or not isinstance(neutral, Real) or not low < neutral < high:
        raise ValueError(f"neutral must be {kind}, in the units of the weights, not {neutral!r}.")


class Conversion(NamedTuple):
    """How a graph's weights were made, so that those of new nodes can be made alike."""

    meaning: str
    neutral: float | None  # for distances, also if it was left to the data
    counts_zeros: bool  # whether a 0 in a matrix was a value, and not the lack of an edge


def converted_matrix(
    matrix: Tensor, meaning: str, neutral: float | None, names: Names = None
) -> tuple[Tensor, Conversion]:
    """All pairs of a dense matrix count, and one triangle is enough."""
    matrix = as_weights(matrix)
    is_pair = ~torch.eye(len(matrix), dtype=torch.bool, device=matrix.device)
    if not matrix.detach().sum().isfinite():
        require_finite(is_pair.nonzero().T, matrix[is_pair], names=names)
    pairs = mean_of_present(matrix, matrix.T)
    if meaning == "precision":
        scales = _scales(matrix.diagonal())
        return -pairs * scales * scales[:, None] * is_pair, Conversion(meaning, None, False)
    counts_zeros = meaning == "probability" or 2 * (pairs[is_pair] == 0).sum() <= is_pair.sum()
    if not counts_zeros:  # So many zeros are no edges.
        is_pair &= pairs != 0
    share = float(is_pair.sum()) / max(len(matrix) * (len(matrix) - 1), 1)
    signed, neutral = _signed_and_neutral(pairs[is_pair], meaning, neutral, share)
    conversion = Conversion(meaning, neutral, bool(counts_zeros))
    return torch.zeros_like(pairs).masked_scatter(is_pair, signed), conversion


def converted_list(
    entries: Entries, meaning: str, neutral: float | None, symmetrize: str
) -> Entries:
    """Only listed pairs count."""
    index, weight, n = checked_edges(entries.index, entries.weight, entries.num_nodes)
    is_loop = index[0] == index[1]
    diagonal = weight.new_zeros(n).index_add(0, index[0, is_loop], weight[is_loop])
    index, weight = index[:, ~is_loop], weight[~is_loop]
    if meaning == "precision":
        weight = -weight * _scales(diagonal)[index].prod(0)
    else:
        pairs = len((index.amin(0) * n + index.amax(0)).unique()) if meaning == "distance" else 0
        share = 2 * pairs / max(n * (n - 1), 1)
        weight, neutral = _signed_and_neutral(weight, meaning, neutral, share)
    if symmetrize == "mean" and (is_neutral := weight == 0).any():
        # A neutral direction was listed, and counts in the mean, where a zero would not.
        mirrored = index[1, is_neutral] * n + index[0, is_neutral]
        weight = weight.where(~torch.isin(index[0] * n + index[1], mirrored), weight / 2)
    conversion = Conversion(meaning, neutral, counts_zeros=False)
    return replace(entries, index=index, weight=weight, num_nodes=n, conversion=conversion)


def _signed_and_neutral(
    values: Tensor, meaning: str, neutral: float | None, listed_share: float
) -> tuple[Tensor, float | None]:
    if meaning != "distance" or neutral is not None or not len(values):
        return signed_values(values, meaning, neutral), neutral
    _require_in_range(values, meaning)
    # A pair that isn't listed, as in a neighbour graph, counts as the farthest of those that are.
    usual = torch.lerp(values.max(), values.mean(), listed_share).clamp_min(1e-30)
    return 1 - values / usual, usual.item()


def signed_values(values: Tensor, meaning: str, neutral: float | None) -> Tensor:
    """Distances need a `neutral` one."""
    if meaning == "weight" or not len(values):
        return values - (neutral or 0)
    _require_in_range(values, meaning)
    if meaning == "distance":
        return 1 - values / neutral  # type: ignore[operator]
    prior = 0 if neutral is None else math.log(neutral / (1 - neutral))
    odds = values.logit(torch.finfo(values.dtype).eps) - prior
    return odds.clamp(-_MOST_LOG_ODDS, _MOST_LOG_ODDS)


def _require_in_range(values: Tensor, meaning: str) -> None:
    if (bad := (values < -1e-6) | ((values > 1 + 1e-6) & (meaning == "probability"))).any():
        bounds = "from 0 to 1" if meaning == "probability" else "0 or more"
        raise ValueError(
            f'With meaning="{meaning}" the weights must be {bounds}, but one is '
            f"{float(values[bad][0]):g}. Rescale them, or leave that option out."
        )


def _scales(diagonal: Tensor) -> Tensor:
    if not (diagonal > 0).all():
        raise ValueError(
            'meaning="precision" needs the positive diagonal of the matrix. Partial correlations '
            "are signed weights already, so for those leave that option out."
        )
    return diagonal.rsqrt()


def warn_of_meaning(entries: Entries, where: str) -> None:
    """Judged on a sample. `where` names the function that takes the option."""
    given = entries.weight if entries.source is None else entries.source
    if given is None or getattr(given, "requires_grad", False):
        return
    if meaning := _likely_meaning(*_sample(entries), entries.title):
        warn(
            f"The weights look like {_SUSPICIONS[meaning]}. If so, convert them with "
            f'meaning="{meaning}"{where}; if not, meaning="weight" ends this warning.'
        )


def _sample(entries: Entries) -> tuple[np.ndarray, np.ndarray | None]:
    """Some weights of pairs; and the matrix of some nodes, unless the graph is large and sparse."""
    if (matrix := entries.source) is None:
        weight = to_tensor(entries.weight, "edge_weight").flatten()
        index = to_tensor(entries.index, "edge_index", weight.device)
        step = 1 + len(weight) // _SAMPLED_WEIGHTS | 1
        ends, some = (each.numpy(force=True) for each in (index[:, ::step], weight[::step].float()))
        is_loop, n = ends[0] == ends[1], entries.num_nodes or int(ends.max(initial=0)) + 1
        is_full = n * (n - 1) <= 2.2 * len(weight) and (some >= 0).all()
        if not (is_full or (is_loop.any() and n <= _MOST_LISTED_NODES)):
            return some[~is_loop], None
        stride = 1 + n // _SAMPLED_NODES
        is_kept = (index % stride == 0).all(0) & (index < n).all(0)
        matrix = weight.new_zeros((2 * (-(-n // stride),)), dtype=torch.float32)
        matrix[tuple(index[:, is_kept].long() // stride)] = weight[is_kept].float()
        return some[~is_loop], _mirrored(matrix)
    matrix = matrix[0] if matrix.ndim == 3 else matrix
    stride = 1 + len(matrix) // _SAMPLED_NODES
    part = _mirrored(matrix[::stride, ::stride])
    return part[np.triu_indices(len(part), 1)], part


def _mirrored(matrix: Tensor) -> np.ndarray:
    values = np.nan_to_num(matrix.double().numpy(force=True), posinf=0, neginf=0)
    return np.where(values == 0, values.T, values)


def _likely_meaning(weights: np.ndarray, matrix: np.ndarray | None, title: str) -> str | None:
    if not len(weights):
        return None
    names, is_positive = words(title), weights.min() >= 0
    if is_positive and any(name in ("dist", "distance", "dissimilarity") for name in names):
        return "distance"
    if matrix is not None and len(matrix) >= _FEWEST_NODES:
        diagonal, pairs = matrix.diagonal(), len(matrix) * (len(matrix) - 1)
        is_complete = is_positive and np.count_nonzero(matrix) > 0.9 * pairs
        # A root turns the rounding of a diagonal of zeros into as much as 1e-4.
        is_hollow = np.abs(diagonal).max() <= 1e-3 * weights.mean()
        if is_complete and is_hollow and _is_reversed(matrix):
            return "distance"
        if diagonal.min() > 0 and np.ptp(diagonal) > 0.01 * diagonal.max() and _is_inverse(matrix):
            return "precision"
    if is_positive and weights.max() <= 1 and ((weights > 0) & (weights < 1)).any():
        is_named = any(name.startswith(("prob", "posterior")) for name in names)
        return "probability" if is_named or _is_decided(weights[weights > 0]) else None
    return None


def _is_reversed(matrix: np.ndarray) -> bool:
    """Whether nodes with like rows have low weights. Centred triangles are then mostly negative."""
    n, centred = len(matrix), matrix / np.abs(matrix).max()
    np.fill_diagonal(centred, (centred.sum(axis=1) - centred.diagonal()) / (n - 1))
    for axis in (0, 1):
        centred -= centred.mean(axis=axis, keepdims=True)
    np.fill_diagonal(centred, 0)
    size = float(np.linalg.norm(centred))
    skew = (centred @ centred * centred).sum() / max(size, 1e-6) ** 3
    return bool(skew < -0.03 - 10 / n**1.5)  # Chance gives about 3 / n^1.5.


def _is_inverse(matrix: np.ndarray) -> bool:
    """Whether the pairs lean negative: strongly, or with an inverse that is the more correlated."""
    scaled = _correlations(matrix)
    pairs = scaled[np.triu_indices(len(scaled), 1)]
    if not 0 < np.abs(pairs).max() < 1:
        return False
    lean = pairs.sum() / np.abs(pairs).sum()
    if lean < -0.5 or lean > -0.1 or np.linalg.eigvalsh(scaled)[0] < 1e-4:
        return bool(lean < -0.5)
    inverse = np.triu(_correlations(np.linalg.inv((scaled + scaled.T) / 2)), 1)
    return bool(np.linalg.norm(inverse) > 1.5 * np.linalg.norm(pairs))


def _correlations(matrix: np.ndarray) -> np.ndarray:
    spreads = np.sqrt(np.abs(matrix.diagonal()))
    return matrix / spreads / spreads[:, None]


def _is_decided(chances: np.ndarray) -> bool:
    """Whether the values pile up near 0 and near 1, as a classifier's do."""
    sides = chances[chances < 0.5], 1 - chances[chances > 0.5]
    least = max(0.02 * len(chances), 5)
    return all(len(side) >= least and (side < 0.1).mean() > 0.6 for side in sides)
