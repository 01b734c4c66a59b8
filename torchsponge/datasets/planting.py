"""What all generators share: planted labels, and the signs, weights and features they imply."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator

from torchsponge.datasets.checks import check_probability
from torchsponge.graph import SignedGraph
from torchsponge.support.checks import positive_number, whole_number

Sizes = str | Sequence[int]
Weights = str | Callable[[Generator, int], np.ndarray]

# Each has mean 1, so the choice leaves the expected adjacency matrix alone.
_MAGNITUDES: dict[str, Callable[[Generator, int], np.ndarray]] = {
    "unit": lambda rng, count: np.ones(count, dtype=np.float32),
    "uniform": lambda rng, count: 2 * (1 - rng.random(count)),
    "exponential": lambda rng, count: rng.exponential(size=count),
    "lognormal": lambda rng, count: rng.lognormal(-0.5, 1, size=count),
}


class Streams(NamedTuple):
    """One generator for each part of a graph, so that an option changes only its own part."""

    sizes: Generator
    edges: Generator
    signs: Generator
    weights: Generator
    features: Generator

    @classmethod
    def from_seed(cls, seed: int) -> "Streams":
        whole_number("seed", seed, least=0)
        return cls(*np.random.default_rng(int(seed)).spawn(len(cls._fields)))


def planted_labels(n: int, k: int, sizes: Sizes, rng: Generator) -> np.ndarray:
    """Sorted labels [n] of k clusters, none of them empty."""
    if not isinstance(sizes, str):
        counts = _explicit_sizes(n, k, sizes)
    elif sizes == "equal":
        counts = n // k + (np.arange(k) < n % k)
    elif sizes in ("uneven", "pareto"):
        shares = 1 - rng.random(k) if sizes == "uneven" else np.minimum(1 + rng.pareto(1.5, k), 10)
        counts = 1 + rng.multinomial(n - k, shares / shares.sum())
    else:
        raise ValueError(
            f"sizes must be 'equal', 'uneven', 'pareto' or a list of k sizes, got {sizes!r}"
        )
    return np.repeat(np.arange(k, dtype=np.int64), counts)


def across(name: str, value: float | None, inside: float) -> float:
    """A probability across clusters, which defaults to its value inside them."""
    if value is None:
        return inside
    check_probability(name, value)
    return value


def planted_signs(
    edges: np.ndarray, labels: np.ndarray, eta: float, eta_out: float | None, rng: Generator
) -> np.ndarray:
    """Whether each edge is positive: inside a cluster unless flipped, across only if flipped."""
    chance = rng.random(edges.shape[1])
    inside = labels[edges[0]] == labels[edges[1]]
    return np.where(inside, chance >= eta, chance < across("eta_out", eta_out, eta))


def build_graph(
    edges: np.ndarray,
    positive: np.ndarray,
    labels: np.ndarray,
    weights: Weights,
    num_features: int,
    feature_noise: float,
    streams: Streams,
    directed: bool = False,
) -> SignedGraph:
    """Add magnitudes and node features to signed edges."""
    magnitudes = _magnitudes(weights, len(positive), streams.weights)
    return SignedGraph(
        torch.from_numpy(np.ascontiguousarray(edges, dtype=np.int64)),
        torch.from_numpy(np.where(positive, magnitudes, -magnitudes)),
        len(labels),
        x=_features(labels, num_features, feature_noise, streams.features),
        y=torch.from_numpy(labels),
        directed=directed,
    )


def _explicit_sizes(n: int, k: int, sizes: Sequence[int]) -> np.ndarray:
    counts = np.asarray(sizes)
    if counts.shape != (k,) or counts.dtype.kind not in "iu" or counts.min() < 1:
        raise ValueError(
            f"sizes must be 'equal', 'uneven', 'pareto' or a list of k={k} positive integers, "
            f"got {sizes!r}"
        )
    if counts.sum() != n:
        raise ValueError(f"sizes add up to {counts.sum()}, but n={n}; make them agree")
    return counts.astype(np.int64)


def _magnitudes(weights: Weights, count: int, rng: Generator) -> np.ndarray:
    draw = _MAGNITUDES.get(weights) if isinstance(weights, str) else weights
    if not callable(draw):
        raise ValueError(
            f"weights must be one of {', '.join(map(repr, _MAGNITUDES))} "
            f"or a function (rng, count) -> magnitudes, got {weights!r}"
        )
    magnitudes = np.asarray(draw(rng, count), dtype=np.float32)
    if magnitudes.shape != (count,) or not (np.isfinite(magnitudes) & (magnitudes > 0)).all():
        raise ValueError(
            f"the weights function must return {count} finite positive magnitudes; "
            "the model supplies the signs"
        )
    return magnitudes


def _features(
    labels: np.ndarray, num_features: int, noise: float, rng: Generator
) -> torch.Tensor | None:
    whole_number("num_features", num_features, least=0)
    positive_number("feature_noise", noise, or_zero=True)
    if num_features == 0:
        return None
    centres = rng.standard_normal((labels.max() + 1, num_features), dtype=np.float32)
    scatter = rng.standard_normal((len(labels), num_features), dtype=np.float32)
    return torch.from_numpy(centres[labels] + np.float32(noise) * scatter)
