"""Batches of small graphs against a loop, and how often a call reads a value on the host."""

import warnings
from collections import Counter
from collections.abc import Callable

import numpy as np
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

import torchsponge as ts
from benchmarks.common import timed

# Each waits for the device: for a value, for the size of its result, or for an error code.
WAITING = (
    "_local_scalar_dense", "nonzero", "equal", "masked_select", "bincount", "_unique2",
    "unique_consecutive", "_linalg_eigh", "_linalg_svd", "_linalg_check_errors",
)  # fmt: skip


def host_reads(work: Callable[[], object]) -> Counter:
    reads: Counter = Counter()

    class Operators(TorchDispatchMode):
        def __torch_dispatch__(self, func, types, args=(), kwargs=None):
            name = func.overloadpacket.__name__
            is_masked = name.startswith("index") and any(
                getattr(index, "dtype", None) == torch.bool
                for index in (args[1] if isinstance(args[1], list | tuple) else ())
            )
            reads[name] += name in WAITING or is_masked
            return func(*args, **(kwargs or {}))

    class Copies(TorchFunctionMode):
        def __torch_function__(self, func, types, args=(), kwargs=None):
            reads["tolist"] += func in (torch.Tensor.tolist, torch.Tensor.numpy, torch.Tensor.cpu)
            return func(*args, **(kwargs or {}))

    with Copies(), Operators():
        work()
    return +reads


def operations(work: Callable[[], object]) -> int:
    """Those that are no views. On a GPU, each launches at least one kernel."""
    count = 0

    class Counting(TorchDispatchMode):
        def __torch_dispatch__(self, func, types, args=(), kwargs=None):
            nonlocal count
            count += not func.is_view
            return func(*args, **(kwargs or {}))

    with Counting():
        work()
    return count


def fixed_costs() -> None:
    for n in (1000, 10_000, 100_000):
        graph = ts.ssbm(n, 4, 30 / n, 0.05)
        calls = {
            "clustering": lambda graph=graph: ts.SPONGE(4).cluster(graph),
            "a layer's forward pass": lambda graph=graph: ts.SPONGEEmbedding(3)(graph),
        }
        for name, work in calls.items():
            print(f"{name}, {n:,} nodes: {operations(work):,} operations, {timed(work)[0]:.3f} s")


def small_graphs(count: int, seed: int = 0) -> list[ts.SignedGraph]:
    sizes = np.random.default_rng(seed).integers(30, 61, count).tolist()
    return [ts.ssbm(n, 3, 0.4, 0.1, seed=seed + i) for i, n in enumerate(sizes)]


def main() -> None:
    warnings.simplefilter("ignore", ts.SpongeWarning)
    fixed_costs()
    sparse, few = ts.ssbm(10_000, 5, 0.005, 0.1), ts.collate(small_graphs(32))
    for name, work in {
        "one sparse solve": lambda: ts.SPONGE(5).spectrum(sparse),
        "a layer on 32 graphs": lambda: ts.SPONGEEmbedding(4)(few),
    }.items():
        reads = host_reads(work)
        print(f"Host reads, {name}: {reads.total()} {dict(reads)}", flush=True)

    model, graphs = ts.SPONGE(3), small_graphs(10_000)
    model.cluster(few)
    loop, expected = timed(lambda: torch.cat([model.cluster(g) for g in graphs[:1500]]), 1)
    for count in (1500, 10_000):
        batch = ts.collate(graphs[:count])
        seconds, labels = timed(lambda batch=batch: model.cluster(batch), 1)
        differing = batch.batch[: len(expected)][labels[: len(expected)] != expected].unique()
        print(
            f"{count:6,} graphs: {seconds:.2f} s, {1e3 * seconds / count:.2f} ms each, the loop "
            f"{loop / 1500 / (seconds / count):.1f}x; {len(differing)} of 1,500 differ from it"
        )


if __name__ == "__main__":
    main()
