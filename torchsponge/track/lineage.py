"""Which cluster goes on as which, and what became of the others.

Labels here are arrays over the same nodes, with a negative number for a node in no cluster.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

OUTSIDE, ABSENT = -1, -2  # a node that the model left out, and one that had no edge
# To be one cluster, two must share this much of the geometric mean of their sizes.
_LEAST_LIKENESS = 1 / 3


class Event(NamedTuple):
    kind: str
    before: tuple[int, ...]
    after: tuple[int, ...]
    nodes: int  # those that it took to another cluster, or into or out of any


@dataclass(frozen=True)
class Lineage:
    before: np.ndarray
    after: np.ndarray

    @cached_property
    def flows(self) -> pd.DataFrame:
        """A row for each `old` and `new` cluster that have `shared` nodes, with their sizes."""
        is_shared = (self.before >= 0) & (self.after >= 0)
        ends = pd.DataFrame({"old": self.before[is_shared], "new": self.after[is_shared]})
        flows = ends.groupby(["old", "new"], sort=False).size().reset_index(name="shared")
        for side, labels, others in (
            ("old", self.before, self.after),
            ("new", self.after, self.before),
        ):
            flows[f"{side}_size"] = _sizes(labels).reindex(flows[side]).to_numpy()
            staying = _sizes(labels[others != ABSENT])
            flows[f"{side}_staying"] = staying.reindex(flows[side]).to_numpy()
        return flows

    @cached_property
    def predecessors(self) -> dict[int, int]:
        """The old cluster that a new one continues, if any.

        Each of the two is the other's best match, and they share most of one's members. Nodes that
        came or went don't count against that.
        """
        flows = self.flows
        likeness = flows["shared"] / np.sqrt(flows["old_size"] * flows["new_size"])
        ranked = flows.assign(likeness=likeness).sort_values(
            "likeness", ascending=False, kind="stable"
        )
        is_mutual = ~ranked.duplicated("old") & ~ranked.duplicated("new")
        is_most = 2 * ranked["shared"] > ranked[["old_staying", "new_staying"]].min(axis=1)
        pairs = ranked[is_mutual & is_most & (ranked["likeness"] >= _LEAST_LIKENESS)]
        return dict(zip(pairs["new"].tolist(), pairs["old"].tolist(), strict=True))

    def numbered(self, first_unused: int) -> np.ndarray:
        """`after`, with the numbers of its predecessors, and else with new ones by falling size."""
        sizes = _sizes(self.after)
        founded = sizes.drop(list(self.predecessors)).sort_values(ascending=False, kind="stable")
        new_numbers = {cluster: first_unused + i for i, cluster in enumerate(founded.index)}
        return renamed(self.after, self.predecessors | new_numbers)

    def events(self) -> list[Event]:
        """For labels that are `numbered`, so that a cluster that goes on has one number in both."""
        flows, before, after = self.flows, _sizes(self.before), _sizes(self.after)
        goes_on = flows["old"] == flows["new"]
        is_part = (2 * flows["shared"] > flows["new_size"]) & ~flows["new"].isin(before.index)
        is_absorbed = (2 * flows["shared"] > flows["old_size"]) & ~flows["old"].isin(after.index)
        splits = _families(flows[goes_on | is_part], "old")
        merges = _families(flows[goes_on | is_absorbed], "new")

        events = [_event("split", family) for _, family in splits.groupby("old")]
        events += [_event("merge", family) for _, family in merges.groupby("new")]
        explained = pd.concat([splits, merges])
        ended = before[~before.index.isin([*after.index, *explained["old"]])]
        founded = after[~after.index.isin([*before.index, *explained["new"]])]
        events += [Event("death", (old,), (), size) for old, size in ended.items()]
        events += [Event("birth", (), (new,), size) for new, size in founded.items()]
        return events


def renamed(labels: np.ndarray, names: dict[int, int], default: int = OUTSIDE) -> np.ndarray:
    """Negative labels stay."""
    clusters, places = np.unique(labels, return_inverse=True)
    table = [
        cluster if cluster < 0 else names.get(cluster, default) for cluster in clusters.tolist()
    ]
    return np.array(table, dtype=np.int64)[places]


def _sizes(labels: np.ndarray) -> pd.Series:
    clusters, sizes = np.unique(labels[labels >= 0], return_counts=True)
    return pd.Series(sizes, index=clusters)


def _families(flows: pd.DataFrame, side: str) -> pd.DataFrame:
    """The flows that share their cluster on that `side` with another."""
    return flows[flows.duplicated(side, keep=False)]


def _event(kind: str, flows: pd.DataFrame) -> Event:
    before, after = (tuple(sorted(set(flows[side].tolist()))) for side in ("old", "new"))
    return Event(kind, before, after, int(flows["shared"][flows["old"] != flows["new"]].sum()))
