"""`SignPredictor`: the chance that an edge between two nodes would be positive."""

import math
from collections.abc import Iterator
from typing import Any, Self

import torch
from torch import Tensor, nn

from torchsponge.diagnostics import warn
from torchsponge.graph import canonical_arcs, is_mirrored
from torchsponge.linalg import uncompiled
from torchsponge.nn.hiding import edge_folds, hide_edges
from torchsponge.nn.inputs import checked_pairs
from torchsponge.predict.edges import (
    clean_edges,
    interleaved,
    listed_edges,
    require_dense_numbering,
    two_mode_edges,
)
from torchsponge.predict.evidence import (
    Evidence,
    Examples,
    describe_pairs,
    edges_of,
    gather_evidence,
)
from torchsponge.predict.factors import factor_logits, fit_factors
from torchsponge.predict.network import SignNetwork, train_network, weigh_opinions
from torchsponge.support.checks import one_of, whole_number
from torchsponge.support.docstrings import changed_options, documented
from torchsponge.support.progress import report, shown_progress

FORMAT_VERSION = 3
_FEWEST_EDGES = 20
_HELD_OUT = 0.1

# Each fold in turn is hidden, and turned into examples. A small graph is dealt out several times.
_FOLDS, _MOST_DEALS = 10, 2
_FEWEST_EXAMPLES, _MOST_EXAMPLES = 20_000, 200_000
# The share of examples in which the source stands for a node that was never seen; likewise the
# target, and both.
_STRANGERS = 0.005
# In the network with the embedding, the one without, and the factorization.
_NEUTRAL_TRUST = [0.4, 0.2, 0.4]
# The format that brought each buffer. In a model of an earlier one, it is empty.
_LATER_BUFFERS = {"factors": 2, "trust": 2, "unit": 3}
_LEARNED = (*Evidence._fields, *_LATER_BUFFERS)


@documented()
class SignPredictor(nn.Module):
    """Learn from a signed graph which sign an edge between any two nodes would have.

    A small network reads each end's degrees, the reverse edge, the common neighbours, and the
    features of `SPONGEPairFeatures`. It learns from edges that are hidden while those are computed.
    Held-out edges then weigh its answer against the one that it gives without the embedding, and
    against that of a logistic factorization.

    Args:
        directed: Whether u's view of v may differ from v's view of u.
        two_mode: Edges run from one kind of node to another, such as legislators to bills. Each
            kind is numbered on its own, so 3 on the left is not 3 on the right.
        dim: The number of eigenvectors. 0 leaves out the embedding and the factorization.
        seed: Seeds the whole fit. Global random state is untouched.
        progress: Show a line of progress; by default only on a terminal.

    References:
        The embedding is that of Cucuringu, Davies, Glielmo and Tyagi, AISTATS 2019.
        https://arxiv.org/abs/1904.08575

    Examples:
        >>> from torchsponge import ssbm
        >>> graph = ssbm(60, 2, 0.5, 0.0)
        >>> model = SignPredictor(directed=False, dim=2).fit(graph)
        >>> model.predict_proba([[0, 0], [1, 59]]) > 0.5  # inside a cluster, and across
        tensor([ True, False])
    """

    settings: Tensor
    factors: Tensor
    trust: Tensor  # the weights of the network without the embedding, and of the factorization
    unit: Tensor  # [1], the mean magnitude of the weights that were fitted

    two_mode = False  # for models that were pickled without it

    def __init__(
        self,
        directed: bool = True,
        *,
        two_mode: bool = False,
        dim: int = 27,
        seed: int = 0,
        progress: bool | None = None,
    ) -> None:
        super().__init__()
        one_of("directed", directed, (True, False))
        one_of("two_mode", two_mode, (True, False))
        self.directed, self.two_mode = bool(directed or two_mode), bool(two_mode)
        self.dim = whole_number("dim", dim, least=0)
        self.seed, self.progress = whole_number("seed", seed, least=0), progress
        with torch.inference_mode(False):  # Or it could never be trained or loaded.
            self.network = SignNetwork(views=(1 + self.directed) * bool(self.dim))
            self.register_buffer("settings", torch.tensor(self._settings))
            for name in _LEARNED:
                dtype = torch.int64 if name == "keys" else None
                self.register_buffer(name, torch.empty(0, dtype=dtype))

    @property
    def _settings(self) -> list[int]:
        return [FORMAT_VERSION, self.directed + self.two_mode, self.dim]

    @documented()
    @uncompiled
    def fit(
        self,
        edge_index: Any,
        edge_weight: Any = None,
        num_nodes: int | tuple[int, int] | None = None,
    ) -> Self:
        """Train on the edges, and move to their device.

        Args:
            edge_index: [2, E]. Repeats add up. Unless the model is `directed`, a pair may be listed
                once or both ways. Without `edge_weight`, any graph that `as_graph` takes, or for a
                `two_mode` model a matrix [left, right] with 0 or NaN for no edge.
            edge_weight: [E], signed.
            num_nodes: n, or the numbers of left and right nodes. They need not be given.
        """
        with torch.inference_mode(False), torch.no_grad(), shown_progress(self.progress):
            index, weight, size = self._read(edge_index, edge_weight, num_nodes)
            self._require_enough(weight)
            has_twins = not self.directed or is_mirrored(index, weight)
            if has_twins and self.directed and edge_weight is not None:
                warn(
                    "Every edge is listed both ways alike, so directions say nothing. "
                    "directed=False is faster, and gives both directions the same chance."
                )
            self.to(weight.device, torch.float32)
            unit = weight.abs().mean()
            self._learn(index, (weight / unit).float(), size, has_twins)
            self.unit = unit[None].float()
        return self

    @documented()
    @uncompiled
    def update(self, edge_index: Any, edge_weight: Any = None) -> Self:
        """Take in further edges, perhaps of new nodes, without training the network again.

        What it reads of each node is worked out anew, from all the edges so far. Predict an edge
        before you pass it here, or it will inform its own prediction.

        Args:
            edge_index: [2, E], only the new edges, in the numbering of `fit`. An edge that the
                model has already adds to that one. Without `edge_weight`, a graph as for `fit`.
            edge_weight: [E], signed, in the units of `fit`.

        Examples:
            >>> from torchsponge import ssbm
            >>> model = SignPredictor(directed=False, dim=2).fit(ssbm(60, 2, 0.5, 0.0))
            >>> new_edges = [[60] * 8, [0, 1, 2, 3, 30, 31, 32, 33]], [1] * 4 + [-1] * 4
            >>> model = model.update(*new_edges)  # Node 60 sides with the first cluster.
            >>> model.predict_proba([[60, 60], [10, 59]]) > 0.5
            tensor([ True, False])
        """
        with torch.inference_mode(False), torch.no_grad():
            evidence = self._evidence()
            old_index, old_weight = edges_of(evidence)
            new_index, new_weight, size = self._read(edge_index, edge_weight, None, len(old_weight))
            if not len(new_weight):
                return self
            unit = self.unit if len(self.unit) else _guessed_unit(old_weight, new_weight)
            new_weight = (new_weight.to(unit.device) / unit).to(old_weight)
            index = torch.cat([old_index, new_index.to(old_index.device)], 1)
            size = max(size, len(evidence.nodes) - 1)
            index, weight = canonical_arcs(index, torch.cat([old_weight, new_weight]), size)
            self._require_enough(weight)
            evidence = self._gather(index, weight, size)
            if len(self.factors):
                self.factors = fit_factors(index, weight, size + 1, self.factors)
            self._keep(evidence)
            self.unit = unit
        return self

    def _learn(self, index: Tensor, weight: Tensor, size: int, has_twins: bool) -> None:
        generator = torch.Generator().manual_seed(self.seed)
        self.network.reset(generator)
        held_out = hide_edges(index, _HELD_OUT, generator, directed=False)[1]
        parts = zip(*self._examples(index, weight, size, has_twins, generator), strict=True)
        features, asked, pairs = (torch.cat(each) for each in parts)
        positive, judging = (weight[asked] > 0).float(), held_out[asked]
        with torch.enable_grad():
            train_network(self.network, features, positive, judging, generator)

        opinions, neutral = self.network.opinions(features[judging]), _NEUTRAL_TRUST
        self.factors = weight.new_empty(0)
        if self.dim:
            factors = fit_factors(index[:, ~held_out], weight[~held_out], size + 1, generator)
            opinions = torch.cat([opinions, factor_logits(factors, pairs[judging].T)[:, None]], 1)
            self.factors = fit_factors(index, weight, size + 1, factors)
        else:
            opinions, neutral = opinions[:, :1], [1.0]
        weights = weigh_opinions(opinions, positive[judging], neutral)
        self.network.calibration.copy_(torch.stack([weights[0], weights[-1]]))
        self.trust = weights[1:-1].clone()
        report("embedding", "the whole graph")
        self._keep(self._gather(index, weight, size))

    def _keep(self, evidence: Evidence) -> None:
        for name, value in evidence._asdict().items():
            setattr(self, name, value)

    def _evidence(self) -> Evidence:
        evidence = Evidence(*(getattr(self, name) for name in Evidence._fields))
        if not len(evidence.nodes):
            raise ValueError(
                "This SignPredictor has not been trained. Call fit, or load a state dict."
            )
        return evidence

    def _read(
        self, edge_index: Any, edge_weight: Any, num_nodes: Any, earlier_edges: int = 0
    ) -> tuple[Tensor, Tensor, int]:
        read = two_mode_edges if self.two_mode else listed_edges
        index, weight, size = read(edge_index, edge_weight, num_nodes)
        index, weight = clean_edges(index, weight.detach(), size, self.directed)
        require_dense_numbering(size, earlier_edges + len(weight))
        return index, weight, size

    def _require_enough(self, weight: Tensor) -> None:
        positive, negative = (
            int(side.sum()) // (2 - self.directed) for side in (weight > 0, weight < 0)
        )
        if positive + negative < _FEWEST_EDGES or not (positive and negative):
            raise ValueError(
                f"The graph has {positive} positive and {negative} negative edges. Learning takes "
                f"both signs, and at least {_FEWEST_EDGES} edges. Are the weights signed?"
            )

    def _gather(self, index: Tensor, weight: Tensor, size: int) -> Evidence:
        return gather_evidence(index, weight, size, self.dim, self.directed, self.seed)

    def _describe(self, evidence: Evidence, pairs: Tensor) -> Examples:
        return describe_pairs(evidence, pairs, self.directed)

    def _examples(
        self,
        index: Tensor,
        weight: Tensor,
        size: int,
        has_twins: bool,
        generator: torch.Generator,
    ) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
        """Each hidden fold's features, its places in `index`, and the pairs [m, 2] described."""
        edges = len(weight) // (1 + has_twins)
        deals = min(-(-_FEWEST_EXAMPLES // edges), _MOST_DEALS)
        rounds = min(deals * _FOLDS, max(round(_MOST_EXAMPLES * _FOLDS / len(weight)), 1))
        for number in range(rounds):
            report("embedding", f"with edges hidden, {number + 1} of {rounds}")
            if number % _FOLDS == 0:
                # A mirrored edge is hidden with its twin, which would give its sign away.
                fold = edge_folds(index, _FOLDS, generator, directed=not has_twins)
            seen = fold != number % _FOLDS
            asked = (~seen).nonzero().squeeze(1)
            case = (torch.rand(len(asked), generator=generator, device="cpu") / _STRANGERS).long()
            strangers = torch.stack([case == 0, case == 1]) | (case == 2)
            pairs = index[:, asked].masked_fill_(strangers.to(index.device), size)
            evidence = self._gather(index[:, seen], weight[seen], size)
            yield self.network.features(self._describe(evidence, pairs)), asked, pairs.T

    @uncompiled
    def forward(self, pairs: Any) -> Tensor:
        """The log-odds [m] of a positive sign.

        Args:
            pairs: [2, m], as for `predict_proba`.
        """
        evidence = self._evidence()
        pairs = checked_pairs(pairs, evidence.nodes.device)
        pairs = interleaved(pairs) if self.two_mode else pairs
        orders = [pairs] if self.directed else [pairs, pairs.flip(0)]
        logits = [self._logits(evidence, each) for each in orders]
        # Laplace's rule of succession: so many edges cannot support longer odds.
        limit = math.log(len(evidence.keys) / 2 + 1)
        return torch.stack(logits).mean(0).clamp(-limit, limit)

    def _logits(self, evidence: Evidence, pairs: Tensor) -> Tensor:
        features = self.network.features(self._describe(evidence, pairs))
        full, plain = self.network.opinions(features).unbind(1)
        logits = full * self.network.calibration[0] + self.network.calibration[1]
        if not len(self.trust):
            return logits
        factored = factor_logits(self.factors, pairs.clamp_max(len(evidence.nodes) - 1))
        return logits + self.trust[0] * plain + self.trust[1] * factored

    def predict_proba(self, pairs: Any) -> Tensor:
        """The chance [m] that an edge from `pairs[0]` to `pairs[1]` would be positive.

        Args:
            pairs: [2, m]. For a `two_mode` model, left nodes and then right ones. An index beyond
                the fitted graph stands for a node about which nothing is known.
        """
        return self(pairs).sigmoid()

    def _load_from_state_dict(
        self, state_dict: Any, prefix: str, *args: Any, **kwargs: Any
    ) -> None:
        if (stored := state_dict.get(prefix + "settings")) is not None:
            version, kind, dim = stored.tolist()
            if version > FORMAT_VERSION:
                raise ValueError(
                    f"This model has format {version}. Upgrade torchsponge to load it."
                )
            if [kind, dim] != self._settings[1:]:
                options = "two_mode=True" if kind == 2 else bool(kind)
                raise ValueError(f"Load this model into SignPredictor({options}, dim={dim}).")
            missing = [name for name, since in _LATER_BUFFERS.items() if since > version]
            state_dict.update({prefix + name: torch.empty(0) for name in missing})
            state_dict[prefix + "settings"] = self.settings.clone()
        # These buffers take their sizes from the graph.
        for name in _LEARNED:
            if (value := state_dict.get(prefix + name)) is not None:
                setattr(self, name, getattr(self, name).new_empty(value.shape))
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        for name in _LATER_BUFFERS:
            if name not in self._buffers:
                self.register_buffer(name, self.network.calibration.new_empty(0))
        self.settings = self.settings.new_tensor(self._settings)

    def extra_repr(self) -> str:
        return changed_options(self, SignPredictor)


def _guessed_unit(old_weight: Tensor, new_weight: Tensor) -> Tensor:
    """Models of formats 1 and 2 kept their weights only in units of the mean magnitude."""
    if any(len(weight.abs().unique()) > 1 for weight in (old_weight, new_weight)):
        warn(
            "This model is from a release that did not keep the scale of its weights, so the new "
            "edges are taken to be as strong as the old on average. To avoid that, fit it again."
        )
    return new_weight.abs().mean()[None].to(old_weight)
