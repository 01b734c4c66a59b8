"""The result of a test of stability."""

from dataclasses import dataclass

from torch import Tensor


@dataclass(frozen=True, eq=False)
class Stability:
    """Mean Jaccard overlaps, from 0 to 1: the nodes that two sets share, over those in either.

    Attributes:
        clusters: [k], each cluster's overlap with its best match in a round, in the order of
            `Clustering.quality`. 0 for an empty cluster.
        nodes: [n], the overlap of a node's cluster with the one that it lands in. 0 if isolated.
        labels: int64 [n], the clusters that these are about: those of `cluster`.
    """

    clusters: Tensor
    nodes: Tensor
    labels: Tensor
