"""From a pair's evidence to the log-odds of a positive sign, and how that map is learned."""

import copy
import math

import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from torchsponge.nn.filters import FILTERS, PairTerms, SpectralFilters
from torchsponge.predict.evidence import LOCAL_FEATURES, Examples
from torchsponge.support.progress import report

_HIDDEN = 64
_LEARNING_RATE, _WEIGHT_DECAY = 1e-2, 0.2
_MAX_ROUNDS, _PATIENCE = 40, 3
_STEPS_PER_ROUND, _LEAST_GAIN = 40, 1e-3
# The weights that are judged and kept are a running mean over about this many steps.
_AVERAGED_STEPS = 50
_LARGEST_BATCH = 2048
# This share of each batch has its embedding blanked, so that the network can also do without.
_BLANKED = 0.25
_PAIRS_AT_ONCE = 2**15


class SignNetwork(nn.Module):
    centre: Tensor
    scale: Tensor
    calibration: Tensor  # [2]: the weight of this network's log-odds, and an offset

    def __init__(self, views: int) -> None:
        super().__init__()
        self.filters = nn.ModuleList(SpectralFilters() for _ in range(views))
        width = LOCAL_FEATURES + 3 * FILTERS * views
        sizes = [(width, _HIDDEN), (_HIDDEN, _HIDDEN), (_HIDDEN, 1)]
        # Left blank, so that building a model draws nothing from the global generator.
        device = torch.empty(0).device
        self.layers = nn.ModuleList(nn.utils.skip_init(nn.Linear, *s, device=device) for s in sizes)
        self.filters.requires_grad_(False)
        for name, size in (("centre", width), ("scale", width), ("calibration", 2)):
            self.register_buffer(name, torch.zeros(size))
        self.reset(torch.Generator().manual_seed(0))

    @torch.no_grad()
    def reset(self, generator: torch.Generator) -> None:
        for module in self.modules():
            if isinstance(module, SpectralFilters):
                module.reset_parameters()
            elif isinstance(module, nn.Linear):
                drawn = torch.rand(module.weight.shape, generator=generator, device="cpu")
                module.weight.copy_((2 * drawn - 1) / module.in_features**0.5)
                module.bias.zero_()
        self.calibration.copy_(self.calibration.new_tensor([1.0, 0.0]))

    @torch.no_grad()
    def features(self, examples: Examples) -> Tensor:
        """[m, width], before they are standardized."""
        starts = range(0, max(len(examples.local), 1), _PAIRS_AT_ONCE)
        parts = (examples.select(slice(start, start + _PAIRS_AT_ONCE)) for start in starts)
        return torch.cat([self._features(part) for part in parts])

    def _features(self, examples: Examples) -> Tensor:
        parts = [examples.local]
        for view, filters in enumerate(self.filters):
            first, second = examples.ends[:, view].unbind(1)
            spectrum = examples.gaps[:, view], examples.squares[:, view]
            graph_of = torch.zeros_like(first[:, 0], dtype=torch.int64)
            parts += filters(PairTerms(first, second, graph_of, *spectrum))
        return torch.cat(parts, 1)

    def forward(self, inputs: Tensor) -> Tensor:
        """The log-odds [m], from standardized features."""
        for layer in self.layers[:-1]:
            inputs = layer(inputs).relu_()
        return self.layers[-1](inputs)[:, 0]

    @torch.no_grad()
    def opinions(self, features: Tensor) -> Tensor:
        """[m, 2]: the log-odds with the embedding, and without it."""
        inputs = (features - self.centre) * self.scale
        with_embedding = self(inputs)
        inputs[:, LOCAL_FEATURES:] = 0
        return torch.stack([with_embedding, self(inputs)], 1)


def train_network(
    network: SignNetwork,
    features: Tensor,
    positive: Tensor,
    held_out: Tensor,
    generator: torch.Generator,
) -> None:
    """Train until the loss on the `held_out` examples stops falling."""
    spread, centre = torch.std_mean(features, 0)
    network.centre.copy_(centre)
    # A feature that never varied was not learned, and must not count when it does.
    network.scale.copy_(spread.clamp_min(0.05).reciprocal() * (spread > 0))
    inputs, truth = (features[~held_out] - network.centre) * network.scale, positive[~held_out]
    validation = features[held_out], positive[held_out, None].expand(-1, 2)

    learner = copy.deepcopy(network)
    means, learned = (list(each.layers.parameters()) for each in (network, learner))
    optimizer = torch.optim.AdamW(learned, _LEARNING_RATE, weight_decay=_WEIGHT_DECAY, foreach=True)
    batch_size = min(max(len(inputs) // 50, 32), _LARGEST_BATCH)
    best_loss, best_state, best_round, step = math.inf, network.state_dict(), 0, 0
    for number in range(_MAX_ROUNDS):
        shape = _STEPS_PER_ROUND, batch_size
        draws = torch.randint(len(inputs), shape, generator=generator, device="cpu")
        for chosen in draws.to(inputs.device):
            batch, step = inputs.index_select(0, chosen), step + 1
            batch[: int(_BLANKED * batch_size), LOCAL_FEATURES:] = 0
            optimizer.zero_grad()
            binary_cross_entropy_with_logits(learner(batch), truth[chosen]).backward()
            optimizer.step()
            for mean, now in zip(means, learned, strict=True):
                mean.detach().lerp_(now.detach(), max(1 / _AVERAGED_STEPS, 3 / (step + 2)))
        loss = float(
            binary_cross_entropy_with_logits(network.opinions(validation[0]), validation[1])
        )
        report("training", f"round {number + 1}, held-out loss {loss:.4f}")
        if loss < best_loss - _LEAST_GAIN * loss:
            best_round = number
        if loss < best_loss:
            best_loss, best_state = loss, copy.deepcopy(network.state_dict())
        if number - best_round >= _PATIENCE:
            break
    network.load_state_dict(best_state)


def weigh_opinions(opinions: Tensor, truth: Tensor, neutral: list[float]) -> Tensor:
    """A weight for each column of log-odds, and an offset: logistic regression by Newton's method.

    With few examples they stay near the `neutral` weights and 0.
    """
    inputs = torch.cat([opinions, torch.ones_like(opinions[:, :1])], 1).double()
    start = fitted = inputs.new_tensor([*neutral, 0.0])
    prior = 20 * torch.eye(len(start), dtype=inputs.dtype, device=inputs.device)
    for _ in range(20):
        chances = (inputs @ fitted).sigmoid()
        gradient = inputs.T @ (chances - truth) + prior @ (fitted - start)
        curvature = (inputs.T * chances * (1 - chances)) @ inputs + prior
        fitted = fitted - torch.linalg.solve(curvature, gradient).clamp(-0.25, 0.25)
    return fitted.to(opinions.dtype)
