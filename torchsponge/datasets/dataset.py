"""Datasets of random graphs for training loops, drawn on demand and stored nowhere."""

import operator
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from torch.utils.data import Dataset, DistributedSampler, RandomSampler, Subset

from torchsponge.datasets.generators import check_arguments, ssbm
from torchsponge.graph import SignedGraph
from torchsponge.support.checks import whole_number
from torchsponge.support.docstrings import documented

_INTEGER_PARAMETERS = frozenset({"n", "k", "num_communities", "num_features"})


@documented(ssbm)
class SSBMDataset(Dataset):
    """A fixed number of random signed graphs. Item i depends only on `seed` and i.

    `n`, `k`, `p` and `eta` are as in `ssbm`. A tuple or list `(low, high)` is a range, both ends
    included, from which each item draws its own value uniformly. A slice gives a `Subset`.

    Args:
        num_graphs: Length of the dataset.
        generator: `ssbm`, or another function of `(n, k, p, eta, seed, **options)`.
        transform: Applied to each graph. `SignedGraph.to_pyg` makes items for PyG's DataLoader.
        seed: Fixes all items. Use different seeds for training and testing.
        **options: Passed to the generator. Numeric ones may be ranges too.

    Examples:
        >>> dataset = SSBMDataset(100, n=(20, 40), k=2, p=0.5, eta=(0.0, 0.2))
        >>> 20 <= dataset[7].num_nodes <= 40
        True
    """

    def __init__(
        self,
        num_graphs: int,
        *,
        n: int | tuple[int, int],
        k: int | tuple[int, int],
        p: float | tuple[float, float],
        eta: float | tuple[float, float],
        generator: Callable[..., SignedGraph] = ssbm,
        transform: Callable[[SignedGraph], Any] | None = None,
        seed: int = 0,
        **options: Any,
    ) -> None:
        whole_number("num_graphs", num_graphs, least=0)
        whole_number("seed", seed, least=0)
        if not callable(generator):
            raise ValueError(f"generator must be a function such as ssbm, got {generator!r}")
        arguments = {"n": n, "k": k, "p": p, "eta": eta, **options}
        self._num_graphs = int(num_graphs)
        self._generator = generator
        self._transform = transform
        self._seed = int(seed)
        self._ranges = _ranges(arguments)
        self._fixed = {name: value for name, value in arguments.items() if name not in self._ranges}
        self._check_extremes()

    def __len__(self) -> int:
        return self._num_graphs

    def __getitem__(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            return Subset(self, range(len(self))[index])
        graph = self._generator(**self.arguments(index))
        return graph if self._transform is None else self._transform(graph)

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def arguments(self, index: int) -> dict[str, Any]:
        """The keyword arguments with which the generator draws an item.

        Args:
            index: The item's number.
        """
        key = np.random.SeedSequence(self._seed, spawn_key=(self._item_number(index),))
        rng = np.random.default_rng(key)
        arguments = {**self._fixed, "seed": int(rng.integers(2**63))}
        for name, (low, high) in self._ranges.items():
            if name in _INTEGER_PARAMETERS:
                arguments[name] = int(rng.integers(low, high, endpoint=True))
            else:
                arguments[name] = float(rng.uniform(low, high))
        return arguments

    def _item_number(self, index: int) -> int:
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"index {index} is out of range for {len(self)} graphs")
        return operator.index(index) % len(self)

    def _check_extremes(self) -> None:
        """Fail here, not hours into training, if some draw from the ranges would be refused."""
        low = {name: ends[0] for name, ends in self._ranges.items()}
        high = {name: ends[1] for name, ends in self._ranges.items()}
        # Many clusters in a small, sparse graph.
        crowded = {name: low[name] if name in ("n", "p") else high[name] for name in low}
        for corner in [low, high, crowded] if self._ranges else [low]:
            check_arguments(self._generator, {**self._fixed, **corner})


@documented(SSBMDataset)
class SSBMStream(SSBMDataset):
    """An endless `SSBMDataset`: its items `start`, `start + step`, `start + 2 * step`, and so on.

    Loop over it, or give it to a DataLoader without `shuffle`. To resume, set `start` to the number
    of graphs already seen. In distributed training, set `start=rank` and `step=world_size`.

    It is indexed, with a length of `sys.maxsize`, and is not an `IterableDataset`: workers split
    those before batching, so the batches would change with the number of workers.

    Args:
        start: The number of the first item.
        step: From one item's number to the next.
        **arguments: Those of `SSBMDataset` but `num_graphs`: `n`, `k`, `p`, `eta`, and optionally
            `generator`, `transform`, `seed` and the generator's own.

    Examples:
        >>> from itertools import islice
        >>> [graph.num_nodes for graph in islice(SSBMStream(n=30, k=2, p=0.5, eta=0.1), 3)]
        [30, 30, 30]
    """

    def __init__(self, *, start: int = 0, step: int = 1, **arguments: Any) -> None:
        whole_number("start", start, least=0)
        whole_number("step", step, least=1)
        super().__init__(sys.maxsize, **arguments)
        self._start, self._step = int(start), int(step)

    def __len__(self) -> int:
        # These samplers would list all items, and run out of memory without a word.
        asker = sys._getframe(1).f_locals.get("self")
        is_shuffler = isinstance(asker, RandomSampler) and not asker.replacement
        if is_shuffler or isinstance(asker, DistributedSampler):
            raise ValueError(
                "An endless stream can't be shuffled or dealt out by a sampler. Its items are "
                "random already. For several processes, set start=rank and step=world_size, or use "
                "an SSBMDataset."
            )
        return super().__len__()

    def _item_number(self, index: int) -> int:
        if index < 0:
            raise IndexError("an endless stream has no last item; use an index of 0 or more")
        return self._start + self._step * operator.index(index)


def _ranges(arguments: dict[str, Any]) -> dict[str, tuple[Any, Any]]:
    """The arguments that are ranges, by name, so that their order in the call changes no item."""
    ranges = {}
    for name, value in sorted(arguments.items()):
        if name in ("sizes", "blocks") or not isinstance(value, tuple | list | range):
            continue
        is_pair = not isinstance(value, range) and len(value) == 2
        if not (is_pair and np.asarray(value).dtype.kind in "iuf" and value[0] <= value[1]):
            raise ValueError(
                f"{name} must be one value, or a range of two numbers (low, high), got {value!r}"
            )
        ranges[name] = (value[0], value[1])
    return ranges
