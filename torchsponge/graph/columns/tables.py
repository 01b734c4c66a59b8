"""Pairs of records from several tables, as splink lists them: an id counts only in its table."""

from typing import Any, NamedTuple

import numpy as np

from torchsponge.diagnostics import warn
from torchsponge.graph.columns.column import Column, spell
from torchsponge.graph.columns.ends import table_titles
from torchsponge.graph.columns.vocabulary import SOURCE, side_last
from torchsponge.support.spelling import words


class Records(NamedTuple):
    ends: np.ndarray  # [2, E]
    names: Any
    tables: list[str]  # for each node


def table_columns(columns: list[Column], ends: tuple[Column, Column]) -> list[Column]:
    """Those that name the table of each of the `ends`; or none."""
    found = [columns[i] for i in table_titles([column.name or "" for column in columns])]
    if not found or not set(found).isdisjoint(ends):
        return []
    is_reversed = side_last(found[1].name or "")[-1:] == side_last(ends[0].name or "")[-1:]
    return found[::-1] if is_reversed else found


def warn_of_shared_ids(first_end: Column, negative_loops: int, rows: int) -> None:
    """No record is unlike itself, so such an id stands for two, unless it is a stray."""
    title = set(words(first_end.name or ""))
    if negative_loops > max(1, rows / 100) and "id" in title and title.isdisjoint(SOURCE):
        warn(
            f"{negative_loops:,} rows have one id at both ends, and a negative weight. If the ends "
            "come from two tables, add the columns table_l and table_r, with a name for each"
        )


def table_levels(column: Column) -> tuple[np.ndarray, list[str]]:
    codes, texts = column.levels
    if "" in texts:
        row = int((codes == texts.index("")).argmax())
        raise column.error(row, f"{column.title} is empty. Name the record's table")
    return codes, texts


def qualified_name(table: str, name: Any) -> str:
    return f"{table}:{spell(name)}"


def as_records(index: np.ndarray, ids: Any, columns: list[Column]) -> Records:
    """If one of the `ids` stands in two tables, all nodes are named table:id."""
    levels = [table_levels(column) for column in columns]
    titles = sorted({text for _, texts in levels for text in texts})
    tables = np.stack([np.searchsorted(titles, texts)[codes] for codes, texts in levels])
    keys, renumbered = np.unique(index * len(titles) + tables, return_inverse=True)
    of_nodes = [titles[table] for table in (keys % len(titles)).tolist()]
    if len(keys) > len(ids):
        ids = list(map(qualified_name, of_nodes, (ids[i] for i in keys // len(titles))))
    return Records(renumbered.reshape(2, -1), ids, of_nodes)
