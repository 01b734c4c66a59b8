"""Labels for the graphs of one matrix: what each stage after the embedding hands on."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torchsponge.graph.signed_graph import number_by_size

# The label of a node in no cluster, and of one whose group is not known.
BYSTANDER = UNKNOWN = -1


@dataclass(frozen=True)
class Labelling:
    labels: Tensor  # [graphs, size]
    confidence: Tensor  # float32 [graphs, size]
    refines: list[str | None]  # for each graph, the value of `refine` that gives these labels
    notes: list[str]  # and the same in words

    @classmethod
    def unrefined(cls, labels: Tensor, confidence: Tensor) -> "Labelling":
        return cls(labels, confidence.float(), [None] * len(labels), ["none"] * len(labels))

    @classmethod
    def of_one(
        cls, labels: Tensor, confidence: Tensor, refine: str | None, note: str
    ) -> "Labelling":
        """From `labels` and `confidence` [size] of a single graph."""
        return cls(labels[None], confidence[None], [refine], [note])

    def copy(self) -> "Labelling":
        return Labelling(
            self.labels.clone(), self.confidence.clone(), [*self.refines], [*self.notes]
        )

    def numbered(self, present: Tensor | None, known: Tensor | None) -> "Labelling":
        """By falling size, after the groups that are `known` [size], which keep their numbers."""
        if present is not None:
            return replace(self, labels=number_by_size(self.labels, present) * present)
        members, labels = self.labels != BYSTANDER, self.labels.clamp_min(0)
        group_of = labels.new_full((count_of(labels),), UNKNOWN)
        if known is not None:
            group_of[labels[0, known != UNKNOWN]] = known[known != UNKNOWN]
        is_new = (group_of[labels] == UNKNOWN) & members
        new_numbers = number_by_size(labels, is_new) + count_of(known)
        numbers = torch.where(is_new, new_numbers, group_of[labels])
        return replace(self, labels=numbers.where(members, BYSTANDER))

    def take(self, graphs: list[int], other: "Labelling", places: list[int]) -> None:
        """Give those `graphs` what `other` holds at those `places`."""
        self.labels[graphs] = other.labels[places]
        self.confidence[graphs] = other.confidence[places]
        for graph, place in zip(graphs, places, strict=True):
            self.refines[graph], self.notes[graph] = other.refines[place], other.notes[place]


def count_of(labels: Tensor | None) -> int:
    """How many clusters there are, if they are numbered from 0."""
    return 0 if labels is None else int(labels.max()) + 1


def looked_up(table: Tensor, labels: Tensor) -> Tensor:
    """`table[labels]`, but -1 stays."""
    return table[labels].where(labels != BYSTANDER, BYSTANDER)


def as_labels(places: Tensor, names: tuple[Hashable, ...] | None) -> Tensor:
    """From places among the clusters' `names`: the user's own numbers, if those are numbers."""
    are_numbers = names is not None and all(isinstance(name, int) for name in names)
    return looked_up(places.new_tensor(names), places) if are_numbers else places
