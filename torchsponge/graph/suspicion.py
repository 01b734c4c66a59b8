"""Notice weights that mean something else: probabilities, distances, precisions or a Laplacian."""

import numpy as np
import torch
from torch import Tensor

from torchsponge.diagnostics import warn
from torchsponge.graph.entries import Entries
from torchsponge.graph.laplacian import is_laplacian
from torchsponge.graph.tensors import to_tensor
from torchsponge.support.spelling import words

_FEWEST_NODES, _SAMPLED_NODES, _MOST_LISTED_NODES, _SAMPLED_WEIGHTS = 8, 150, 2000, 2000
_SUSPICIONS = {
    "probability": "probabilities of a match, so even a tiny one attracts",
    "distance": "distances, so the farthest nodes attract most",
    "precision": "a precision matrix, whose signs are the reverse of the partial correlations'",
}


def warn_of_meaning(entries: Entries, where: str) -> None:
    """Judged on a sample. `where` names the function that takes the option."""
    given = entries.weight if entries.source is None else entries.source
    if given is None or getattr(given, "requires_grad", False):
        return
    if is_laplacian(entries):
        warn(
            "The matrix looks like a Laplacian, whose signs are the reverse of the weights'. Pass "
            f'the adjacency matrix, or this one negated; if not, meaning="weight"{where} ends this '
            "warning."
        )
    elif meaning := _likely_meaning(*_sample(entries), entries.title):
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
