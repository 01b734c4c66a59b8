"""The layer's backward pass and warm start against its cold forward, and many small graphs."""

import statistics
import time
from itertools import product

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


def plain_sponge(adj: torch.Tensor, dim: int, is_careful: bool) -> torch.Tensor:
    """The same for a dense batch. The careful one also takes any diagonal and both directions."""
    eye = torch.eye(adj.shape[1])
    if is_careful:
        adj = (adj + adj.mT) / 2 * (1 - eye)
    pencil = []
    for part in (adj.relu(), (-adj).relu()):
        degrees = part.sum(2)
        root = (degrees + degrees.mean(1, keepdim=True)).rsqrt()
        pencil.append(2 * eye - root[:, :, None] * part * root[:, None])
    factor = torch.linalg.cholesky(pencil[1])
    half = torch.linalg.solve_triangular(factor, pencil[0], upper=False)
    reduced = torch.linalg.eigh(torch.linalg.solve_triangular(factor, half.mT, upper=False))[1]
    vectors = torch.linalg.solve_triangular(factor.mT, reduced[..., :dim], upper=True)
    return torch.nn.functional.normalize(vectors, dim=2)


def dense_batches(graphs: int, n: int, dim: int = 3) -> None:
    """Forward and backward, in turns of ten steps, with a loss on the rows' inner products."""
    blocks = [ts.ssbm(n, dim + 1, 1.0, 0.2, weights="uniform", seed=seed) for seed in range(graphs)]
    adj = torch.stack([graph.to_dense() for graph in blocks]).requires_grad_()
    layer, mask = ts.SPONGEEmbedding(dim), torch.ones(graphs, n, dtype=torch.bool)
    ways = {
        "ours": lambda: layer(adj, mask=mask),
        "plain": lambda: plain_sponge(adj, dim, is_careful=True),
        "plain without symmetrizing": lambda: plain_sponge(adj, dim, is_careful=False),
    }
    times, gradients = {name: [] for name in ways}, {}
    for _, (name, embed) in product(range(800 // n), ways.items()):
        for _ in range(10):
            start = time.perf_counter()
            rows = embed()
            gradients[name] = torch.autograd.grad((rows @ rows.mT).square().mean(), adj)[0]
            times[name].append(time.perf_counter() - start)
    medians = {name: statistics.median(each) for name, each in times.items()}
    ours = medians.pop("ours")
    ratios = ", ".join(f"{ours / seconds:.2f}x {name}" for name, seconds in medians.items())
    error = (gradients["ours"] - gradients["plain"]).norm() / gradients["plain"].norm()
    print(f"{graphs} x {n} nodes: {1e3 * ours:.1f} ms, {ratios}; gradients differ by {error:.0e}")


if __name__ == "__main__":
    large_graph()
    small_graphs()
    for shape in ((32, 20), (32, 50), (8, 200)):
        dense_batches(*shape)
