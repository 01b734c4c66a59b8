"""Persistence: a node keeps its cluster until a change is clear, or has lasted.

Each step is clustered on its own, and that answer is a proposal. A node that it moves is *ready*
once it has been moved at several steps in a row, or at once if the graph plainly supports it. A
cluster is founded or ended when most of its nodes are ready. So no graph is altered, the delay is
bounded, and an old answer can't hold on against the data.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch

from torchsponge.linalg.matrices.base import Matrix
from torchsponge.track.lineage import ABSENT, OUTSIDE, Lineage, renamed

_FOUNDED = np.iinfo(np.int64).max  # in place of a number that a new cluster does not have yet


@dataclass(frozen=True)
class Holding:
    patience: float  # the most steps by which a change is delayed
    clear_support: float
    model: Any  # for its limits on the clusters

    @classmethod
    def of(cls, persistence: float, model: Any) -> "Holding":
        odds = persistence / (1 - persistence) if persistence < 1 else math.inf
        return cls(2 * odds, 0.5 + odds / 4, model)

    def settled(
        self, matrix: Matrix, before: np.ndarray, proposed: np.ndarray, waited: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Labels, in no lasting numbering, and for how many steps each node has now been held."""
        if not self.patience:
            return proposed, np.zeros_like(waited)
        predecessors = Lineage(before, proposed).predecessors
        target = renamed(proposed, predecessors, default=_FOUNDED)
        is_old = (before != ABSENT) & (proposed != ABSENT)
        is_moved = is_old & (target != before)
        is_clear = _support(matrix, before, proposed) > self.clear_support
        is_ready = ~is_moved | (waited >= self.patience) | is_clear
        if self.patience == math.inf:
            is_ready = ~is_moved

        founds = target == _FOUNDED
        ends = is_old & (before >= 0) & ~np.isin(before, list(predecessors.values()))
        target = np.where(founds, max(before.max(), 0) + 1 + proposed, target)
        is_ended = ends & (_means_by(before, is_ready, is_old) > 0.5)
        is_founded = founds & (_means_by(proposed, is_ready) > 0.5)
        # A cluster can't end unless those that are to take its nodes exist.
        is_founded |= founds & np.isin(proposed, proposed[is_ended])
        is_held = is_old & np.where(founds, ~is_founded, np.where(ends, ~is_ended, ~is_ready))

        # Else all clusters change together, and failing that all nodes.
        for held in (is_held, is_held & ~(founds | ends), np.zeros_like(is_held)):
            labels = np.where(held, before, target)
            lacks_cluster = founds & ~is_old & np.isin(proposed, proposed[held])
            labels[lacks_cluster] = _most_common(proposed, labels, held)[lacks_cluster]
            if self._allows(labels, proposed):
                break
        return labels, np.where(held, waited + 1, 0)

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


def _support(matrix: Matrix, before: np.ndarray, proposed: np.ndarray) -> np.ndarray:
    """How plainly the graph backs each node's move: 1 if wholly, and 1/2 if it is undecided.

    The yardstick runs from the mean weight of pairs that both labellings part, to that of pairs
    that both join. A node's mean weight to those that it joins should lie at its top, and that to
    those that it leaves at its bottom. A pair without an edge counts as zero.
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
        if not top > bottom:
            return np.zeros(len(before))
        terms = np.stack([np.divide(*joined) - bottom, top - np.divide(*left)]) / (top - bottom)
        exists = np.stack([joined[1] > 0, left[1] > 0])
        return np.where(exists, terms, 0).sum(0) / np.maximum(exists.sum(0), 1)
