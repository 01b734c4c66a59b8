"""Cut a graph into parts that fit a worker: the components of its positive edges, where those do.

In each round every group of nodes joins its best friend, as in Borůvka's algorithm. A group stops
once it fills a good share of a partition. So a giant component is cut along its weakest ties.

Edges have the columns `first`, `second` and `weight`. A grouping has `node` and `group`, and a
group goes by one of its nodes.
"""

from functools import partial

import numpy as np
import pandas as pd

from torchsponge.pairs import spread
from torchsponge.pairs.spread import SpreadTable, partitions_for
from torchsponge.support.progress import report


def find_parts(edges: SpreadTable) -> SpreadTable:
    """The grouping of all nodes that have a positive edge."""
    # A volume counts each edge at both its ends.
    full = spread.PARTITION_ROWS // 4
    volumes = edges.map(_degrees).by("node").map(partial(_volumes, full), key="node")
    ties = edges.map(_positive, key=edges.key)
    levels: list[SpreadTable] = []
    while ties.rows or not levels:
        report("components", f"round {len(levels) + 1}, {ties.rows:,} positive edges left")
        count = partitions_for(max(ties.rows, volumes.rows))
        friends = ties.map(_offers).by("node", count)
        friends = friends.map(_with_volumes, volumes.by("node", count), key="node")
        groups = _rooted(friends).by("group").map(partial(_in_chunks, 2 * full))
        levels.append(groups)
        growing = groups.map(partial(_still_growing, full))
        volumes = growing.map(_volumes_of_groups)
        ties = contracted(ties, growing)
    grouping = levels.pop()
    for level in reversed(levels):
        grouping = level.looked_up("group", grouping.map(_grouping))
    return grouping.map(_grouping)


def contracted(edges: SpreadTable, grouping: SpreadTable) -> SpreadTable:
    """Between the groups, with parallel edges added up. Nodes without a group are left out."""
    grouping = grouping.by("node", partitions_for(max(edges.rows, grouping.rows)))
    edges = edges.looked_up("first", grouping, drops=True).looked_up("second", grouping, drops=True)
    return edges.map(_added_up).by("first").map(_added_up, key="first")


def _rooted(friends: SpreadTable) -> SpreadTable:
    """Each `group` becomes the root of the tree of best friends, by pointer doubling."""
    trees = friends.looked_up("group", friends, into="next").map(_with_roots)
    while True:
        trees = trees.looked_up("group", trees, into="next")
        if not any(trees.measure(_is_unfinished)):
            return trees
        trees = trees.map(_jumped)


def _with_roots(friends: pd.DataFrame) -> pd.DataFrame:
    """Each tree ends in a mutual pair, of which the lower is its root."""
    is_root = (friends["next"] == friends["node"]) & (friends["node"] < friends["group"])
    return friends.assign(group=friends["group"].where(~is_root, friends["node"]))


def _is_unfinished(trees: pd.DataFrame) -> bool:
    return bool((trees["next"] != trees["group"]).any())


def _jumped(trees: pd.DataFrame) -> pd.DataFrame:
    return trees.assign(group=trees["next"])


def _degrees(edges: pd.DataFrame) -> pd.DataFrame:
    nodes, counts = np.unique(np.r_[edges["first"], edges["second"]], return_counts=True)
    return pd.DataFrame({"node": nodes, "volume": counts})


def _volumes(full: int, degrees: pd.DataFrame) -> pd.DataFrame:
    """A hub counts as just full, so that it can still join its best friend."""
    volumes = degrees.groupby("node", as_index=False, sort=False).sum()
    return volumes.assign(volume=volumes["volume"].clip(upper=full))


def _positive(edges: pd.DataFrame) -> pd.DataFrame:
    return edges[edges["weight"] > 0]


def _offers(ties: pd.DataFrame) -> pd.DataFrame:
    first, second, weight = (ties[name].to_numpy() for name in ("first", "second", "weight"))
    columns = {"node": np.r_[first, second], "group": np.r_[second, first]}
    return _best(pd.DataFrame({**columns, "weight": np.r_[weight, weight]}))


def _best(offers: pd.DataFrame) -> pd.DataFrame:
    """Both ends of an edge break a tie alike, or best friends could form a circle."""
    offers = offers[
        offers["weight"] == offers.groupby("node", sort=False)["weight"].transform("max")
    ]
    lots = pd.util.hash_array(offers["node"].to_numpy()) ^ pd.util.hash_array(
        offers["group"].to_numpy()
    )
    return offers.take(np.argsort(lots)).drop_duplicates("node")


def _with_volumes(offers: pd.DataFrame, volumes: pd.DataFrame) -> pd.DataFrame:
    return _best(offers).merge(volumes, on="node")


def _in_chunks(most: int, trees: pd.DataFrame) -> pd.DataFrame:
    """A tree of over the `most` volume is cut up. Its strongest ties stay together."""
    trees = trees.assign(is_outer=trees["node"] != trees["group"])
    trees = trees.sort_values(["is_outer", "weight"], ascending=[True, False], kind="stable")
    before = trees.groupby("group", sort=False)["volume"].cumsum() - trees["volume"]
    chunks = trees.groupby([trees["group"], before // most], sort=False)
    group, volume = chunks["node"].transform("first"), chunks["volume"].transform("sum")
    return pd.DataFrame({"node": trees["node"], "group": group, "volume": volume})


def _still_growing(full: int, groups: pd.DataFrame) -> pd.DataFrame:
    return groups[groups["volume"] <= full]


def _volumes_of_groups(groups: pd.DataFrame) -> pd.DataFrame:
    return groups.loc[groups["node"] == groups["group"], ["node", "volume"]]


def _grouping(groups: pd.DataFrame) -> pd.DataFrame:
    return groups[["node", "group"]]


def _added_up(edges: pd.DataFrame) -> pd.DataFrame:
    edges = edges[edges["first"] != edges["second"]]
    ends = edges["first"], edges["second"]
    edges = edges.assign(first=np.minimum(*ends), second=np.maximum(*ends))
    return edges.groupby(["first", "second"], as_index=False, sort=False)["weight"].sum()
