"""`SignPredictor`: the chance that an edge between two nodes would be positive."""

import math
from collections.abc import Iterator
from typing import Any, Self

import torch
from torch import Tensor, nn

from torchsponge.checks import one_of, whole_number
from torchsponge.diagnostics import warn
from torchsponge.graph.canonical import canonical_edges
from torchsponge.graph.tensors import checked_edges
from torchsponge.nn.hiding import hide_edges
from torchsponge.nn.inputs import checked_pairs
from torchsponge.predict.evidence import (
    Evidence,
    Examples,
    describe_pairs,
    gather_evidence,
    join_examples,
)
from torchsponge.predict.network import SignNetwork, train_network
from torchsponge.progress import report, shown_progress
from torchsponge.uncompiled import uncompiled

FORMAT_VERSION = 1
_FEWEST_EDGES = 20
_HELD_OUT = 0.1

# Each round hides this share of the edges, and turns them into examples.
_HIDDEN = 0.1
_MOST_ROUNDS, _ENOUGH_EXAMPLES = 30, 200_000
# The share of examples in which the source stands for a node that was never seen; likewise the
# target, and both.
_STRANGERS = 0.005


class SignPredictor(nn.Module):
    """Learn from a signed graph which sign an edge between any two nodes would have.

    A small network reads each end's degrees, the reverse edge, the common neighbours, and the
    features of `SPONGEPairFeatures`. It learns from edges that are hidden while those are computed.

    Args:
        directed: Whether u's view of v may differ from v's view of u.
        dim: The number of eigenvectors; 0 for none.
        seed: Seeds the whole fit. Global random state is untouched.
        progress: Show a line of progress; by default only on a terminal.

    >>> from torchsponge import ssbm
    >>> graph = ssbm(60, 2, 0.5, 0.0)
    >>> model = SignPredictor(directed=False, dim=2).fit(graph.edge_index, graph.edge_weight)
    >>> (model.predict_proba([[0], [1]]) > 0.5).item() == (graph.y[0] == graph.y[1]).item()
    True
    """

    settings: Tensor

    def __init__(
        self, directed: bool = True, *, dim: int = 27, seed: int = 0, progress: bool | None = None
    ) -> None:
        super().__init__()
        one_of("directed", directed, (True, False))
        self.directed, self.dim = bool(directed), whole_number("dim", dim, least=0)
        self.seed, self.progress = whole_number("seed", seed, least=0), progress
        self.network = SignNetwork(views=(1 + self.directed) * bool(self.dim))
        self.register_buffer("settings", torch.tensor([FORMAT_VERSION, self.directed, self.dim]))
        for name in Evidence._fields:
            self.register_buffer(
                name, torch.empty(0, dtype=torch.int64 if name == "keys" else None)
            )

    @uncompiled
    def fit(self, edge_index: Any, edge_weight: Any, num_nodes: int | None = None) -> Self:
        """Train on `edge_index` [2, E] and the signed `edge_weight` [E], and move to their device.

        Repeats add up. Unless the model is `directed`, a pair may be listed once or both ways.
        """
        with torch.inference_mode(False), shown_progress(self.progress):
            index, weight, size = self._clean(*checked_edges(edge_index, edge_weight, num_nodes))
            self.to(weight.device, torch.float32)
            generator = torch.Generator().manual_seed(self.seed)
            with torch.no_grad():
                held_out = hide_edges(index, _HELD_OUT, generator, directed=False)[1]
                parts, edges = zip(*self._examples(index, weight, size, generator), strict=True)
            asked = torch.cat(edges)
            with torch.enable_grad():
                positive = (weight[asked] > 0).float()
                train_network(
                    self.network, join_examples(list(parts)), positive, held_out[asked], generator
                )
            report("embedding", "the whole graph")
            for name, value in self._gather(index, weight, size)._asdict().items():
                setattr(self, name, value)
        return self

    def _clean(self, index: Tensor, weight: Tensor, size: int) -> tuple[Tensor, Tensor, int]:
        index, weight = clean_edges(index, weight.detach(), size, self.directed)
        positive, negative = (
            int(side.sum()) // (2 - self.directed) for side in (weight > 0, weight < 0)
        )
        if positive + negative < _FEWEST_EDGES or not (positive and negative):
            raise ValueError(
                f"The graph has {positive} positive and {negative} negative edges. Learning takes "
                f"both signs, and at least {_FEWEST_EDGES} edges. Are the weights signed?"
            )
        if self.directed and is_symmetric(index, weight):
            warn(
                "Every edge is listed both ways alike, so the model would learn to copy the "
                "reverse edge. Use directed=False."
            )
        return index, (weight / weight.abs().mean()).float(), size

    def _gather(self, index: Tensor, weight: Tensor, size: int) -> Evidence:
        return gather_evidence(index, weight, size, self.dim, self.directed, self.seed)

    def _examples(
        self, index: Tensor, weight: Tensor, size: int, generator: torch.Generator
    ) -> Iterator[tuple[Examples, Tensor]]:
        """Each round's hidden edges, described from the others, and their places in `index`."""
        rounds = min(_MOST_ROUNDS, max(round(_ENOUGH_EXAMPLES / (_HIDDEN * len(weight))), 1))
        for number in range(rounds):
            report("embedding", f"with edges hidden, {number + 1} of {rounds}")
            seen, hidden = hide_edges(index, _HIDDEN, generator, self.directed)
            asked = hidden.nonzero().squeeze(1)
            case = (torch.rand(len(asked), generator=generator, device="cpu") / _STRANGERS).long()
            strangers = torch.stack([case == 0, case == 1]) | (case == 2)
            pairs = index[:, asked].masked_fill_(strangers.to(index.device), size)
            evidence = self._gather(index[:, seen], weight[seen], size)
            yield describe_pairs(evidence, pairs, self.directed), asked

    @uncompiled
    def forward(self, pairs: Any) -> Tensor:
        """The log-odds [m] of a positive sign, for `pairs` [2, m]."""
        evidence = Evidence(*(getattr(self, name) for name in Evidence._fields))
        if not len(evidence.nodes):
            raise ValueError(
                "This SignPredictor has not been trained. Call fit, or load a state dict."
            )
        pairs = checked_pairs(pairs, evidence.nodes.device)
        orders = [pairs] if self.directed else [pairs, pairs.flip(0)]
        logits = [
            self.network.logits(describe_pairs(evidence, each, self.directed)) for each in orders
        ]
        # Laplace's rule of succession: so many edges cannot support longer odds.
        limit = math.log(len(evidence.keys) / 2 + 1)
        return torch.stack(logits).mean(0).clamp(-limit, limit)

    def predict_proba(self, pairs: Any) -> Tensor:
        """The chance [m] that an edge from `pairs[0]` to `pairs[1]` would be positive.

        An index beyond the fitted graph stands for a node about which nothing is known.
        """
        return self(pairs).sigmoid()

    def _load_from_state_dict(
        self, state_dict: Any, prefix: str, *args: Any, **kwargs: Any
    ) -> None:
        if (stored := state_dict.get(prefix + "settings")) is not None:
            version, directed, dim = stored.tolist()
            if version > FORMAT_VERSION:
                raise ValueError(
                    f"This model has format {version}. Upgrade torchsponge to load it."
                )
            if (directed, dim) != (self.directed, self.dim):
                raise ValueError(
                    f"Load this model into SignPredictor({bool(directed)}, dim={dim})."
                )
        # These buffers take their sizes from the graph.
        for name in Evidence._fields:
            if (value := state_dict.get(prefix + name)) is not None:
                setattr(self, name, getattr(self, name).new_empty(value.shape))
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)

    def extra_repr(self) -> str:
        return f"directed={self.directed}, dim={self.dim}"


def clean_edges(index: Tensor, weight: Tensor, size: int, directed: bool) -> tuple[Tensor, Tensor]:
    """Sorted, with repeats added up and no self-loops or zeros. Undirected ones go both ways."""
    if not directed:
        return canonical_edges(index, weight, size)
    keys, place = (index[0] * size + index[1]).unique(return_inverse=True)
    weight = weight.new_zeros(len(keys)).index_add_(0, place, weight)
    index = torch.stack([keys // max(size, 1), keys % max(size, 1)])
    kept = (index[0] != index[1]) & (weight != 0)
    return index[:, kept], weight[kept]


def is_symmetric(index: Tensor, weight: Tensor) -> bool:
    """Whether each edge is listed both ways alike, so that its reverse would give it away."""
    size = int(index.max()) + 1 if index.numel() else 0
    one, other = (clean_edges(each, weight, size, directed=True) for each in (index, index.flip(0)))
    return torch.equal(one[0], other[0]) and torch.allclose(one[1], other[1])
