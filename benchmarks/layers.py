"""The layer's backward pass and warm start against its cold forward, and many small graphs."""

import time

import torch

import torchsponge as ts
from benchmarks.common import peak_gib, timed

DIM = 8


def large_graph() -> None:
    graph = ts.ssbm(100_000, 9, 0.0005, 0.05)
    once = graph.edge_index[0] < graph.edge_index[1]
    index, weight = graph.edge_index[:, once], graph.edge_weight[once]
    generator = torch.Generator().manual_seed(0)
    probe = torch.randn(graph.num_nodes, DIM, generator=generator)
    rounds = []
    for _ in range(3):
        layer, leaf = ts.SPONGEEmbedding(DIM, warm_start=True), weight.clone().requires_grad_()
        changed = leaf * (1 + 0.01 * torch.randn(len(weight), generator=generator))
        marks = [time.perf_counter()]
        loss = (layer(index, leaf) * probe).sum()
        marks.append(time.perf_counter())
        loss.backward()
        marks.append(time.perf_counter())
        del loss
        layer(index, changed)
        marks.append(time.perf_counter())
        rounds.append(torch.tensor(marks, dtype=torch.float64).diff())
    cold, backward, warm = torch.stack(rounds).amin(0).tolist()
    print(
        f"{graph}: cold forward {cold:.2f} s, backward {backward / cold:.2f}x that, "
        f"warm forward {warm / cold:.2f}x, peak {peak_gib():.2f} GiB"
    )


def dense_embedding(matrix: torch.Tensor) -> torch.Tensor:
    """The layer's default embedding, as one would write it with `eigh`."""
    eye = torch.eye(len(matrix), dtype=matrix.dtype)
    pencil = []
    for part in (matrix.relu(), (-matrix).relu()):
        root = (part.sum(1) + part.sum(1).mean()).rsqrt()
        pencil.append(2 * eye - root[:, None] * part * root)
    whiten = torch.linalg.solve_triangular(torch.linalg.cholesky(pencil[1]), eye, upper=False)
    vectors = whiten.T @ torch.linalg.eigh(whiten @ pencil[0] @ whiten.T).eigenvectors[:, :DIM]
    return torch.nn.functional.normalize(vectors)


def small_graphs() -> None:
    graphs = [ts.ssbm(100, 4, 0.2, 0.05, seed=seed) for seed in range(256)]
    batch = ts.collate(graphs)
    ours, rows = timed(lambda: ts.SPONGEEmbedding(DIM)(batch))
    for dtype in (torch.float64, torch.float32):
        loop, expected = timed(
            lambda dtype=dtype: torch.cat([dense_embedding(g.to_dense().to(dtype)) for g in graphs])
        )
        print(
            f"256 graphs of 100 nodes: {ours:.2f} s, {ours / loop:.2f}x the time of a loop of "
            f"{dtype} eigh; largest difference {(rows.abs() - expected.abs()).abs().max():.0e}"
        )


if __name__ == "__main__":
    large_graph()
    small_graphs()
