"""Persistence: a node keeps its cluster until a change is clear, or has lasted.

Each step is clustered on its own, and that answer is a proposal. A node that it moves is *ready*
once it has been moved at several steps in a row, or at once if the graph plainly supports that. A
step at which its ties are still stronger to its old cluster doesn't count. A cluster is founded or
ended when most of its nodes are ready. So no graph is altered, and a real change is not
late by more than the waiting time.

Take a scale from the mean weight between clusters to that within them. A move is plain if the
node's mean weight to those that it joins lies near the top, and that to those that it leaves near
the bottom. With r = persistence / (1 - persistence), it must be within (2 - r) / 4 of those ends on
average, and any other move waits for 2r steps.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch

from torchsponge.linalg import Matrix
from torchsponge.track.lineage import ABSENT, OUTSIDE, Lineage, renamed


class Settled(NamedTuple):
    labels: np.ndarray  # in no lasting numbering
    waited: np.ndarray  # the steps that count towards each held node's move
    is_held: np.ndarray


@dataclass(frozen=True)
class Holding:
    patience: float  # the most steps by which a change is delayed
    clear_support: float
    model: Any  # for its limits on the clusters

    @classmethod
    def of(cls, persistence: float, model: Any) -> "Holding":
        odds = persistence / (1 - persistence) if persistence < 1 else math.inf
        return cls(round(2 * odds, 6), 0.5 + odds / 4, model)

    def settled(
        self, matrix: Matrix, before: np.ndarray, proposed: np.ndarray, waited: np.ndarray
    ) -> Settled:
        if not self.patience:
            return Settled(proposed, np.zeros_like(waited), np.zeros_like(waited, dtype=bool))
        predecessors = Lineage(before, proposed).predecessors
        is_old = (before != ABSENT) & (proposed != ABSENT)
        founds = (proposed >= 0) & ~np.isin(proposed, list(predecessors))
        ends = is_old & (before >= 0) & ~np.isin(before, list(predecessors.values()))
        unused = max(before.max(), 0) + 1
        target = np.where(founds, unused + proposed, renamed(proposed, predecessors))
        is_moved = is_old & (target != before)

        support, prefers_old = _evidence(matrix, before, proposed)
        waited = waited + (founds | ends | ~prefers_old)
        is_ready = ~is_moved | (waited > self.patience) | (support > self.clear_support)
        is_ended = ends & (_means_by(before, is_ready, is_old) > 0.5)
        # A cluster can't end unless those that are to take its nodes exist.
        is_needed = np.isin(proposed, proposed[is_ended])
        is_founded = founds & (is_needed | (_means_by(proposed, is_ready) > 0.5))
        # Newcomers may found a cluster, but take no old nodes along before most of those are ready.
        is_followed = is_needed | (_means_by(proposed, is_ready, is_old) > 0.5)
        may_go = np.where(ends, is_ended, is_ready)
        is_held = is_old & ~np.where(founds, is_founded & (is_followed | may_go), may_go)

        # If the model's limits forbid that, all clusters change together, or else all nodes do.
        for held in (is_held, is_held & ~(founds | ends), np.zeros_like(is_held)):
            labels = np.where(held, before, target)
            lacks_cluster = founds & ~is_founded & ~is_old & np.isin(proposed, proposed[held])
            labels[lacks_cluster] = _most_common(proposed, labels, held)[lacks_cluster]
            if self._allows(labels, proposed):
                break
        return Settled(labels, np.where(held, waited, 0), held | lacks_cluster)

    def _allows(self, labels: np.ndarray, proposed: np.ndarray) -> bool:
        sizes = np.unique(labels[labels >= 0], return_counts=True)[1]
        model, count = self.model, len(np.unique(proposed[proposed >= 0]))
        if model.k == "auto":
            least, most = model.min_k, model.max_k or math.inf
        else:
            least, most = count, model.k
        has_sizes = sizes.min(initial=model.min_size) >= model.min_size
        return bool(has_sizes and min(least, count) <= len(sizes) <= most)


def _means_by(labels: np.ndarray, values: np.ndarray, among: Any = True) -> np.ndarray:
    """For each node, the mean of its cluster's `values`, of the nodes `among` them."""
    counted = pd.Series(np.where(among, values, np.nan))
    return counted.groupby(labels).transform("mean").to_numpy()


def _most_common(groups: np.ndarray, labels: np.ndarray, among: np.ndarray) -> np.ndarray:
    """For each node, the most common label in its group, of the nodes `among` them."""
    counts = pd.DataFrame({"group": groups[among], "label": labels[among]}).value_counts()
    first = counts.reset_index().drop_duplicates("group")
    return renamed(groups, dict(zip(first["group"], first["label"], strict=True)), OUTSIDE)


def _evidence(
    matrix: Matrix, before: np.ndarray, proposed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each node's support for its move, and whether its mean weight to the old cluster is higher.

    The yardstick runs from the mean weight of pairs that both labellings part, to that of pairs
    that both join. Support is 1 if the node's mean weight to those that it joins lies at the top,
    and that to those that it leaves at the bottom. A pair without an edge counts as zero.
    """
    is_old = (before != ABSENT) & (proposed != ABSENT)
    own = np.arange(len(before))

    def ties(*labellings: np.ndarray) -> np.ndarray:
        """[2, n]: each node's weight to those that share all its labels, and their number."""
        is_member = is_old & np.all([labels >= 0 for labels in labellings], axis=0)
        keys = np.stack([np.where(is_member, labels, -1 - own) for labels in labellings], axis=1)
        _, groups, sizes = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
        groups = groups.reshape(-1)
        inside = matrix.within(torch.from_numpy(groups).to(matrix.device)[None])
        return np.stack([inside.row_sums[0].double().numpy(force=True), sizes[groups] - 1])

    kept = ties(before, proposed)
    left, joined = ties(before) - kept, ties(proposed) - kept
    parted = ties(np.zeros_like(before)) - kept - left - joined
    with np.errstate(divide="ignore", invalid="ignore"):
        top, bottom = np.divide(*kept.sum(1)), np.divide(*parted.sum(1))
        to_new, to_old = np.divide(*joined), np.divide(*left)
        exists = np.stack([joined[1] > 0, left[1] > 0])
        terms = np.where(exists, [to_new - bottom, top - to_old], 0)
        support = terms.sum(0) / exists.sum(0) / (top - bottom)
    return np.where(top > bottom, support, 0), exists.all(0) & (to_old > to_new)
