"""Split edges into those that a model sees and those that it must predict."""

from numbers import Real
from typing import Any

import torch
from torch import Tensor

from torchsponge.graph.tensors import checked_edges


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
        share: From 0 to 1.
        generator: By default, torch's global one.
        directed: Treat the two directions of a pair as separate edges.

    >>> seen, hidden = hide_edges(torch.tensor([[0, 1, 1, 2], [1, 0, 2, 1]]), 0.5)
    >>> int(hidden.sum()), bool(hidden[0] == hidden[1])
    (2, True)
    """
    if isinstance(share, bool) or not isinstance(share, Real) or not 0 <= float(share) <= 1:
        raise ValueError(f"share must be a number from 0 to 1, not {share!r}.")
    index, _, num_nodes = checked_edges(edge_index, None, None)
    source, target = index if directed else (index.amin(0), index.amax(0))
    pairs, pair_of_edge = (source * num_nodes + target).unique(return_inverse=True)
    device = index.device if generator is None else generator.device
    ranks = torch.randperm(len(pairs), generator=generator, device=device).to(index.device)
    hidden = ranks[pair_of_edge] < round(float(share) * len(pairs))
    return ~hidden, hidden
