"""What the other columns say about edges whose ends are known. Every table is read through this."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from torchsponge.graph.columns.column import Choices, Column, find_column
from torchsponge.graph.columns.ends import warn_of_few_nodes
from torchsponge.graph.columns.tables import as_records, table_columns
from torchsponge.graph.columns.weights import WeightColumn, find_weights
from torchsponge.support.spelling import fold


@dataclass(frozen=True)
class EdgeTable:
    ends: tuple[Column, Column]
    index: np.ndarray  # [2, E]
    names: Any
    weights: WeightColumn
    tables: list[Column]  # those that name the table of each end, if any
    tables_of_nodes: list[str] | None
    kinds: Column | None  # the one that calls some edges undirected, as Gephi's Type does

    @property
    def roles(self) -> dict[str, str]:
        roles = {"source": self.ends[0].title, "target": self.ends[1].title, **self.weights.roles}
        if self.tables:
            roles["tables"] = " and ".join(column.title for column in self.tables)
        return roles


def without_time(columns: list[Column], choices: Choices) -> list[Column]:
    """A column that is named as the time can have no other role."""
    time = None if choices.time is None else find_column(choices.time, columns)
    return [column for column in columns if column is not time]


def read_edge_table(
    columns: list[Column],
    ends: tuple[Column, Column],
    index: np.ndarray,
    names: Any,
    choices: Choices,
    where: str = "",
) -> EdgeTable:
    """`index` [2, E] points into the `names` of the ids in the two `ends`."""
    rows, columns = index.shape[1], without_time(columns, choices)
    warn_of_few_nodes(len(names), rows, ends, choices, where)
    tables, of_nodes = table_columns(columns, ends), None
    if tables:
        index, names, of_nodes = as_records(index, names, tables)
        columns = [column for column in columns if column not in tables]
    loops = None if choices.two_mode else np.flatnonzero(index[0] == index[1])
    weights = find_weights(columns, rows, choices, ends=ends, loops=loops, where=where)
    typed = (column for column in columns if fold(column.name or "") == "type")
    kinds = next((column for column in typed if np.any(are_undirected(column))), None)
    index = weights.without_unsigned(index, choices)
    return EdgeTable(ends, index, names, weights, tables, of_nodes, kinds)


def are_undirected(kinds: Column | None) -> bool | np.ndarray:
    if kinds is None:
        return False
    codes, texts = kinds.levels
    return np.array([fold(text) == "undirected" for text in texts], dtype=bool)[codes]


def as_arcs(
    index: np.ndarray, weight: np.ndarray, undirected: bool | np.ndarray, symmetrize: str
) -> tuple[np.ndarray, np.ndarray]:
    """Index and weights in which an undirected edge adds up, whichever end it names first."""
    if not np.any(undirected):
        return index, weight
    if np.all(undirected):
        return np.stack([index.min(axis=0), index.max(axis=0)]), weight
    # Beside arcs, it stands for an arc each way.
    weight = np.where(undirected & np.bool_(symmetrize == "sum"), 0.5, 1) * weight
    index = np.concatenate([index, index[::-1, undirected]], axis=1)
    return index, np.concatenate([weight, weight[undirected]])
