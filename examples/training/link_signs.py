"""Predict held-out signs with a PyG signed GNN, with and without SPONGE's pair features.

    python examples/training/link_signs.py soc-sign-bitcoinalpha.csv.gz

Each step hides one fold of the training edges, and predicts it from the others. Without that, the
model would learn to read an edge's sign off an embedding that was computed from it. The block
remembers each fold's graph, and so solves it only once.

Data: any signed edge list, such as the Bitcoin Alpha ratings (Kumar et al. 2016) from SNAP. Needs
the `pyg` extra.
"""

import argparse
from pathlib import Path

import pandas as pd
import torch
import torch.nn.functional as F
from sklearn.metrics import roc_auc_score
from torch import Tensor, nn
from torch_geometric.nn import SignedConv

import torchsponge as ts

WIDTH, FOLDS = 32, 7


class LinkModel(nn.Module):
    def __init__(self, with_block: bool, learn_weight: bool) -> None:
        super().__init__()
        self.first = SignedConv(2, WIDTH // 2, first_aggr=True)
        self.second = SignedConv(WIDTH // 2, WIDTH // 2, first_aggr=False)
        self.block = (
            ts.SPONGEPairFeatures(27, WIDTH, remember=FOLDS, symmetric=False, tol=1e-2)
            if with_block
            else None
        )
        # Negative edges are rare and telling, so they weigh more. The block can learn how much.
        self.log_negative = nn.Parameter(torch.tensor(1.0), requires_grad=learn_weight)
        inputs = (2 + with_block) * WIDTH
        self.head = nn.Sequential(nn.Linear(inputs, WIDTH), nn.ReLU(), nn.Linear(WIDTH, 1))

    def forward(self, edge_index: Tensor, sign: Tensor, pairs: Tensor, num_nodes: int) -> Tensor:
        sides = edge_index[:, sign > 0], edge_index[:, sign < 0]
        x = torch.stack([side[0].bincount(minlength=num_nodes) for side in sides], 1).log1p()
        x = self.second(self.first(x, *sides).relu(), *sides)
        u, v = x[pairs[0]], x[pairs[1]]
        features = [u + v, u * v]
        if self.block is not None:
            weight = sign.where(sign > 0, -self.log_negative.exp())
            features.append(3 * self.block(edge_index, weight, pairs, num_nodes))
        return self.head(torch.cat(features, 1)).squeeze(1)


def predict_hidden(
    model: LinkModel, edge_index: Tensor, sign: Tensor, hidden: Tensor, num_nodes: int
) -> tuple[Tensor, Tensor]:
    """The log-odds of each hidden pair, from the other edges, and whether it is positive."""
    asked = hidden & (edge_index[0] < edge_index[1])
    logits = model(edge_index[:, ~hidden], sign[~hidden], edge_index[:, asked], num_nodes)
    return logits, (sign[asked] > 0).float()


def train_and_test(
    graph: ts.SignedGraph, with_block: bool, seed: int, steps: int, learn_weight: bool = False
) -> float:
    torch.manual_seed(seed)
    generator, n = torch.Generator().manual_seed(seed), graph.num_nodes
    edge_index, sign = graph.edge_index, graph.edge_weight.sign().float()
    # Both directions of a pair go together, or a reply would give its sign away.
    train, test = ts.hide_edges(edge_index, 0.2, generator)
    train_index, train_sign = edge_index[:, train], sign[train]
    fold = ts.edge_folds(train_index, FOLDS, generator)

    model = LinkModel(with_block, learn_weight)
    optimizer = torch.optim.Adam(model.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.02, total_steps=steps)
    for step in range(steps):
        hidden = fold == step % FOLDS
        optimizer.zero_grad()
        logits, positive = predict_hidden(model, train_index, train_sign, hidden, n)
        F.binary_cross_entropy_with_logits(logits, positive).backward()
        optimizer.step()
        schedule.step()

    with torch.no_grad():
        logits, positive = predict_hidden(model.eval(), edge_index, sign, test, n)
    return roc_auc_score(positive, logits)


def main(arguments: list[str] | None = None) -> pd.DataFrame:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("edges", type=Path, help="an edge list: source, target, rating")
    parser.add_argument("--splits", type=int, default=5)
    parser.add_argument("--steps", type=int, default=150)
    parser.add_argument("--learn-weight", action="store_true", help="of the negative edges")
    options = parser.parse_args(arguments)

    graph, rows = ts.read_graph(options.edges, symmetrize="sum"), []
    for seed in range(options.splits):
        rows.append(
            [
                train_and_test(graph, block, seed, options.steps, options.learn_weight)
                for block in (False, True)
            ]
        )
        print(
            f"split {seed + 1}: AUC {rows[-1][0]:.4f} alone, {rows[-1][1]:.4f} with the block",
            flush=True,
        )
    table = pd.DataFrame(rows, columns=["alone", "with the block"])
    table["gain"] = table["with the block"] - table["alone"]
    print(table.agg(["mean", "sem"]).round(4).to_string())
    return table


if __name__ == "__main__":
    main()
