"""`SPONGE(k, directed=True)` beside the merged default and a plain SVD.

The SVD is k-means on each node's rows of the first k left and right singular vectors, scaled to
length 1. It is also given to the directed fit as its only start, to show what SPONGE adds. The real
networks have no labels, so their clusters are scored by how well they predict held-out edges.
"""

import warnings
from functools import partial

import numpy as np
import torch
from scipy.sparse.linalg import svds
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score, roc_auc_score
from sklearn.preprocessing import normalize

import torchsponge as ts
from benchmarks.common import data_folder, in_new_process, peak_gib, timed
from torchsponge.algorithms.block_model import fit_directed, pair_kinds


def he(k: int, gamma: float) -> np.ndarray:
    """The tables F₁ and F₂ of He et al. 2022. Only direction tells the first two clusters apart."""
    table = np.where(np.tri(k), gamma - 1, -gamma)
    table[0, 1], table[1, 0], table[1, 2], table[2, 1] = gamma, 1 - gamma, -0.5, -0.5
    np.fill_diagonal(table, 0.5)
    return table


def growing_sizes(k: int) -> list[int]:
    """As in that paper, the largest cluster is 1.5 times the smallest."""
    shares = 1.5 ** np.linspace(0, 1, k)
    return np.diff(np.round(1000 * shares.cumsum() / shares.sum()), prepend=0).astype(int).tolist()


MODELS = {
    "F1, gamma 0.1": {"k": 3, "blocks": he(3, 0.1), "sizes": growing_sizes(3)},
    "F2, gamma 0.1": {"k": 4, "blocks": he(4, 0.1), "sizes": growing_sizes(4)},
    "F1, gamma 0.25": {"k": 3, "blocks": he(3, 0.25), "sizes": growing_sizes(3)},
    "F1, gamma 0.5": {"k": 3, "blocks": he(3, 0.5), "sizes": growing_sizes(3)},
    "a cycle of 3": {"k": 3, "blocks": [[0.3, 0.5, -0.5], [-0.5, 0.3, 0.5], [0.5, -0.5, 0.3]]},
    "SSBM of 8": {"k": 8},
}


def merged(graph: ts.SignedGraph, k: int) -> torch.Tensor:
    return ts.SPONGE(k).cluster(graph)


def svd(graph: ts.SignedGraph, k: int) -> torch.Tensor:
    left, _, right = svds(graph.to_scipy().astype(float), k, random_state=0)
    points = normalize(np.hstack([left, right.T]))
    return torch.tensor(KMeans(k, n_init=10, random_state=0).fit_predict(points)).long()


def svd_and_fit(graph: ts.SignedGraph, k: int) -> torch.Tensor:
    kinds = pair_kinds(graph.edge_index, (graph.edge_weight > 0).long(), graph.num_nodes)
    return fit_directed(kinds, svd(graph, k), k).beliefs.argmax(0)


def directed(graph: ts.SignedGraph, k: int, **options) -> torch.Tensor:
    return ts.SPONGE(k, directed=True, **options).cluster(graph)


METHODS = {
    "merged": merged,
    "SVD": svd,
    "without the fit": partial(directed, refine=None),
    "SVD and the fit": svd_and_fit,
    "directed": directed,
}


def on_block_models(seeds: int = 10) -> None:
    print("ARI, and seconds:", ", ".join(METHODS))
    for name, options in MODELS.items():
        draw = partial(ts.datasets.directed_ssbm, 1000, p=0.02, eta=0.1, **options)
        graphs, cells = [draw(seed=100 + seed) for seed in range(seeds)], []
        for method in METHODS.values():
            runs = [timed(partial(method, graph, options["k"]), 1) for graph in graphs]
            scores = [adjusted_rand_score(g.y, run[1]) for g, run in zip(graphs, runs, strict=True)]
            cells.append(f"{np.mean(scores):.3f} {np.median([run[0] for run in runs]):.2f} s")
        print(f"{name:16}", " | ".join(cells), flush=True)


def on_networks(k: int = 4) -> None:
    if not (folder := data_folder()):
        return
    print("AUC for a held-out edge's sign, and for its direction:", ", ".join(METHODS))
    for name in ("soc-sign-bitcoinalpha", "wiki_elections"):
        whole = ts.read_graph(folder / f"graphs/{name}.csv.gz", directed=True)
        index, signs = whole.edge_index, whole.edge_weight.sign()
        scores = {method: [] for method in METHODS}
        for seed in range(3):
            # Both directions of a pair are hidden together.
            seen, hidden = ts.hide_edges(index, 0.2, torch.Generator().manual_seed(seed), False)
            graph = ts.SignedGraph(index[:, seen], signs[seen], whole.num_nodes, directed=True)
            for method, cluster in METHODS.items():
                ends = cluster(graph, k)[index]
                counts = torch.ones(2, k, k).index_put_(
                    ((signs[seen] > 0).long(), *ends[:, seen]), torch.ones(()), accumulate=True
                )
                edges, asked = counts.sum(0), tuple(ends[:, hidden])
                by_sign = roc_auc_score(signs[hidden] > 0, (counts[1] / edges)[asked])
                lead = (edges / edges.T).log()[asked]
                is_true = torch.arange(2 * len(lead)) < len(lead)
                scores[method].append((by_sign, roc_auc_score(is_true, torch.cat([lead, -lead]))))
        cells = ("{:.2f}, {:.2f}".format(*np.mean(each, 0)) for each in scores.values())
        print(f"{name:22}", " | ".join(cells), flush=True)


def cost(method: str, n: int) -> str:
    warnings.simplefilter("ignore", ts.SpongeWarning)
    graph = ts.datasets.directed_ssbm(n, 4, 20 / n, 0.1, blocks=he(4, 0.1))
    seconds, labels = timed(partial(METHODS[method], graph, 4), 1)
    return (
        f"{graph.num_edges:>9,} edges, {method:8} ARI {adjusted_rand_score(graph.y, labels):.2f}, "
        f"{seconds:.1f} s, peak {peak_gib():.2f} GiB"
    )


def main() -> None:
    warnings.simplefilter("ignore", ts.SpongeWarning)  # Merging warns of directions that disagree.
    for n in (20_000, 200_000):
        for method in ("merged", "directed"):
            print(in_new_process(cost, method, n), flush=True)
    on_block_models()
    on_networks()


if __name__ == "__main__":
    main()
