"""What every graph reader returns."""

from dataclasses import dataclass

import numpy as np

from torchsponge.io.options import ReadOptions

# A name, a label and a row of output.
_BYTES_PER_NODE = 128


@dataclass(frozen=True)
class Edges:
    """Edges as the file lists them, before directions and repeats are merged."""

    index: np.ndarray
    weight: np.ndarray  # [E], or a whole matrix [n, n] beside an empty index
    num_nodes: int
    names: list[str] | None = None

    @classmethod
    def from_matrix(cls, matrix: np.ndarray, names: list[str] | None = None) -> "Edges":
        return cls(np.empty((2, 0), dtype=np.int64), matrix, len(matrix), names)


def check_node_count(count: int, options: ReadOptions) -> None:
    """A few bytes can declare any number of nodes, and each would cost memory."""
    options.require_room(count * _BYTES_PER_NODE, f"it declares {count:,} nodes")


def counted_from_one(count: int) -> list[str]:
    return list(map(str, range(1, count + 1)))
