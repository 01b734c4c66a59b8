"""Labels for the graphs of one matrix: what each stage after the embedding hands on."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torchsponge.graph import number_by_size
from torchsponge.support.labels import BYSTANDER, UNKNOWN, count_of


@dataclass(frozen=True)
class Labelling:
    """Labels for the graphs of one matrix, with a confidence and how they were refined."""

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
        """Wrap the `labels` and `confidence` [size] of a single graph."""
        return cls(labels[None], confidence[None], [refine], [note])

    def copy(self) -> "Labelling":
        return Labelling(
            self.labels.clone(), self.confidence.clone(), [*self.refines], [*self.notes]
        )

    def numbered(self, present: Tensor | None, known: Tensor | None) -> "Labelling":
        """Number by falling size, after the `known` groups [size], which keep their numbers."""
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
