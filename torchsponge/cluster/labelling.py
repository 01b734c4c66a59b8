"""Labels for the graphs of one matrix."""

from dataclasses import dataclass

from torch import Tensor

# The label of a node in no camp, and of one whose group is not known.
BYSTANDER = UNKNOWN = -1


@dataclass(frozen=True)
class Labelling:
    labels: Tensor  # [graphs, size]
    confidence: Tensor  # float32 [graphs, size]
    notes: list[str]  # on each graph's refinement

    @classmethod
    def unrefined(cls, labels: Tensor, confidence: Tensor) -> "Labelling":
        return cls(labels, confidence.float(), ["none"] * len(labels))

    def copy(self) -> "Labelling":
        return Labelling(self.labels.clone(), self.confidence.clone(), list(self.notes))

    def select(self, graphs: list[int]) -> "Labelling":
        notes = [self.notes[graph] for graph in graphs]
        return Labelling(self.labels[graphs], self.confidence[graphs], notes)

    def put(self, graphs: list[int], other: "Labelling") -> None:
        self.labels[graphs], self.confidence[graphs] = other.labels, other.confidence
        for graph, note in zip(graphs, other.notes, strict=True):
            self.notes[graph] = note
