"""Known groups: from the user's numbers or names to the pipeline's, and back."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from torchsponge.cluster.advice import warn_of_empty_clusters
from torchsponge.cluster.answer import Answer
from torchsponge.cluster.graphs import MANY_CLUSTERS
from torchsponge.diagnostics import warn
from torchsponge.graph import Groups
from torchsponge.linalg import Matrix
from torchsponge.spectral import SpectralOptions, Weights
from torchsponge.spectral.rank import find_contrasts
from torchsponge.support.labels import UNKNOWN, looked_up
from torchsponge.support.spelling import shorten


@dataclass(frozen=True)
class KnownGroups:
    """One graph's known groups, as seen from its matrix, which holds the `nodes` with edges."""

    given: Groups
    nodes: Tensor

    @cached_property
    def listed(self) -> Tensor:
        """The groups that have a known node."""
        return self.given.places[self.given.places != UNKNOWN].unique()

    @cached_property
    def seen(self) -> Tensor:
        """The groups that have a known node with edges."""
        places = self.given.places[self.nodes]
        return places[places != UNKNOWN].unique()

    @property
    def absent(self) -> Tensor:
        """The groups whose known nodes have no edges."""
        return self.listed[~torch.isin(self.listed, self.seen)]

    @property
    def numbered(self) -> Tensor | None:
        """For the `nodes`, their groups numbered from 0 without gaps; None if none is known."""
        places = self.given.places[self.nodes]
        if not len(self.seen):
            return None
        return torch.searchsorted(self.seen, places).where(places != UNKNOWN, UNKNOWN)

    @property
    def are_isolated(self) -> Tensor:
        """A mask [n] of the nodes that have no edges, and are not known."""
        return (self.given.places == UNKNOWN).index_fill_(0, self.nodes, False)

    def k_of_matrix(self, matrix: Matrix, options: SpectralOptions, k: int | None) -> int | None:
        """Return how many of k clusters the `matrix` holds. An absent group may lie outside it."""
        if k and len(self.listed) > k:
            raise ValueError(
                f"known has {len(self.listed)} groups, which is more than k={k}. Raise k."
            )
        absent = len(self.absent)
        if not (k and absent):
            return k
        if k > MANY_CLUSTERS:  # Counting so many would take too long.
            return max(k - absent, 1)
        shown = find_contrasts(Weights.prepare(matrix, options.clip), options, k).groups
        return min(max(shown, k - absent), k)

    def named(self, answer: Answer, k: int | None) -> Answer:
        """Complete the `answer` with the user's names for the clusters, and all nodes' places."""
        known, nodes, absent, are_isolated = self.given, self.nodes, self.absent, self.are_isolated
        # Clusters without a known node are new groups as far as k allows, and then the absent ones.
        names = known.with_new(len(known.names) + (k or answer.k) - len(self.listed))
        new = torch.arange(len(known.names), len(names), device=nodes.device)
        isolated = answer.labels_of_isolated(answer.problem.isolated)
        labels = torch.cat([answer.labelling.labels[0], isolated])
        found = looked_up(torch.cat([self.seen, new, absent]), labels)
        guessed = absent[torch.isin(absent, found)]
        if len(guessed) and len(new) + len(absent) > 1:
            warn(
                f"No known node of the group {shorten(names[int(guessed[0])])} has an edge, so "
                "which cluster got that name is arbitrary. Make a node with edges known."
            )
        warn_of_empty_clusters(answer, len(torch.cat([found[found >= 0], self.listed]).unique()))

        places = known.places.clone()
        places[nodes], places[are_isolated] = found[: len(nodes)], found[len(nodes) :]
        places, names = known.in_order(known.places.where(known.places != UNKNOWN, places), names)
        return replace(answer, places=places, names=names, k=len(names))
