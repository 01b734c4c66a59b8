"""From a pair's evidence to the log-odds of a positive sign, and how that map is learned."""

import copy
import math

import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from torchsponge.nn.filters import FILTERS, PairTerms, SpectralFilters
from torchsponge.predict.evidence import LOCAL_FEATURES, Examples
from torchsponge.progress import report

_HIDDEN = 64
_LEARNING_RATE, _WEIGHT_DECAY = 4e-3, 0.5
_MAX_ROUNDS, _PATIENCE = 40, 4
_STEPS_PER_ROUND = 100
# The weights that are judged and kept are a running mean over about this many steps.
_AVERAGED_STEPS = 100
_LARGEST_BATCH = 2048
_PAIRS_AT_ONCE = 2**15


class SignNetwork(nn.Module):
    centre: Tensor
    scale: Tensor
    calibration: Tensor

    def __init__(self, views: int) -> None:
        super().__init__()
        self.filters = nn.ModuleList(SpectralFilters() for _ in range(views))
        width = LOCAL_FEATURES + 3 * FILTERS * views
        sizes = [(width, _HIDDEN), (_HIDDEN, _HIDDEN), (_HIDDEN, 1)]
        # Left blank, so that building a model draws nothing from the global generator.
        self.layers = nn.ModuleList(nn.utils.skip_init(nn.Linear, *size) for size in sizes)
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

    def features(self, examples: Examples) -> Tensor:
        parts = [examples.local]
        for view, filters in enumerate(self.filters):
            first, second = examples.ends[:, view].unbind(1)
            spectrum = examples.gaps[:, view], examples.squares[:, view]
            parts += filters(PairTerms(first, second, examples.graph_of, *spectrum))
        return torch.cat(parts, 1)

    def forward(self, examples: Examples) -> Tensor:
        hidden = (self.features(examples) - self.centre) * self.scale
        for layer in self.layers[:-1]:
            hidden = layer(hidden).relu()
        return self.layers[-1](hidden)[:, 0] * self.calibration[0] + self.calibration[1]

    @torch.no_grad()
    def logits(self, examples: Examples) -> Tensor:
        starts = range(0, max(len(examples.local), 1), _PAIRS_AT_ONCE)
        return torch.cat([self(examples.select(slice(s, s + _PAIRS_AT_ONCE))) for s in starts])


def train_network(
    network: SignNetwork,
    examples: Examples,
    positive: Tensor,
    held_out: Tensor,
    generator: torch.Generator,
) -> None:
    """Train until the loss on the `held_out` examples stops falling, and calibrate on those."""
    network.reset(generator)
    training = (~held_out).nonzero().squeeze(1)
    validation, truth = examples.select(held_out), positive[held_out]

    def draw(count: int) -> Tensor:
        return training[torch.randint(len(training), (count,), generator=generator, device="cpu")]

    with torch.no_grad():
        spread, centre = torch.std_mean(network.features(examples.select(draw(2**14))), 0)
        network.centre.copy_(centre)
        network.scale.copy_(spread.clamp_min(0.05).reciprocal())
    learner = copy.deepcopy(network).requires_grad_()
    groups = [
        {"params": learner.layers.parameters(), "weight_decay": _WEIGHT_DECAY},
        {"params": learner.filters.parameters(), "weight_decay": 0.0},
    ]
    optimizer = torch.optim.AdamW(groups, _LEARNING_RATE)
    batch_size = min(max(len(training) // 128, 32), _LARGEST_BATCH)
    best_loss, best_state, best_round, step = math.inf, network.state_dict(), 0, 0
    for number in range(_MAX_ROUNDS):
        for _ in range(_STEPS_PER_ROUND):
            chosen, step = draw(batch_size), step + 1
            optimizer.zero_grad()
            binary_cross_entropy_with_logits(
                learner(examples.select(chosen)), positive[chosen]
            ).backward()
            optimizer.step()
            for mean, now in zip(network.parameters(), learner.parameters(), strict=True):
                mean.detach().lerp_(now.detach(), max(1 / _AVERAGED_STEPS, 3 / (step + 2)))
        loss = float(binary_cross_entropy_with_logits(network.logits(validation), truth))
        report("training", f"round {number + 1}, held-out loss {loss:.4f}")
        if loss < best_loss:
            best_loss, best_state, best_round = loss, copy.deepcopy(network.state_dict()), number
        elif number - best_round >= _PATIENCE:
            break
    network.load_state_dict(best_state)
    network.calibration.copy_(_platt_scaling(network.logits(validation), truth))


def _platt_scaling(logits: Tensor, truth: Tensor) -> Tensor:
    """The best slope and offset, by Newton's method. With few examples they stay near 1 and 0."""
    inputs = torch.stack([logits, torch.ones_like(logits)], 1).double()
    neutral = fitted = inputs.new_tensor([1.0, 0.0])
    prior = 20 * torch.eye(2, dtype=inputs.dtype, device=inputs.device)
    for _ in range(20):
        chances = (inputs @ fitted).sigmoid()
        gradient = inputs.T @ (chances - truth) + prior @ (fitted - neutral)
        curvature = (inputs.T * chances * (1 - chances)) @ inputs + prior
        fitted = fitted - torch.linalg.solve(curvature, gradient).clamp(-0.25, 0.25)
    return fitted
