"""From the user's table to edges between 64-bit codes, and from those codes back to the ids."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import Any

import numpy as np
import pandas as pd
import torch

from torchsponge.diagnostics import held_warnings, warn
from torchsponge.graph import (
    NO_END,
    all_numbers,
    entries_of_table,
    frame_columns,
    id_keys,
    read_frame,
    signed_values,
    warn_of_meaning,
    with_ends_as_columns,
)
from torchsponge.graph.columns import (
    Choices,
    Column,
    are_undirected,
    find_weights,
    qualified_name,
    table_levels,
)
from torchsponge.pairs.evidence import TellingRows
from torchsponge.pairs.spread import SpreadTable
from torchsponge.support.containers import as_pandas
from torchsponge.support.progress import report

_WHERE = " in cluster_edges"


@dataclass(frozen=True)
class SettledColumns:
    """What the rule for all tables has settled about this one."""

    columns: list[int]  # of the two ends, and of whichever of the other roles there are
    has_tables: bool
    has_kinds: bool  # Then the last column says which edges are undirected.
    choices: Choices  # with the weight and the sign as places among the `columns`, from 1
    roles: dict[str, str]
    ids: Any  # the dtype of the nodes' names
    are_spelled: bool  # Some ids are text, so all go by their `id_keys`.
    are_numbers: bool
    telling: pd.DataFrame  # Each partition is read behind these rows, so all are read alike.

    @classmethod
    def of(cls, table: SpreadTable, choices: Choices) -> "SettledColumns":
        if not table.rows:
            raise ValueError("The table has no rows, so there is nothing to cluster.")
        evidence = TellingRows.of(table)
        rows = as_pandas(evidence.rows)
        with held_warnings() as held:
            read = read_frame(rows, choices, _WHERE)
            if choices.meaning is None and choices.neutral is None:
                warn_of_meaning(entries_of_table(read, "mean"), _WHERE)
        scope = "" if len(rows) == table.rows else f"In a sample of {len(rows):,} rows: "
        for message, category in held:
            warn(scope + message, category)

        weight, sign = read.weights.weight, read.weights.sign
        used = [each for each in (*read.ends, *read.tables, weight, sign, read.kinds) if each]
        columns = [column.number - 1 for column in used]
        places = [None if each is None else used.index(each) + 1 for each in (weight, sign)]
        ids = [name for end in read.ends for name in end.cells.tolist()]
        are_spelled = any(isinstance(name, str) for name in ids)
        return cls(
            columns,
            has_tables=bool(read.tables),
            has_kinds=read.kinds is not None,
            choices=replace(choices, weight=places[0], sign=places[1]),
            roles=read.roles,
            ids=_common_dtype(evidence.rows.iloc[:, columns[:2]], ids),
            are_spelled=are_spelled,
            are_numbers=are_spelled and all_numbers(ids),
            telling=evidence.telling.iloc[:, columns],
        )


def _common_dtype(ends: pd.DataFrame, ids: list[Any]) -> Any:
    """For names that are equal wherever their ids are. `ids` are those of the two `ends`."""
    first, second = ends.dtypes
    kinds = {first.kind, second.kind}
    if kinds == {"i"} or kinds == {"u"}:
        return np.dtype(f"{first.kind}8")
    if kinds == {"i", "f"} and all(float(name).is_integer() and abs(name) < 2**63 for name in ids):
        return np.dtype(np.int64)
    is_kept = first == second and not isinstance(first, pd.CategoricalDtype)
    return first if is_kept else np.dtype(object)


def stored_table(table: Any) -> SpreadTable:
    """The user's partitions on disk, so that whatever makes them runs only once."""
    report("reading", f"{table.npartitions:,} partitions")
    return SpreadTable.of(table.to_delayed(), with_ends_as_columns)


def read_pairs(table: SpreadTable, layout: SettledColumns) -> tuple[SpreadTable, SpreadTable, Any]:
    """The edges; the nodes, as their code `node` and their `name`; and the dtype of that."""
    rows = table.map(partial(_weighted, layout))
    for salt in count():
        report("numbering", f"the ids of {rows.rows:,} pairs")
        code = partial(_codes, layout.ids, salt)
        nodes = (
            rows.map(partial(_nodes, code)).by("node").map(pd.DataFrame.drop_duplicates, key="node")
        )
        if not any(nodes.measure(_has_equal_codes)):
            break
    edges = rows.map(partial(_coded_edges, code)).by("first")
    edges = edges.map(partial(_undirected, layout.choices.converts), key="first")
    if not layout.has_tables:
        return edges, nodes, layout.ids
    by_id = nodes.map(partial(_with_code_of_name, layout.ids)).by("id")
    if any(by_id.measure(_has_shared_ids)):
        return edges, nodes.map(_qualified, key="node"), np.dtype(object)
    return edges, nodes, layout.ids


def _weighted(layout: SettledColumns, partition: pd.DataFrame) -> pd.DataFrame:
    """A checked row for each direction that is listed. One of weight NaN only names its nodes."""
    frame = layout.telling
    if len(partition):
        frame = pd.concat([frame, partition.iloc[:, layout.columns]])
    if frame.iloc[:, :2].isna().any(axis=None):
        raise ValueError(NO_END)
    columns = frame_columns(as_pandas(frame), range(frame.shape[1]))
    sides = [pd.DataFrame({"": _names(layout, frame.iloc[:, end]).array}) for end in (0, 1)]
    for side, column in zip(sides, columns[2 : 2 + 2 * layout.has_tables], strict=False):
        codes, texts = table_levels(column)
        side[" table"] = np.array(texts, dtype=object)[codes]
    is_loop = (sides[0] == sides[1]).all(axis=1).to_numpy(bool)
    weights = _signed_weights(layout, columns, is_loop)

    def arcs(first: pd.DataFrame, second: pd.DataFrame, is_listed: np.ndarray) -> pd.DataFrame:
        ends = pd.concat([first.add_prefix("first"), second.add_prefix("second")], axis=1)
        return ends.assign(weight=weights)[is_listed]

    is_own = np.arange(len(frame)) >= len(layout.telling)
    if not layout.has_kinds:
        return arcs(sides[0], sides[1], is_own)
    # An undirected edge stands for an arc each way.
    backwards = arcs(sides[1], sides[0], is_own & are_undirected(columns[-1]))
    return pd.concat([arcs(sides[0], sides[1], is_own), backwards])


def _signed_weights(
    layout: SettledColumns, columns: list[Column], is_loop: np.ndarray
) -> np.ndarray:
    """With NaN for self-loops and for rows without a sign."""
    choices, values, is_edge = layout.choices, np.ones(len(is_loop)), ~is_loop
    if choices.weight or choices.sign:
        free, ends = (
            columns[: len(columns) - layout.has_kinds],
            columns[: 2 + 2 * layout.has_tables],
        )
        with held_warnings():  # The evidence has given them.
            found = find_weights(
                free, len(is_loop), choices, ends=tuple(ends), loops=np.flatnonzero(is_loop)
            )
        values = found.values.astype(float)
        is_edge &= found.signs is None or found.signs != 0
    listed = torch.from_numpy(values[is_edge])
    values[is_edge] = signed_values(listed, choices.meaning or "weight", choices.neutral).numpy()
    return np.where(is_edge, values, np.nan)


def _names(layout: SettledColumns, ids: pd.Series) -> pd.Series:
    if not layout.are_spelled:
        return ids.astype(layout.ids)
    places, distinct = pd.factorize(ids)
    keys = np.fromiter(id_keys(distinct.tolist(), layout.are_numbers), object, len(distinct))
    return pd.Series(keys, dtype=object).astype(layout.ids).take(places)


def _codes(dtype: Any, salt: int, names: pd.Series, tables: pd.Series | None) -> np.ndarray:
    """Whole numbers stand for themselves. Others are hashed, with a new `salt` if two collide."""
    key = f"{salt:016}"
    if dtype.kind in "iu":
        codes = names.to_numpy().view(np.uint64)
    else:
        places, distinct = pd.factorize(names)
        keys = distinct.tolist() if dtype != np.dtype(object) else id_keys(distinct.tolist(), False)
        texts = [key if isinstance(key, str) else f"\0{key!r}" for key in keys]
        codes = pd.util.hash_array(np.array(texts, object), hash_key=key, categorize=False)[places]
    if tables is not None:
        codes = pd.util.hash_array(codes) ^ pd.util.hash_array(
            tables.to_numpy(object), hash_key=key
        )
    return codes.view(np.int64)


def _nodes(code: Any, rows: pd.DataFrame) -> pd.DataFrame:
    ends = [
        rows.filter(like=end).rename(columns={end: "name", f"{end} table": "table"})
        for end in ("first", "second")
    ]
    nodes = pd.concat(ends).drop_duplicates()
    return nodes.assign(node=code(nodes["name"], nodes.get("table")))


def _has_equal_codes(nodes: pd.DataFrame) -> bool:
    return not nodes["node"].is_unique


def _coded_edges(code: Any, rows: pd.DataFrame) -> pd.DataFrame:
    first, second = (code(rows[end], rows.get(f"{end} table")) for end in ("first", "second"))
    ends = {"first": np.minimum(first, second), "second": np.maximum(first, second)}
    edges = pd.DataFrame({**ends, "is_reversed": first > second, "weight": rows["weight"]})
    return edges[edges["weight"].notna()]


def _undirected(is_converted: bool, edges: pd.DataFrame) -> pd.DataFrame:
    """As in `as_graph`, repeats add up, and a pair takes the mean of its directions.

    A direction of weight zero is absent, unless that weight `is_converted` from a neutral value.
    """
    ends = ["first", "second"]
    if edges.duplicated(ends).any():
        edges = edges.groupby([*ends, "is_reversed"], as_index=False, sort=False).sum()
        edges = edges if is_converted else edges[edges["weight"] != 0]
        edges = edges.groupby(ends, as_index=False, sort=False)["weight"].mean()
    return edges.loc[edges["weight"] != 0, [*ends, "weight"]]


def _with_code_of_name(dtype: Any, nodes: pd.DataFrame) -> pd.DataFrame:
    return nodes.assign(id=_codes(dtype, 0, nodes["name"], None))


def _has_shared_ids(nodes: pd.DataFrame) -> bool:
    return not nodes["name"].is_unique


def _qualified(nodes: pd.DataFrame) -> pd.DataFrame:
    names = list(map(qualified_name, nodes["table"], nodes["name"]))
    return nodes.assign(name=pd.Series(names, index=nodes.index, dtype=object))
