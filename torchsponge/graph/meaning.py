"""Weights that mean something else: probabilities of a match, distances, and precisions."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchsponge.graph.entries import Entries
from torchsponge.graph.tensors import (
    as_indices,
    as_weights,
    checked_edges,
    require_finite,
)
from torchsponge.support.checks import one_of

Names = Sequence[Hashable] | None
MEANINGS = (None, "weight", "probability", "distance", "precision")
# So that one certain pair can't outweigh all others.
_MOST_LOG_ODDS = math.log(999)
_NEUTRAL_RANGES = {
    "probability": (0, 1, "a probability above 0 and below 1"),
    "distance": (0, math.inf, "a distance above 0"),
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
    matrix: Tensor, meaning: str, neutral: float | None, symmetrize: str, names: Names = None
) -> tuple[Tensor, Conversion]:
    """Each direction is converted on its own, as in a list. One triangle is enough.

    A zero opposite another value is an absent direction. Two zeros are a value, unless most are.
    """
    matrix = as_weights(matrix)
    is_pair = ~torch.eye(len(matrix), dtype=torch.bool, device=matrix.device)
    if not matrix.detach().sum().isfinite():
        require_finite(is_pair.nonzero().T, matrix[is_pair], names=names)
    if meaning == "precision":
        scales = _scales(matrix.diagonal())
        signed = -matrix.where(is_pair, 0) * (scales * scales[:, None])
        return signed, Conversion(meaning, None, False)
    is_listed = is_pair & (matrix != 0)
    is_blank = is_pair & ~(is_listed | is_listed.T)
    blanks, pairs = int(is_blank.sum()), len(matrix) * (len(matrix) - 1)
    counts_zeros = meaning == "probability" or 2 * blanks <= pairs
    share = 1.0 if counts_zeros else 1 - blanks / pairs
    if counts_zeros:
        is_listed |= is_blank if (is_listed & is_listed.T).any() else is_blank.triu()
    values, neutral = _signed_and_neutral(matrix[is_listed], meaning, neutral, share)
    signed = torch.zeros_like(matrix).masked_scatter(is_listed, values)
    if symmetrize == "mean":
        signed = signed.where(~(is_listed & (signed == 0)).T, signed / 2)
    return signed, Conversion(meaning, neutral, counts_zeros)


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
    elif meaning == "distance" and neutral is None:
        weight, neutral = _by_usual_distance(index, weight, n, entries.per_node.get("batch"))
    else:
        weight = signed_values(weight, meaning, neutral)
    if symmetrize == "mean" and meaning != "precision":
        weight = weight.where(~_faces_neutral(index, weight.detach(), n), weight / 2)
    conversion = Conversion(meaning, neutral, counts_zeros=False)
    return replace(entries, index=index, weight=weight, num_nodes=n, conversion=conversion)


def _faces_neutral(index: Tensor, weight: Tensor, n: int) -> Tensor:
    """[E]: whether the other direction is listed as neutral. Unlike no edge, it halves the mean."""
    directions, places = (index[0] * n + index[1]).unique(return_inverse=True)
    totals = weight.new_zeros(len(directions)).index_add_(0, places, weight)
    return torch.isin(index[1] * n + index[0], directions[totals == 0])


def _by_usual_distance(
    index: Tensor, distances: Tensor, n: int, batch: Any
) -> tuple[Tensor, float | None]:
    """Each graph of a batch has a neutral distance of its own. The first graph's is returned."""
    batch = index.new_zeros(n) if batch is None else as_indices(batch, "batch", index.device)
    graph_of, order = batch[index[0]].sort(stable=True)
    graphs, counts = graph_of.unique_consecutive(return_counts=True)
    parts, neutrals = [distances[:0]], []
    for own, size in zip(order.split(counts.tolist()), batch.bincount()[graphs], strict=False):
        pairs = len((index[:, own].amin(0) * n + index[:, own].amax(0)).unique())
        share = 2 * pairs / float(size * (size - 1))
        signed, neutral = _signed_and_neutral(distances[own], "distance", None, share)
        parts.append(signed)
        neutrals.append(neutral)
    return distances.index_copy(0, order, torch.cat(parts)), next(iter(neutrals), None)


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
