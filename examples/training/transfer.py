"""Train on small random graphs, and use the model on graphs ten times as large, with another k.

    python examples/training/transfer.py

The task is to tell whether two nodes share a cluster. Pair features mean the same on every graph,
so the model carries over.
"""

import argparse
from itertools import islice

import torch
import torch.nn.functional as F
from sklearn.metrics import roc_auc_score
from torch import Tensor, nn
from torch.utils.data import DataLoader

import torchsponge as ts

DIM, WIDTH = 8, 16
SMALL = {"n": (80, 120), "k": (2, 4), "p": 0.3, "eta": (0.05, 0.2)}
LARGE = {"n": 1000, "k": 6, "p": 0.06, "eta": 0.1}


class SameCluster(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.features = ts.SPONGEPairFeatures(DIM, WIDTH)
        self.head = nn.Sequential(nn.ReLU(), nn.Linear(WIDTH, 1))

    def forward(self, graphs: ts.SignedGraph) -> tuple[Tensor, Tensor]:
        """Log-odds for random pairs within each graph, and the truth."""
        batch, sizes = graphs.batch, graphs.batch.bincount()
        first = torch.arange(len(batch)).repeat(4)
        own = batch[first]
        second = (sizes.cumsum(0) - sizes)[own] + (torch.rand(len(first)) * sizes[own]).long()
        pairs = torch.stack([first, second])[:, first != second]
        features = self.features(graphs.edge_index, graphs.edge_weight, pairs, batch=batch)
        return self.head(features).squeeze(1), (graphs.y[pairs[0]] == graphs.y[pairs[1]]).float()


def train(model: SameCluster, steps: int) -> None:
    loader = DataLoader(ts.SSBMStream(**SMALL), batch_size=8, collate_fn=ts.collate)
    optimizer = torch.optim.Adam(model.parameters(), lr=0.03)
    for graphs in islice(loader, steps):
        optimizer.zero_grad()
        F.binary_cross_entropy_with_logits(*model(graphs)).backward()
        optimizer.step()


@torch.no_grad()
def auc(model: SameCluster, settings: dict, count: int) -> float:
    logits, same = model(ts.collate(ts.SSBMDataset(count, **settings, seed=1)))
    return roc_auc_score(same, logits)


def main(arguments: list[str] | None = None) -> tuple[float, float]:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=200)
    options = parser.parse_args(arguments)
    torch.manual_seed(0)
    model = SameCluster()
    train(model, options.steps)
    small, large = auc(model, SMALL, 50), auc(model, LARGE, 5)
    print(f"AUC {small:.3f} on new small graphs, and {large:.3f} on large ones with k = 6")
    return small, large


if __name__ == "__main__":
    main()
