"""Link-sign AUC on a held-out fifth: `SignPredictor`, parts of it, and signed GNNs.

All models get the same splits. With --peers, SignedGCN and SDGNN run on the small directed graphs,
which needs `pip install torch-geometric-signed-directed`. With --time, the last fifth of Bitcoin
Alpha is held out in place of a random one.
"""

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from sklearn.metrics import roc_auc_score

import torchsponge as ts
from benchmarks.common import data_folder, timed
from torchsponge.io.graphs.reader import read_listed_edges
from torchsponge.predict.evaluation import DegreesAlone, predict_and_update

GRAPHS = {
    "alpha": ("soc-sign-bitcoinalpha", True),
    "alpha-undirected": ("soc-sign-bitcoinalpha", False),
    "wikipedia": ("wiki_elections", True),
    "slashdot": ("slashdot", True),
}
WIDTH, EPOCHS = 32, 100


def load(folder: Path, name: str, directed: bool) -> tuple[torch.Tensor, torch.Tensor, int]:
    """Signs only, as in the published comparisons."""
    path = folder / f"graphs/{name}.csv.gz"
    if not directed:
        graph = ts.read_graph(path, symmetrize="sum")
        return graph.edge_index, graph.edge_weight.sign().float(), graph.num_nodes
    edges = read_listed_edges(path)
    kept = (edges.index[0] != edges.index[1]) & (edges.weight != 0)
    return (
        torch.tensor(edges.index[:, kept]),
        torch.tensor(edges.weight[kept]).sign().float(),
        edges.num_nodes,
    )


def ours(build, index, sign, n, pairs, directed, seed):
    return build(directed, seed=seed).fit(index, sign, n).predict_proba(pairs)


def trained(model, loss, weight_decay: float, epochs: int = EPOCHS):
    optimizer = torch.optim.Adam(model.parameters(), lr=0.01, weight_decay=weight_decay)
    for _ in range(epochs):
        optimizer.zero_grad()
        loss().backward()
        optimizer.step()
    return model.eval()


def by_regression(embedding, index, sign, pairs):
    """Both papers score a logistic regression on the two ends' embeddings."""
    from sklearn.linear_model import LogisticRegression

    train, test = (torch.cat(list(embedding.detach()[each]), 1) for each in (index, pairs))
    return LogisticRegression(max_iter=1000).fit(train, sign > 0).decision_function(test)


def signed_gcn(index, sign, n, pairs, directed, seed):
    from torch_geometric import seed_everything
    from torch_geometric.nn import SignedGCN

    seed_everything(seed)
    model, sides = (
        SignedGCN(WIDTH, WIDTH, num_layers=2, lamb=5),
        (index[:, sign > 0], index[:, sign < 0]),
    )
    x = model.create_spectral_features(*sides, num_nodes=n)
    trained(model, lambda: model.loss(model(x, *sides), *sides), 5e-4)
    return by_regression(model(x, *sides), index, sign, pairs)


def sdgnn(index, sign, n, pairs, directed, seed):
    from torch_geometric import seed_everything
    from torch_geometric_signed_directed.nn.signed import SDGNN

    seed_everything(seed)
    model = SDGNN(n, torch.cat([index, sign.long()[None]]).T, WIDTH, WIDTH)
    return by_regression(trained(model, model.loss, 1e-5)(), index, sign, pairs)


OURS = {
    "SignPredictor": partial(ours, ts.SignPredictor),
    "dim=0": partial(ours, partial(ts.SignPredictor, dim=0)),
    "degrees alone": partial(ours, partial(DegreesAlone, dim=0)),
}
PEERS = {"SignedGCN": signed_gcn, "SDGNN": sdgnn}


def calibration_error(chances: np.ndarray, positive: np.ndarray) -> float:
    """The mean gap between probability and frequency, over ten bands of equal size."""
    bands = np.array_split(chances.argsort(), 10)
    return float(np.mean([abs(chances[band].mean() - positive[band].mean()) for band in bands]))


def in_time(folder: Path, seeds: int) -> None:
    """Fit on the first four fifths of the ratings, and update after every 500 of the others."""
    table = pd.read_csv(folder / "graphs/soc-sign-bitcoinalpha.csv.gz", header=None)
    table = table.sort_values(3, kind="stable")
    index = torch.tensor(pd.factorize(table[[0, 1]].to_numpy().ravel())[0]).view(-1, 2).T
    weight, first = torch.tensor(table[2].to_numpy()).float(), int(0.8 * len(table))
    positive, starts = weight[first:] > 0, list(range(first, len(table), 500))
    is_new = (index[:, first:] > index[:, :first].max()).any(0)
    print(f"{is_new.float().mean():.0%} of the last fifth's edges touch a new node")
    for name, method in OURS.items():
        rows = []
        for seed in range(seeds):
            model = method.args[0](seed=seed)
            fitting, _ = timed(partial(model.fit, index[:, :first], weight[:first]), repeats=1)
            frozen = model.predict_proba(index[:, first:])
            updating, updated = timed(partial(predict_and_update, model, index, weight, starts), 1)
            scores = [roc_auc_score(positive, chances) for chances in (frozen, updated)]
            rows.append([*scores, updating / (len(starts) - 1) / fitting])
        (frozen, updated, share), least = np.mean(rows, 0), np.min(rows, 0)[1]
        print(
            f"{name:14} AUC frozen {frozen:.3f}, updated {updated:.3f} (least {least:.3f}); "
            f"an update takes {share:.3f} of a fit"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graphs", nargs="*", default=list(GRAPHS), help=", ".join(GRAPHS))
    parser.add_argument("--splits", type=int, default=5)
    parser.add_argument("--peers", action="store_true", help="run the GNNs in place of ours")
    parser.add_argument("--time", action="store_true", help="split by time")
    arguments = parser.parse_args()
    if not (folder := data_folder()):
        return
    if arguments.time:
        in_time(folder, arguments.splits)
        return
    for graph in arguments.graphs:
        directed = GRAPHS[graph][1]
        if arguments.peers and graph not in ("alpha", "wikipedia"):
            continue
        index, sign, n = load(folder, *GRAPHS[graph])
        for name, method in (PEERS if arguments.peers else OURS).items():
            rows = []
            for seed in range(arguments.splits):
                seen, hidden = ts.hide_edges(
                    index, 0.2, torch.Generator().manual_seed(seed), directed
                )
                start, positive = time.perf_counter(), (sign[hidden] > 0).numpy()
                scores = np.asarray(
                    method(index[:, seen], sign[seen], n, index[:, hidden], directed, seed)
                )
                error = np.nan if arguments.peers else calibration_error(scores, positive)
                rows.append((roc_auc_score(positive, scores), error, time.perf_counter() - start))
            table = pd.DataFrame(rows)
            auc, error, seconds = table.mean()
            print(
                f"{graph:17} {name:14} AUC {auc:.4f} ± {table[0].sem():.4f}, "
                f"calibration {error:.3f}, {seconds:.1f} s",
                flush=True,
            )


if __name__ == "__main__":
    main()
