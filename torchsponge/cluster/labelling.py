"""Labels for the graphs of one matrix: what each stage after the embedding hands on."""

from collections.abc import Hashable
from dataclasses import dataclass

from torch import Tensor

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

    def take(self, graphs: list[int], other: "Labelling", places: list[int]) -> None:
        """Give those `graphs` what `other` holds at those `places`."""
        self.labels[graphs] = other.labels[places]
        self.confidence[graphs] = other.confidence[places]
        for graph, place in zip(graphs, places, strict=True):
            self.refines[graph], self.notes[graph] = other.refines[place], other.notes[place]


def looked_up(table: Tensor, labels: Tensor) -> Tensor:
    """`table[labels]`, but -1 stays."""
    return table[labels].where(labels != BYSTANDER, BYSTANDER)


def as_labels(places: Tensor, names: tuple[Hashable, ...] | None) -> Tensor:
    """From places among the clusters' `names`: the user's own numbers, if those are numbers."""
    are_numbers = names is not None and all(isinstance(name, int) for name in names)
    return looked_up(places.new_tensor(names), places) if are_numbers else places
