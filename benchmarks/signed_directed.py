"""What our embedding does for two models of PyTorch Geometric Signed Directed.

SNEA predicts Bitcoin Alpha's held-out signs, and SSSNET the sectors of stocks from a tenth of them.
Neither is tuned. This needs `pip install torch-geometric-signed-directed`.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd
import scipy.sparse as sp
import torch
from sklearn.metrics import adjusted_rand_score, roc_auc_score
from sklearn.model_selection import train_test_split
from torch import Tensor
from torch_geometric import seed_everything
from torch_geometric_signed_directed.data import SignedData
from torch_geometric_signed_directed.nn.signed import SNEA, SSSNET_node_clustering
from torch_geometric_signed_directed.utils import Prob_Balanced_Normalized_Loss

import torchsponge as ts
from benchmarks import labelled, link_signs
from benchmarks.common import data_folder

WIDTH, SECTORS = 32, 10


def snea(folder: Path, width: int, epochs: int, seed: int) -> dict[str, float]:
    """The weight decay, and the default number of epochs, are those of that library's example."""
    index, sign, n = link_signs.load(folder, *link_signs.GRAPHS["alpha"])
    seen, hidden = ts.hide_edges(index, 0.2, torch.Generator().manual_seed(seed), directed=True)
    edges = torch.cat([index, sign.long()[None]]).T[seen]
    rows = ts.SPONGEEmbedding(width, symmetrize="sum")(edges[:, :2].T, edges[:, 2], n)
    scores = {}
    for name, start in (("its own features", None), ("our embedding", rows)):
        seed_everything(seed)
        model = SNEA(n, edges, width, width, init_emb=start)
        embedding = link_signs.trained(model, model.loss, 5e-4, epochs)()
        found = link_signs.by_regression(embedding, index[:, seen], sign[seen], index[:, hidden])
        scores[name] = roc_auc_score(sign[hidden] > 0, found)
    return scores


def sssnet(data: SignedData, x: Tensor, known: Tensor) -> Tensor:
    """Trained on the known nodes, and on the probabilistic balanced normalized cut."""
    model = SSSNET_node_clustering(x.shape[1], WIDTH, SECTORS, dropout=0.5, hop=2, fill_value=0.5)
    graph = data.edge_index_p, data.edge_weight_p, data.edge_index_n, data.edge_weight_n
    cut = Prob_Balanced_Normalized_Loss(data.A_p.tocsr(), data.A_n.tocsr())

    def loss() -> Tensor:
        _, log_chances, _, chances = model(*graph, x)
        return 50 * torch.nn.functional.nll_loss(log_chances, known, ignore_index=-1) + cut(chances)

    return link_signs.trained(model, loss, 5e-4)(*graph, x)[2]


def sectors(adj: sp.sparray, truth: Tensor, seed: int) -> dict[str, float]:
    nodes = range(len(truth))
    hidden = train_test_split(nodes, train_size=0.1, stratify=truth, random_state=seed)[1]
    known, graph = truth.index_fill(0, torch.tensor(hidden), -1), ts.as_graph(adj).to(torch.float32)
    data = SignedData(A=sp.csr_matrix(graph.to_scipy()))
    data.set_spectral_adjacency_reg_features(SECTORS)
    data.separate_positive_negative()
    found = {}
    for name, x in (
        ("its own features", data.x),
        ("our embedding", ts.SPONGEEmbedding(SECTORS)(graph)),
    ):
        seed_everything(seed)
        found[name] = sssnet(data, x, known)
    found["known=, untrained"] = ts.SPONGE(SECTORS).cluster(graph, known=known)
    return {name: adjusted_rand_score(truth[hidden], each[hidden]) for name, each in found.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--splits", type=int, default=5, help="for SNEA")
    parser.add_argument("model", choices=["snea", "sssnet"])
    parser.add_argument("--width", type=int, default=20, help="of SNEA")
    parser.add_argument("--epochs", type=int, default=200, help="of SNEA")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if not (folder := data_folder()):
        return
    if options.model == "snea":
        rows = [snea(folder, options.width, options.epochs, seed) for seed in range(options.splits)]
    else:
        years = enumerate(labelled.years(folder).values())
        rows = [sectors(adj, torch.tensor(y).long(), seed) for seed, (adj, y) in years]
    table = pd.DataFrame(rows)
    table["gain"] = table["our embedding"] - table["its own features"]
    print(table.agg(["mean", "sem"]).round(3).to_string())


if __name__ == "__main__":
    main()
