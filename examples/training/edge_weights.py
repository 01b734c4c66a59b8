"""Learn edge weights from edge features, by the gradient through the eigenvectors.

    python examples/training/edge_weights.py

Each edge reports a sign, and its features decide, by a rule that the network is not told, how
often that report is wrong. The loss looks only at pairs of nodes that have no edge. So no edge has
a target of its own, and all that the network learns comes back through the layer. The baseline
does without the layer, and tells each edge whether its ends share a cluster.
"""

import argparse
from typing import NamedTuple

import torch
import torch.nn.functional as F
from sklearn.metrics import adjusted_rand_score
from torch import Tensor, nn

import torchsponge as ts

CLUSTERS, NODES, DENSITY, EDGE_FEATURES = 3, 120, 0.15, 4


class Sample(NamedTuple):
    pairs: Tensor  # [2, E], each pair once
    sign: Tensor  # [E], as reported
    features: Tensor  # [E, EDGE_FEATURES]
    labels: Tensor  # [n]


def log_odds_of_truth(features: Tensor) -> Tensor:
    """The hidden rule. It leaves three reports in ten wrong, and ignores two of the features."""
    return 1.3 + 4 * features[:, 0] * features[:, 1]


def draw_samples(count: int, seed: int) -> list[Sample]:
    generator = torch.Generator().manual_seed(seed)
    samples = []
    for graph in ts.SSBMDataset(count, n=NODES, k=CLUSTERS, p=DENSITY, eta=0.0, seed=seed):
        once = graph.edge_index[0] < graph.edge_index[1]
        features = torch.randn(graph.num_edges, EDGE_FEATURES, generator=generator)
        truthful = torch.bernoulli(log_odds_of_truth(features).sigmoid(), generator=generator)
        sign = graph.edge_weight[once] * (2 * truthful - 1)
        samples.append(Sample(graph.edge_index[:, once], sign, features, graph.y))
    return samples


class EdgeWeights(nn.Module):
    """Multiply each reported sign by a trust between -1 and 1."""

    def __init__(self) -> None:
        super().__init__()
        self.trust = nn.Sequential(nn.Linear(EDGE_FEATURES, 32), nn.SiLU(), nn.Linear(32, 1))
        # Equal trust at first: training starts from the frozen layer.
        nn.init.zeros_(self.trust[-1].weight)
        nn.init.constant_(self.trust[-1].bias, 0.5)

    def forward(self, sample: Sample) -> Tensor:
        return sample.sign * self.trust(sample.features).squeeze(1).tanh()


def loss_through_layer(weight: Tensor, sample: Sample) -> Tensor:
    """Inner products of rows ignore the eigenvectors' signs and basis, so this suits any graph."""
    embedding = ts.SPONGEEmbedding(CLUSTERS - 1)(sample.pairs, weight, NODES)
    unjoined = torch.ones(NODES, NODES, dtype=torch.bool).triu(1)
    unjoined[tuple(sample.pairs)] = False
    together = sample.labels[:, None] == sample.labels
    # The target is the cosine between the corners of a regular simplex.
    target = torch.where(together, 1, -1 / (CLUSTERS - 1))
    return F.mse_loss((embedding @ embedding.T)[unjoined], target[unjoined])


def loss_on_each_edge(weight: Tensor, sample: Sample) -> Tensor:
    first, second = sample.labels[sample.pairs]
    return F.mse_loss(weight, torch.where(first == second, 1.0, -1.0))


def trained(loss, samples: list[Sample], seed: int, batch_size: int = 4) -> EdgeWeights:
    torch.manual_seed(seed)
    network = EdgeWeights()
    optimizer = torch.optim.Adam(network.parameters(), lr=0.02)
    for start in range(0, len(samples), batch_size):
        optimizer.zero_grad()
        for sample in samples[start : start + batch_size]:
            loss(network(sample), sample).backward()
        # A narrow gap between eigenvalues makes one graph's gradient very large.
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimizer.step()
    return network


@torch.no_grad()
def mean_ari(weigh, samples: list[Sample]) -> float:
    """k-means on the layer's embedding, with no refinement."""
    model = ts.SPONGE(CLUSTERS, dim=CLUSTERS - 1, refine=None)
    graphs = (ts.SignedGraph(s.pairs, weigh(s), NODES, y=s.labels) for s in samples)
    return sum(adjusted_rand_score(g.y, model.cluster(g)) for g in graphs) / len(samples)


def main(arguments: list[str] | None = None) -> dict[str, float]:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--train-graphs", type=int, default=800)
    parser.add_argument("--test-graphs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)

    seen = draw_samples(options.train_graphs, seed=2 * options.seed)
    unseen = draw_samples(options.test_graphs, seed=2 * options.seed + 1)
    scores = {
        "frozen": mean_ari(lambda sample: sample.sign, unseen),
        "learned": mean_ari(trained(loss_through_layer, seen, options.seed), unseen),
        "edge loss": mean_ari(trained(loss_on_each_edge, seen, options.seed), unseen),
        "true rule": mean_ari(
            lambda s: s.sign * (log_odds_of_truth(s.features) / 2).tanh(), unseen
        ),
    }
    for name, score in scores.items():
        print(f"{name:>9}: ARI {score:.3f} on {len(unseen)} unseen graphs")
    return scores


if __name__ == "__main__":
    main()
