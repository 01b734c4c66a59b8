"""Learn a signed graph from features, on dense batches, so that its clusters are the true groups.

    python examples/training/learned_graph.py

Each graph is a set of scikit-learn's handwritten digits, of four kinds. A network places the
images, and each is joined to its nearest and its farthest neighbours. One loss goes through the
soft clusters of that graph. The baseline needs no graph: it is a loss on each pair's similarity.
"""

import argparse
from typing import NamedTuple

import torch
import torch.nn.functional as F
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score
from torch import Tensor, nn

import torchsponge as ts

CLUSTERS, FEWEST, MOST, NEIGHBOURS = 4, 30, 40, 8
MODEL = ts.SPONGE(CLUSTERS, refine=None)


class Batch(NamedTuple):
    x: Tensor  # [graphs, n, features]
    groups: Tensor  # [graphs, n]
    mask: Tensor  # [graphs, n], false for padding

    @property
    def is_pair(self) -> Tensor:
        return self.mask[:, :, None] & self.mask[:, None] & ~torch.eye(MOST, dtype=torch.bool)

    @property
    def together(self) -> Tensor:
        return (self.groups[:, :, None] == self.groups[:, None]).float()


def draw_batch(images: Tensor, digits: Tensor, graphs: int) -> Batch:
    kinds = torch.rand(graphs, 10).argsort(1)[:, :CLUSTERS]
    is_eligible = (digits[None, :, None] == kinds[:, None]).any(2)
    chosen = torch.multinomial(is_eligible.float(), MOST)
    mask = torch.arange(MOST) < torch.randint(FEWEST, MOST + 1, (graphs, 1))
    return Batch(images[chosen], digits[chosen], mask)


def similarities(network: nn.Module, batch: Batch) -> Tensor:
    """Cosines [graphs, n, n], seen from each set's own centre, so that both signs occur."""
    points, present = network(batch.x), batch.mask[..., None]
    centre = (points * present).sum(1, keepdim=True) / present.sum(1, keepdim=True)
    points = F.normalize(points - centre, dim=2)
    return points @ points.mT


def signed_neighbours(similarity: Tensor, is_pair: Tensor) -> Tensor:
    """Keep each node's most and least similar others. The weights that stay keep their gradient."""
    is_kept = torch.zeros_like(is_pair)
    for sign in (1, -1):
        strongest = (sign * similarity).masked_fill(~is_pair, -torch.inf).topk(NEIGHBOURS).indices
        is_kept.scatter_(2, strongest, True)
    return similarity * (is_kept | is_kept.mT)


def soft_clusters(network: nn.Module, batch: Batch) -> Tensor:
    adj = signed_neighbours(similarities(network, batch), batch.is_pair)
    return MODEL.memberships(adj, temperature=2.0, mask=batch.mask)


def loss_through_clusters(network: nn.Module, batch: Batch) -> Tensor:
    """The clusters' numbers are arbitrary, so this asks only which nodes share one."""
    shares = soft_clusters(network, batch)
    return F.mse_loss((shares @ shares.mT)[batch.is_pair], batch.together[batch.is_pair])


def loss_on_pairs(network: nn.Module, batch: Batch) -> Tensor:
    logits = 5 * similarities(network, batch) - 2
    return F.binary_cross_entropy_with_logits(logits[batch.is_pair], batch.together[batch.is_pair])


def trained(loss, images: Tensor, digits: Tensor, steps: int, seed: int) -> nn.Module:
    torch.manual_seed(seed)
    network = nn.Sequential(nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, 16))
    optimizer = torch.optim.Adam(network.parameters(), lr=0.005)
    for _ in range(steps):
        optimizer.zero_grad()
        loss(network, draw_batch(images, digits, graphs=8)).backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimizer.step()
    return network


@torch.no_grad()
def mean_ari(network: nn.Module, batch: Batch) -> float:
    labels = soft_clusters(network, batch).argmax(2)
    sets = zip(batch.groups, labels, batch.mask, strict=True)
    scores = [adjusted_rand_score(truth[own], found[own]) for truth, found, own in sets]
    return sum(scores) / len(scores)


def main(arguments: list[str] | None = None) -> dict[str, float]:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=300)
    parser.add_argument("--test-sets", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)

    data = load_digits()
    images, digits = torch.tensor(data.data).float() / 16, torch.tensor(data.target)
    torch.manual_seed(options.seed)
    unseen = draw_batch(images[1000:], digits[1000:], options.test_sets)
    runs = {
        "untrained": (None, 0),
        "through the clusters": (loss_through_clusters, options.steps),
        "on pairs": (loss_on_pairs, options.steps),
    }
    scores = {}
    for name, (loss, steps) in runs.items():
        network = trained(loss, images[:1000], digits[:1000], steps, options.seed)
        scores[name] = mean_ari(network, unseen)
        print(f"{name:>20}: ARI {scores[name]:.3f} on {options.test_sets} sets of unseen images")
    return scores


if __name__ == "__main__":
    main()
