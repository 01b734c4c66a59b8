"""What every graph reader is given, and what it returns."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from torchsponge.graph.columns import Choices, as_arcs
from torchsponge.io.options import ReadOptions
from torchsponge.io.origin import Origin

# A name, a label and a row of output.
_BYTES_PER_NODE = 128


@dataclass(frozen=True)
class ReadRequest:
    """What the user has settled about a graph file."""

    options: ReadOptions = ReadOptions()
    choices: Choices = Choices()
    format: str | None = None
    date_format: str | None = None


@dataclass(frozen=True)
class ReadEdges:
    """Edges as the file lists them, before directions and repeats are merged."""

    index: np.ndarray
    weight: np.ndarray  # [E], or a whole matrix [n, n] beside an empty index
    num_nodes: int
    names: list[str] | None = None
    # Whether the file says that its edges have no direction: all of them, or each of [E].
    undirected: bool | np.ndarray = False
    origin: Origin = field(default_factory=Origin)
    times: np.ndarray | None = None  # [E], if the request named their column

    @classmethod
    def from_matrix(cls, matrix: np.ndarray, names: list[str] | None = None) -> "ReadEdges":
        return cls(np.empty((2, 0), dtype=np.int64), matrix, len(matrix), names)

    def listed(self) -> "ReadEdges":
        if self.weight.ndim == 1:
            return self
        index = np.nonzero((self.weight != 0) & ~np.eye(self.num_nodes, dtype=bool))
        return replace(self, index=np.stack(index), weight=self.weight[index])

    def as_arcs(self, symmetrize: str) -> tuple[np.ndarray, np.ndarray]:
        return as_arcs(self.index, self.weight, self.undirected, symmetrize)


def check_node_count(count: int, options: ReadOptions) -> None:
    """A few bytes can declare any number of nodes, and each would cost memory."""
    options.require_room(count * _BYTES_PER_NODE, f"it declares {count:,} nodes")


def counted_from_one(count: int) -> list[str]:
    return list(map(str, range(1, count + 1)))


def told_apart(names: list[str]) -> list[str]:
    """Add its number to each node that shares its label with another."""
    counts = Counter(names)
    return [name if counts[name] == 1 else f"{name} ({i})" for i, name in enumerate(names, 1)]
