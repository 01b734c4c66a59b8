"""The answer of a clustering, which each step outside the pipeline completes further."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import torch
from torch import Tensor

from torchsponge.cluster.graphs import Problem
from torchsponge.cluster.labelling import Labelling
from torchsponge.cluster.recipe import Route
from torchsponge.results import KEvidence, Verdict
from torchsponge.support.labels import BYSTANDER, count_of


@dataclass(frozen=True)
class Answer:
    """The labels of one matrix, with how they came about."""

    # The pipeline sets these.
    problem: Problem
    route: Route
    limit: int  # the most clusters that the run could make, and that its embedding is for
    routed: Labelling  # the run's own labels
    labelling: Labelling  # the same, but for nodes that were then set aside
    k: int

    # `partition` adds these.
    settled_k: int = 0  # the k that was given to the run or chosen for it
    alone: int = 0  # how many nodes without edges are clusters of their own
    evidence: KEvidence | None = None  # if k was open
    verdict: Verdict | None = None  # if both starts were made and compared

    # `outcome` adds these, for a single graph and all its n nodes.
    places: Tensor = field(default_factory=Tensor)  # [n]: a place in `names`, if there are any
    names: tuple[Hashable, ...] | None = None  # of the clusters, if some groups are known
    merged: Tensor | None = None  # [n]: the node that stood for each in the run, unless itself
    moved: Tensor | None = None  # [n]: the nodes that a constraint took from the run's cluster
    repeats_at_k: bool = True  # whether the route, if told this k, would end in these labels

    @property
    def found(self) -> Tensor:
        """The number of clusters in use, as [graphs]."""
        return self.labelling.labels.amax(1) + 1 + self.alone

    def labels_of_isolated(self, count: int) -> Tensor:
        """Return labels for a single graph's `count` nodes without edges."""
        return labels_of_isolated(self.labelling.labels[0], count, self.alone, self.route)


def labels_of_isolated(labels: Tensor, count: int, alone: int, route: Route) -> Tensor:
    """Label `count` nodes without edges, of which `alone` may be clusters by themselves.

    `labels` are those of the other nodes.
    """
    turns = torch.arange(count, device=labels.device)
    if route.asked.outsiders:
        return torch.full_like(turns, BYSTANDER)
    if not route.parts_strangers:
        return labels.bincount().argmax().expand(count)
    # Dealt out in turn, the others make no large cluster.
    return (count_of(labels) + turns) % (count_of(labels) + alone)
