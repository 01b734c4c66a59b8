"""`SignPredictor` on edges between two kinds of node, beside a logistic factorization.

Both train on SBGNN's first public split, and are scored on its test edges. The factorization's
penalty is chosen on the validation edges, and its time is that of one fit.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd
import torch
from sklearn.metrics import balanced_accuracy_score, roc_auc_score
from torch import Tensor

import torchsponge as ts
from benchmarks.common import data_folder, timed

RANK, STEPS, PENALTIES = 8, 300, (0.5, 1, 2, 4, 8)


def load(folder: Path, name: str, part: str) -> tuple[Tensor, Tensor]:
    rows = torch.tensor(pd.read_csv(folder / f"bipartite/{name}_{part}.csv.gz").to_numpy())
    return rows[:, :2].T, rows[:, 2].float()


def factorization(index: Tensor, sign: Tensor, size: int, penalty: float, seed: int) -> Callable:
    """Returns what gives pairs their chances. The last column holds each node's bias."""
    generator = torch.Generator().manual_seed(seed)
    rows = torch.randn(2, size, RANK + 1, generator=generator).mul_(0.1).requires_grad_()
    optimizer, usual = torch.optim.Adam([rows], lr=0.05), (sign > 0).float().mean().logit()

    def logits(pairs: Tensor) -> Tensor:
        left, right = (side.index_select(0, end) for side, end in zip(rows, pairs, strict=True))
        return (left[:, :-1] * right[:, :-1]).sum(1) + left[:, -1] + right[:, -1] + usual

    for _ in range(STEPS):
        optimizer.zero_grad()
        loss = torch.nn.functional.softplus(-sign * logits(index)).sum()
        (loss + penalty * rows.square().sum()).backward()
        optimizer.step()
    return lambda pairs: logits(pairs).detach().sigmoid()


def ours(index: Tensor, sign: Tensor, seed: int, **options) -> Callable:
    return ts.SignPredictor(two_mode=True, seed=seed, **options).fit(index, sign).predict_proba


def compare(folder: Path, name: str, seeds: int) -> pd.DataFrame:
    train, check, test = (load(folder, name, p) for p in ("training", "validation", "testing"))
    size = 1 + max(int(index.max()) for index, _ in (train, check, test))
    peer = partial(factorization, *train, size)
    penalty = max(PENALTIES, key=lambda p: roc_auc_score(check[1] > 0, peer(p, 0)(check[0])))
    methods = {
        "SignPredictor": partial(ours, *train),
        "with dim=0": partial(ours, *train, dim=0),
        "factorization": partial(peer, penalty),
    }
    rows, usual, truth = [], (train[1] > 0).float().mean(), test[1] > 0
    for seed in range(seeds):
        for title, fit in methods.items():
            seconds, predict = timed(partial(fit, seed), repeats=1)
            chances = predict(test[0])
            scores = roc_auc_score(truth, chances), balanced_accuracy_score(truth, chances > usual)
            rows.append((title, *scores, seconds))
    table = pd.DataFrame(rows, columns=[name, "AUC", "balanced accuracy", "seconds"])
    return table.groupby(name, sort=False).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = parser.parse_args().seeds
    if folder := data_folder():
        for name in ("senate", "bonanza"):
            print(compare(folder, name, seeds).round(3).to_string(), flush=True)


if __name__ == "__main__":
    main()
