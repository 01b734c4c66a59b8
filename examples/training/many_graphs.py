"""Train on a DataLoader of random graphs, in one process or with DistributedDataParallel.

    python examples/training/many_graphs.py
    torchrun --nproc-per-node 2 examples/training/many_graphs.py

Each graph hides two hostile factions among bystanders whose edges have random signs. The model
learns to tell members from bystanders. Degrees give nothing away, but the eigenvectors do.
"""

import argparse
import gc
import os
from itertools import islice
from pathlib import Path

import torch
import torch.distributed as dist
import torch.nn.functional as F
from sklearn.metrics import roc_auc_score
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel
from torch.utils.data import DataLoader

import torchsponge as ts
from torchsponge.datasets import polarized_ssbm

FACTIONS = 2
GRAPHS = {
    "generator": polarized_ssbm,
    "n": (80, 120),
    "k": FACTIONS,
    "p": 0.3,
    "eta": (0.0, 0.1),
    "background": (0.4, 0.6),
}


class MemberDetector(nn.Module):
    def __init__(self, dim: int = 4) -> None:
        super().__init__()
        # Signs of eigenvectors mean nothing across graphs, but the lengths of rows do.
        self.features = ts.SPONGEFeatures(
            dim, sign_invariant=True, normalize_rows=False, learn_tau=True
        )
        self.head = nn.Sequential(nn.Linear(dim, 32), nn.ReLU(), nn.Linear(32, 1))

    def forward(self, edge_index: Tensor, edge_weight: Tensor, batch: Tensor) -> Tensor:
        embedding = self.features(None, edge_index, edge_weight, batch)
        # An eigenvector's entries shrink as 1/sqrt(n).
        return self.head(embedding * batch.bincount()[batch, None].sqrt()).squeeze(1)


def logits_and_targets(model: nn.Module, graphs: ts.SignedGraph) -> tuple[Tensor, Tensor]:
    is_member = graphs.y < FACTIONS
    return model(graphs.edge_index, graphs.edge_weight, graphs.batch), is_member.float()


def train(model: nn.Module, loader: DataLoader, steps: int) -> None:
    optimizer = torch.optim.Adam(model.parameters(), lr=0.02)
    for graphs in islice(loader, steps):
        logits, targets = logits_and_targets(model, graphs)
        # Each graph counts equally, so the gradient is the same however processes share a batch.
        weight = 1 / (graphs.batch.bincount()[graphs.batch] * graphs.num_graphs)
        optimizer.zero_grad()
        F.binary_cross_entropy_with_logits(logits, targets, weight, reduction="sum").backward()
        optimizer.step()


@torch.no_grad()
def report(model: MemberDetector, graphs: ts.SignedGraph) -> dict[str, float]:
    logits, targets = logits_and_targets(model, graphs)
    scores = {
        "accuracy": float(((logits > 0) == targets).float().mean()),
        "AUC": roc_auc_score(targets, logits),
        "tau_pos": float(model.features.embedding.tau_pos),
        "tau_neg": float(model.features.embedding.tau_neg),
    }
    print(", ".join(f"{name} {value:.3f}" for name, value in scores.items()))
    return scores


def main(arguments: list[str] | None = None) -> dict[str, float]:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=150)
    parser.add_argument("--batch-size", type=int, default=16, help="over all processes")
    parser.add_argument("--workers", type=int, default=0, help="for each DataLoader")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--save", type=Path, help="write the model's state_dict here")
    parser.add_argument("--init-method", default="env://", help="how the processes find each other")
    options = parser.parse_args(arguments)

    # torchrun sets these.
    rank, world_size = int(os.environ.get("RANK", 0)), int(os.environ.get("WORLD_SIZE", 1))
    if options.batch_size % world_size:
        parser.error(f"--batch-size must be a multiple of the {world_size} processes")
    stream = ts.SSBMStream(**GRAPHS, seed=2 * options.seed, start=rank, step=world_size)
    loader = DataLoader(
        stream, options.batch_size // world_size, num_workers=options.workers, collate_fn=ts.collate
    )
    torch.manual_seed(options.seed)
    model = MemberDetector()
    if world_size == 1:
        train(model, loader, options.steps)
    else:
        dist.init_process_group("gloo", options.init_method, rank=rank, world_size=world_size)
        train(DistributedDataParallel(model), loader, options.steps)
        # Until the wrapper is freed, gloo's threads live on, and could abort the exit.
        gc.collect()
        dist.barrier()
        dist.destroy_process_group()

    if rank != 0:
        return {}
    if options.save:
        torch.save(model.state_dict(), options.save)
    return report(model, ts.collate(ts.SSBMDataset(100, **GRAPHS, seed=2 * options.seed + 1)))


if __name__ == "__main__":
    main()
