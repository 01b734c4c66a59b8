"""Cluster each part on its own. If that cut a positive edge, contract the clusters and repeat."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from torchsponge.diagnostics import held_warnings
from torchsponge.graph import SignedGraph
from torchsponge.graph.columns import Choices
from torchsponge.nn.models import SPONGE
from torchsponge.pairs.parts import contracted, find_parts
from torchsponge.pairs.reading import SettledColumns, read_pairs, stored_table
from torchsponge.pairs.spread import SpreadTable, partitions_for
from torchsponge.support.progress import report


class Linked(NamedTuple):
    table: Any  # a Dask DataFrame of node and cluster
    roles: dict[str, str]
    nodes: int
    edges: int
    clusters: int


def link(table: Any, choices: Choices, seed: int) -> Linked:
    table = stored_table(table)
    layout = SettledColumns.of(table, choices)
    edges, nodes, dtype = read_pairs(table, layout)
    del table  # Its files can go.
    grouping = _fewest_conflicts(edges, seed)
    report("numbering", "the clusters")
    nodes = nodes.looked_up("node", grouping, into="group").by("group")
    firsts = np.cumsum([0, *nodes.measure(_count_groups)]).tolist()
    meta = pd.DataFrame({"node": pd.Series(dtype=dtype), "cluster": pd.Series(dtype=np.int64)})
    found = nodes.map(_numbered, firsts[:-1]).to_dask(meta)
    return Linked(found, layout.roles, nodes.rows, edges.rows, firsts[-1])


def _fewest_conflicts(edges: SpreadTable, seed: int) -> SpreadTable:
    """A grouping, in which a node that is alone may be missing."""
    solve = partial(_solved, seed)
    if partitions_for(edges.rows) == 1:
        report("clustering", f"{edges.rows:,} pairs")
        return edges.by("first").map(solve)
    parts = find_parts(edges)
    report("sorting", f"{edges.rows:,} pairs by component")
    parts = parts.by("node", partitions_for(max(edges.rows, parts.rows)))
    edges = edges.looked_up("first", parts, into="part", drops=True)
    edges = edges.looked_up("second", parts, into="other part", drops=True)
    inside = edges.map(_inside_parts).by("part")
    report("clustering", f"{inside.rows:,} pairs")
    grouping = inside.map(solve)
    if not any(edges.measure(_cuts_friends)):
        return grouping
    report("contracting", "a component that was too large for one task")
    grouping = parts.looked_up("node", grouping, into="group")
    coarse = _fewest_conflicts(contracted(edges, grouping), seed)
    return grouping.looked_up("group", coarse)


def _solved(seed: int, edges: pd.DataFrame) -> pd.DataFrame:
    nodes, ends = np.unique(np.r_[edges["first"], edges["second"]], return_inverse=True)
    if not (edges["weight"] > 0).any():
        return pd.DataFrame({"node": nodes, "group": nodes})
    graph = SignedGraph(ends.reshape(2, -1), edges["weight"].to_numpy(copy=True))
    with held_warnings():
        labels = SPONGE("auto", refine="violations", max_k=None, seed=seed).cluster(graph).numpy()
    _, first_nodes, labels = np.unique(labels, return_index=True, return_inverse=True)
    return pd.DataFrame({"node": nodes, "group": nodes[first_nodes][labels]})


def _inside_parts(edges: pd.DataFrame) -> pd.DataFrame:
    return edges[edges["part"] == edges["other part"]].drop(columns="other part")


def _cuts_friends(edges: pd.DataFrame) -> bool:
    return bool(((edges["part"] != edges["other part"]) & (edges["weight"] > 0)).any())


def _count_groups(nodes: pd.DataFrame) -> int:
    return nodes["group"].nunique()


def _numbered(nodes: pd.DataFrame, first: int) -> pd.DataFrame:
    clusters = pd.factorize(nodes["group"])[0].astype(np.int64) + first
    return pd.DataFrame({"node": nodes["name"], "cluster": clusters})
