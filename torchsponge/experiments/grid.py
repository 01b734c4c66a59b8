"""Expand a resolved config into its runs."""

import hashlib
import inspect
import json
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from typing import Any

from torchsponge.datasets.generators import GENERATORS

Cell = dict[str, Any]
Row = dict[str, Any]


@dataclass(frozen=True)
class Run:
    """One method on one graph: all that a worker needs to know."""

    number: int
    graph: Cell
    method: Cell
    repetition: int
    seed: int
    eigenvalues: int

    def parameters(self) -> Row:
        """The part of this run's row that is known before it runs."""
        return {
            "run": self.number,
            **self.graph,
            **self.method,
            "repetition": self.repetition,
            "seed": self.seed,
        }

    def graph_key(self) -> str:
        """Equal for runs on the same graph."""
        return json.dumps([self.graph, self.seed])


def plan(config: dict[str, Any]) -> list[Run]:
    """All runs, repetition by repetition, so that a half-done sweep already covers the grid."""
    graphs, methods = cells(config["graphs"]), cells(config["methods"])
    runs: list[Run] = []
    for repetition, graph in product(range(config["repetitions"]), graphs):
        seed = _cell_seed(config["seed"], graph, repetition)
        for method in methods:
            runs.append(Run(len(runs), graph, method, repetition, seed, config["eigenvalues"]))
    return runs


def cells(blocks: Iterable[dict[str, Any]]) -> list[Cell]:
    """Every combination of each block's lists. A cell that is given twice counts once."""
    found: dict[str, Cell] = {}
    for block in blocks:
        axes = [value if isinstance(value, list) else [value] for value in block.values()]
        for values in product(*axes):
            cell = dict(zip(block, values, strict=True))
            found.setdefault(_fingerprint(cell), cell)
    return list(found.values())


def keys_of(tables: Iterable[dict[str, Any]]) -> list[str]:
    """All keys, in the order first seen."""
    return list(dict.fromkeys(key for table in tables for key in table))


def _cell_seed(seed: int, graph: Cell, repetition: int) -> int:
    # Defaults are left out, so that an option added to a generator later moves no seed.
    parameters = inspect.signature(GENERATORS[graph["generator"]]).parameters
    chosen = {
        key: value
        for key, value in graph.items()
        if key not in parameters or value != parameters[key].default
    }
    text = _fingerprint({**chosen, "seed": seed, "repetition": repetition})
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4], "big")


def _fingerprint(cell: Cell) -> str:
    """Text that ignores the order of the keys, and whether a number is written 1 or 1.0."""
    plain = {
        key: int(value) if isinstance(value, float) and value.is_integer() else value
        for key, value in cell.items()
    }
    return json.dumps(plain, sort_keys=True)
