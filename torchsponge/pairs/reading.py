"""From the user's table to edges between 64-bit codes, and from those codes back to the ids."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import Any

import numpy as np
import pandas as pd
import torch

from torchsponge.diagnostics import held_warnings
from torchsponge.graph.columns.column import FIRST_ROWS, Choices
from torchsponge.graph.columns.ends import choose_ends, warn_of_few_nodes
from torchsponge.graph.columns.tables import qualified_name, table_columns, table_levels
from torchsponge.graph.columns.weights import find_weights
from torchsponge.graph.entries import Entries
from torchsponge.graph.meaning import signed_values, warn_of_meaning
from torchsponge.graph.tabular import frame_columns, numbered_ends
from torchsponge.pairs.spread import Spread
from torchsponge.support.progress import report

_WHERE = " in cluster_edges"


@dataclass(frozen=True)
class Layout:
    """The columns' roles, which the first rows settle for all."""

    labels: list[Any]  # of the two ends, of their tables if any, and of the weight and the sign
    has_tables: bool
    choices: Choices  # with the weight and the sign as places among the `labels`
    roles: dict[str, str]
    ids: Any  # the dtype of the ends

    @classmethod
    def of(cls, table: Any, choices: Choices) -> "Layout":
        head = _first_rows(table)
        columns = frame_columns(head, range(head.shape[1]))
        ends = choose_ends(columns, choices)
        tables = table_columns(columns, ends)
        others = [column for column in columns if column not in tables]
        weights = find_weights(others, len(head), choices, ends=ends, where=_WHERE)
        index, names = numbered_ends(head, [end.number - 1 for end in ends])
        warn_of_few_nodes(len(names), len(head), ends, choices, _WHERE)
        if choices.meaning is None and choices.neutral is None:
            title = weights.roles.get("weight", "")
            warn_of_meaning(Entries(index, weights.values, len(names), title=title), _WHERE)
        used = [each for each in (*ends, *tables, weights.weight, weights.sign) if each]
        places: dict[Any, int] = {column: place for place, column in enumerate(used, 1)}
        weight, sign = (places.get(each) for each in (weights.weight, weights.sign))
        dtypes = [head.dtypes.iloc[end.number - 1] for end in ends]
        return cls(
            [head.columns[column.number - 1] for column in used],
            bool(tables),
            replace(choices, weight=weight, sign=sign),
            {"source": ends[0].title, "target": ends[1].title, **weights.roles},
            _common_dtype(*dtypes),
        )


def _first_rows(table: Any) -> pd.DataFrame:
    for partition in table.partitions:
        head = partition.map_partitions(pd.DataFrame.head, FIRST_ROWS).compute()
        if len(head):
            return head
    raise ValueError("The table has no rows, so there is nothing to cluster.")


def _common_dtype(first: Any, second: Any) -> Any:
    if first.kind == second.kind and first.kind in "iu":
        return np.dtype(f"{first.kind}8")
    is_kept = first == second and not isinstance(first, pd.CategoricalDtype)
    return first if is_kept else np.dtype(object)


def read_pairs(table: Any, layout: Layout) -> tuple[Spread, Spread, Any]:
    """The edges; the nodes, as their code `node` and their `name`; and the dtype of that."""
    report("reading", f"{table.npartitions:,} partitions")
    rows = Spread.of(table[layout.labels].to_delayed(), partial(_weighted, layout))
    for salt in count():
        report("numbering", f"the ids of {rows.rows:,} pairs")
        code = partial(_codes, layout.ids, salt)
        nodes = (
            rows.map(partial(_nodes, code)).by("node").map(pd.DataFrame.drop_duplicates, key="node")
        )
        if not any(nodes.measure(_has_equal_codes)):
            break
    edges = rows.map(partial(_coded_edges, code)).by("first").map(_undirected, key="first")
    if not layout.has_tables:
        return edges, nodes, layout.ids
    by_id = nodes.map(partial(_with_code_of_name, layout.ids)).by("id")
    if any(by_id.measure(_has_shared_ids)):
        return edges, nodes.map(_qualified, key="node"), np.dtype(object)
    return edges, nodes, layout.ids


def _weighted(layout: Layout, frame: pd.DataFrame) -> pd.DataFrame:
    """Checked, and with signed weights."""
    frame, choices = frame.reset_index(drop=True), layout.choices
    if frame.iloc[:, :2].isna().any(axis=None):
        raise ValueError("The table has a row with no source or target. Drop or fill it.")
    columns = frame_columns(frame, range(frame.shape[1]))
    found = {
        "first": frame.iloc[:, 0].astype(layout.ids),
        "second": frame.iloc[:, 1].astype(layout.ids),
    }
    for end, column in zip(list(found), columns[2 : 2 + 2 * layout.has_tables], strict=False):
        codes, texts = table_levels(column)
        found[f"{end} table"] = np.array(texts, dtype=object)[codes]
    values = np.ones(len(frame))
    if len(frame) and (choices.weight or choices.sign):
        with held_warnings():  # The first rows have given them.
            ends = tuple(columns[: 2 + 2 * layout.has_tables])
            values = find_weights(columns, len(frame), choices, ends=ends).values
    weights = torch.from_numpy(values.astype(float))
    found["weight"] = signed_values(weights, choices.meaning or "weight", choices.neutral).numpy()
    return pd.DataFrame(found)


def _codes(dtype: Any, salt: int, names: pd.Series, tables: pd.Series | None) -> np.ndarray:
    """Whole numbers stand for themselves. Others are hashed, with a new `salt` if two collide."""
    key = f"{salt:016}"
    if dtype.kind in "iu":
        codes = names.to_numpy().view(np.uint64)
    else:
        places, distinct = pd.factorize(names)
        texts = [name if isinstance(name, str) else f"\0{name!r}" for name in distinct.tolist()]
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
    return edges[first != second]


def _undirected(edges: pd.DataFrame) -> pd.DataFrame:
    """As in `as_graph`, repeats add up, and a pair takes the mean of its directions."""
    ends = ["first", "second"]
    if edges.duplicated(ends).any():
        edges = edges.groupby([*ends, "is_reversed"], as_index=False, sort=False).sum()
        edges = (
            edges[edges["weight"] != 0].groupby(ends, as_index=False, sort=False)["weight"].mean()
        )
    return edges.loc[edges["weight"] != 0, [*ends, "weight"]]


def _with_code_of_name(dtype: Any, nodes: pd.DataFrame) -> pd.DataFrame:
    return nodes.assign(id=_codes(dtype, 0, nodes["name"], None))


def _has_shared_ids(nodes: pd.DataFrame) -> bool:
    return not nodes["name"].is_unique


def _qualified(nodes: pd.DataFrame) -> pd.DataFrame:
    names = list(map(qualified_name, nodes["table"], nodes["name"]))
    return nodes.assign(name=pd.Series(names, index=nodes.index, dtype=object))
