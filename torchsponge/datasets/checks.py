"""Checks of the numbers that describe a random graph."""

from numbers import Real
from typing import Any

import numpy as np

from torchsponge.graph import to_tensor
from torchsponge.linalg import require_memory
from torchsponge.support.checks import whole_number

# The measured peak while a graph is drawn and sorted, and the least that a node takes.
_BYTES_PER_EDGE, _BYTES_PER_NODE = 130, 64
_MOST_NODES = 2**31 - 1


def check_probability(name: str, value: object) -> None:
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 <= float(value) <= 1):
        raise ValueError(f"{name} must be a number from 0 to 1, got {value!r}")


def check_model(n: int, k: int, p: float, eta: float) -> None:
    """Check the four parameters that every block model shares."""
    if whole_number("n", n, least=1) < whole_number("k", k, least=1):
        raise ValueError(f"k={k} clusters do not fit in n={n} nodes; lower k or raise n")
    check_probability("p", p)
    check_probability("eta", eta)


def checked_blocks(blocks: Any, k: int, p: float) -> np.ndarray:
    """Return the table [k, k] of a directed block model. None stands for that of the SSBM."""
    if blocks is None:
        return 2 * np.eye(k) - 1
    table = to_tensor(blocks, "blocks").numpy(force=True).astype(np.float64)
    if table.shape != (k, k) or not np.isfinite(table).all():
        raise ValueError(
            f"blocks must hold a finite number from each of the k={k} clusters to each, as "
            f"[{k}, {k}], but has shape {list(table.shape)}; mend it, or change k"
        )
    if p * np.abs(table).max() > 1 + 1e-6:
        raise ValueError(
            f"p={p} times the entry {np.abs(table).max():g} of blocks is no probability; lower p"
        )
    return table


def require_room(n: int, density: float) -> None:
    """Refuse, before anything is drawn, n nodes with this share of their pairs joined."""
    if n > _MOST_NODES:
        raise ValueError(f"a graph can have at most {_MOST_NODES:,} nodes, not {n:,}; lower n")
    edges = density * int(n) * (int(n) - 1) / 2
    what = f"A graph of {n:,} nodes and about {edges:,.0f} edges"
    require_memory(edges * _BYTES_PER_EDGE + int(n) * _BYTES_PER_NODE, "cpu", what, "Lower n or p.")
