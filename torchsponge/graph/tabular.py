"""Graphs whose edges come with named attributes: DataFrames, NetworkX and igraph."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from torchsponge.diagnostics import warn
from torchsponge.graph.columns import (
    SOURCE,
    TARGET,
    Choices,
    Column,
    EdgeTable,
    are_undirected,
    as_arcs,
    choose_ends,
    column_of,
    find_weights,
    named_ends,
    names_a_weight,
    read_edge_table,
    spell,
    varying_ends,
    worded_ends,
)
from torchsponge.graph.entries import Entries
from torchsponge.graph.ids import id_keys
from torchsponge.support.spelling import fold
from torchsponge.support.suspects import STARS

IN_AS_GRAPH = " in as_graph"
NO_END = "The edge list has a row with no source or target. Drop or fill it."
_WIDEST_SQUARE_EDGE_TABLE = 8


def lists_edges(frame: Any) -> bool:
    """Whether a DataFrame has a row for each edge, and so is no adjacency matrix."""
    header = [str(label) for label in frame.columns]
    is_square = len(frame) == len(header)
    if is_square and set(map(str, frame.index)) == set(header):
        return frame.shape[1] == 3 and _has_two_columns_of_text(frame)
    if _has_two_columns_of_text(frame):
        return True
    if not (ends := named_ends(header)):
        return False
    if is_square:
        are_plain = all(fold(header[end]) in SOURCE | TARGET for end in ends)
        return len(header) <= _WIDEST_SQUARE_EDGE_TABLE and (are_plain or names_a_weight(header))
    are_ids = all(frame.dtypes.iloc[end].kind != "f" for end in ends)
    return are_ids or names_a_weight(header) or bool(worded_ends(header))


def from_edge_frame(frame: Any, choices: Choices) -> Entries:
    table = read_frame(frame, choices, IN_AS_GRAPH)
    return entries_of_table(table, choices.symmetrize)


def read_frame(frame: Any, choices: Choices, where: str) -> EdgeTable:
    columns = frame_columns(frame, range(frame.shape[1]))
    ends = varying_ends(choose_ends(columns, choices), columns, choices)
    index, names = _numbered_ends(frame.iloc[:, [end.number - 1 for end in ends]])
    return read_edge_table(columns, ends, index, names, choices, where)


def entries_of_table(table: EdgeTable, symmetrize: str) -> Entries:
    undirected, names = are_undirected(table.kinds), table.names
    index, weight = as_arcs(table.index, table.weights.values, undirected, symmetrize)
    entries = Entries(index, weight, len(names), {"names": names}, bool(np.all(undirected)))
    entries.title = table.roles.get("weight", "")
    return entries


def _numbered_ends(pairs: Any) -> tuple[np.ndarray, np.ndarray]:
    """The index [2, E] and the names, from a DataFrame of the two ends.

    Whole numbers are sorted, as in a file. Other names keep the order in which they first appear.
    """
    import pandas as pd

    cells = pairs.to_numpy()
    # As one array of floats, long whole numbers would lose digits.
    has_lost = cells.dtype.kind == "f" and any(dtype.kind in "iu" for dtype in pairs.dtypes)
    if has_lost and np.abs(cells).max(initial=0) >= 2**53:
        cells = pairs.astype(object).to_numpy()
    codes, names = pd.factorize(cells.ravel())
    if (codes < 0).any():
        raise ValueError(NO_END)
    order = None
    if names.dtype.kind in "iu" or (names.dtype.kind == "f" and not (names % 1).any()):
        order = names.argsort()
    elif names.dtype == object:
        places, keys = pd.factorize(np.fromiter(id_keys(names), object, len(names)))
        codes, names = places[codes], names[np.unique(places, return_index=True)[1]]
        if all(str(key).removeprefix("-").isdecimal() for key in keys):
            order = np.array(list(map(int, keys)), dtype=object).argsort(kind="stable")
    if order is not None:
        codes, names = order.argsort()[codes], names[order]
    return codes.reshape(-1, 2).T, names


def with_ends_as_columns(frame: Any) -> Any:
    """An index of two levels, as `groupby` leaves one, holds the ends unless the columns do."""
    titles = list(map(str, frame.columns))
    if frame.index.nlevels != 2 or named_ends(titles):
        return frame
    names = list(map(str, frame.index.names))
    names = names if named_ends(names) == (0, 1) else ["source", "target"]
    return frame.rename_axis(names).reset_index()


def tidied(frame: Any) -> Any:
    """With the ends of edges in columns, or with the names of a matrix's rows as its index."""
    if frame.index.nlevels == 2 and frame.columns.nlevels == 1:
        titles = list(map(str, frame.columns))
        if named_ends(titles) or set(map(str, frame.index)) == set(titles):
            return frame
        return with_ends_as_columns(frame)
    if len(frame) + 1 == frame.shape[1]:  # as it must be in Polars
        for i in (0, -1):
            names, others = frame.iloc[:, i], frame.columns.delete(i)
            # A trimmed triangle has one row that no column is named for.
            shared = len(set(map(str, names)) & set(map(str, others)))
            if shared >= len(frame) - (len(frame) > 3):
                frame = frame.set_axis(names.rename(None))[others]
                break
    is_near_square = len(frame) > 2 and 0 <= len(frame) - frame.shape[1] <= 1
    return _as_full_matrix(frame) if is_near_square else frame


def _as_full_matrix(frame: Any) -> Any:
    """A printed triangle may have stars, and lack the row and column that would be empty."""
    import pandas as pd

    rows, columns = list(frame.index), list(frame.columns)
    for names in (rows, [columns[0], *rows], [*rows, columns[-1]]):
        if columns in (names[:-1], names[1:]) and len(set(names)) == len(names):
            full = frame.reindex(index=names, columns=names)
            is_filled = (full.notna() & (full != "")).to_numpy()
            if not (np.triu(is_filled).any() and np.tril(is_filled).any()):
                frame = full
    if set(frame.index) != set(frame.columns) or not any(d.kind == "O" for d in frame.dtypes):
        return frame
    cells = frame.map(lambda cell: cell.rstrip(STARS) or None if isinstance(cell, str) else cell)
    numbers = cells.apply(pd.to_numeric, errors="coerce")
    return numbers if numbers.count().sum() == cells.count().sum() else frame


def from_networkx(graph: Any, choices: Choices) -> Entries:
    position = {name: i for i, name in enumerate(graph)}
    edges = list(graph.edges(data=True))
    keys = dict.fromkeys(key for *_, attributes in edges for key in attributes)
    values = {key: [attributes.get(key) for *_, attributes in edges] for key in keys}
    pairs = [(position[u], position[v]) for u, v, _ in edges]
    return _from_attributes(pairs, values, tuple(position), graph.is_directed(), choices)


def from_igraph(graph: Any, choices: Choices) -> Entries:
    values = {key: graph.es[key] for key in graph.es.attributes()}
    names = None
    for key in ("name", "label", "id"):
        found = graph.vs[key] if key in graph.vs.attributes() else []
        if found and None not in found and len(set(map(str, found))) == len(found):
            names = tuple(found)
            break
        if found and key == "name":
            warn("The vertices' names are not all distinct, so they were left out.")
    entries = _from_attributes(graph.get_edgelist(), values, names, graph.is_directed(), choices)
    entries.num_nodes = graph.vcount()
    return entries


def _from_attributes(
    pairs: list[tuple[int, int]],
    attributes: dict[Any, list[Any]],
    names: tuple[Any, ...] | None,
    is_directed: bool,
    choices: Choices,
) -> Entries:
    choices.refuse("A graph object", "source", "target")
    index = np.array(pairs, dtype=np.int64).reshape(-1, 2)
    if not is_directed:
        index.sort(axis=1)

    def blame(edge: int, problem: str) -> ValueError:
        ends = [names[end] if names else end for end in pairs[edge]]
        return ValueError(f"The edge from {ends[0]!r} to {ends[1]!r}: {problem}.")

    # A missing weight is 1, as everywhere in NetworkX.
    columns = [
        column_of(str(key), values, default=1, blame=blame) for key, values in attributes.items()
    ]
    weight = None
    if columns or choices != Choices():
        found = find_weights(columns, len(pairs), choices, where=IN_AS_GRAPH)
        index, weight = found.without_unsigned(index.T, choices).T, found.values
    size = None if names is None else len(names)
    return Entries(index.T, weight, size, {"names": names}, undirected=not is_directed)


def frame_columns(frame: Any, chosen: Iterable[int]) -> list[Column]:
    def blame(row: int, problem: str) -> ValueError:
        return ValueError(f"Row {spell(frame.index[row])} of the DataFrame: {problem}.")

    has_header = list(frame.columns) != list(range(frame.shape[1]))
    columns = []
    for i in chosen:
        name, cells = str(frame.columns[i]) if has_header else None, frame.iloc[:, i].to_numpy()
        column = Column(name, cells, number=i + 1, blame=blame)
        if frame.dtypes.iloc[i].kind in "Mm":
            column.kind = "date"
        elif cells.dtype == object and not all(isinstance(c, Hashable) for c in cells[:100]):
            column.cells = np.array(list(map(spell, cells)), dtype=object)
        columns.append(column)
    return columns


def _has_two_columns_of_text(frame: Any) -> bool:
    chosen = [i for i, dtype in enumerate(frame.dtypes) if dtype.kind == "O"]
    columns = frame_columns(frame.iloc[:20], chosen[:20])
    is_text = [
        2 * sum(column.kind_of(text) == "text" for text in filter(None, column.sample))
        > len(column.cells)
        for column in columns
    ]
    return sum(is_text) >= 2
