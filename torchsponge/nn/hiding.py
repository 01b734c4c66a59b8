"""Split edges into those that a model sees and those that it must predict."""

from numbers import Real
from typing import Any

import torch
from torch import Tensor

from torchsponge.graph import checked_edges
from torchsponge.support.checks import whole_number
from torchsponge.support.docstrings import documented


@documented()
def hide_edges(
    edge_index: Any,
    share: float,
    generator: torch.Generator | None = None,
    directed: bool = False,
) -> tuple[Tensor, Tensor]:
    """Hide a random `share` of the pairs. Returns the masks `seen` and `hidden`, both [E].

    An embedding holds the signs of the edges that it was computed from, so a model that predicts
    those same edges learns only to read them off. Compute from `seen`, and predict `hidden`.

    Args:
        edge_index: [2, E]. Repeats of an edge stay together.
        share: The share of the pairs to hide, from 0 to 1.
        generator: The source of randomness; by default, torch's global one.
        directed: Treat the two directions of a pair as separate edges.

    Examples:
        >>> seen, hidden = hide_edges(torch.tensor([[0, 1, 1, 2], [1, 0, 2, 1]]), 0.5)
        >>> int(hidden.sum()), bool(hidden[0] == hidden[1])
        (2, True)
    """
    if isinstance(share, bool) or not isinstance(share, Real) or not 0 <= float(share) <= 1:
        raise ValueError(f"share must be a number from 0 to 1, not {share!r}.")
    ranks, pairs = _shuffled_ranks(edge_index, generator, directed)
    hidden = ranks < round(float(share) * pairs)
    return ~hidden, hidden


@documented(hide_edges)
def edge_folds(
    edge_index: Any, folds: int, generator: torch.Generator | None = None, directed: bool = False
) -> Tensor:
    """Deal the pairs at random into `folds` parts of equal size. Returns each edge's, int64 [E].

    Hide one fold in each training step, in turn. There are then only so many graphs, and
    `SPONGEPairFeatures(..., remember=folds)` solves each of them once.

    Args:
        folds: The number of parts, at least 2.

    Examples:
        >>> fold = edge_folds(torch.tensor([[0, 1, 1, 2], [1, 0, 2, 1]]), 2)
        >>> fold.bincount().tolist(), bool(fold[0] == fold[1])
        ([2, 2], True)
    """
    folds = whole_number("folds", folds, least=2)
    ranks, pairs = _shuffled_ranks(edge_index, generator, directed)
    if folds > pairs:
        raise ValueError(
            f"folds={folds} is more than the {pairs} pairs, so some would be empty. Lower it."
        )
    return ranks % folds


def _shuffled_ranks(
    edge_index: Any, generator: torch.Generator | None, directed: bool
) -> tuple[Tensor, int]:
    """Each edge's place [E] in a random order of the pairs, and how many pairs there are."""
    index, _, num_nodes = checked_edges(edge_index, None, None)
    source, target = index if directed else (torch.minimum(*index), torch.maximum(*index))
    pairs, pair_of_edge = (source * num_nodes + target).unique(return_inverse=True)
    device = index.device if generator is None else generator.device
    ranks = torch.randperm(len(pairs), generator=generator, device=device).to(index.device)
    return ranks[pair_of_edge], len(pairs)
