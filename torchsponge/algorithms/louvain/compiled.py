"""The steps of the search by the compiled loops, which move one node at a time.

The twins in `level` and `moves` move many at once, and so need more sweeps for the same result.
"""

import torch
from torch import Tensor

from torchsponge.algorithms.louvain.level import Level
from torchsponge.algorithms.louvain.moves import TIE, Mover, Scored, compacted
from torchsponge.linalg import Matrix, SparseMatrix
from torchsponge.native import loops

# One call reads about so many entries at most, so that Ctrl-C is heard between two.
_ENTRIES_PER_CALL = 2**25


class CompiledLevel(Level):
    """A level in the form that the compiled loops take."""

    def __init__(self, graph: loops.SearchGraph, pinned: Tensor) -> None:
        super().__init__(graph.volumes, pinned)
        self.graph = graph

    @classmethod
    def of(cls, matrix: Matrix, volumes: Tensor, pinned: Tensor) -> "CompiledLevel":
        if isinstance(matrix, SparseMatrix):
            return cls(loops.SearchGraph(matrix.pattern.checked, matrix.entries, volumes), pinned)
        return cls(loops.SearchGraph(None, matrix.values[0], volumes), pinned)

    def scores(self, labels: Tensor, k: int) -> tuple[Tensor, Tensor]:
        return self.graph.score_nodes(labels, k)

    def contracted(self, groups: Tensor, count: int) -> Level:
        volumes, pinned = self._summed(groups, count)
        rows, weights = self.graph.contract_groups(groups, count)
        return CompiledLevel(loops.SearchGraph(rows, weights, volumes), pinned)


class CompiledMover(Mover[CompiledLevel]):
    """The steps of the search on a `CompiledLevel`."""

    def anneal(self, level: CompiledLevel, labels: Tensor, heat: float, sweeps: int) -> Tensor:
        heats = heat * (1 - torch.arange(sweeps, device=labels.device) / sweeps)
        return self._sweep(level, labels, heats.float()).labels

    def descend(self, level: CompiledLevel, labels: Tensor, sweeps: int) -> Scored:
        return self._sweep(level, labels, level.volumes.new_zeros(sweeps))

    def _sweep(self, level: CompiledLevel, labels: Tensor, heats: Tensor) -> Scored:
        for some in heats.split(1 + _ENTRIES_PER_CALL // (1 + level.graph.weights.numel())):
            seed = int(labels.new_empty(1).random_(generator=self._generator))
            labels, objective = level.graph.move_nodes(
                compacted(labels)[0], level.pinned, self._limit, some, TIE, seed
            )
        return Scored(objective, labels)

    def group(self, level: CompiledLevel, fences: Tensor) -> tuple[Tensor, int]:
        groups = level.graph.group_friends(fences, 1 + self._uniform(level, level.size))
        return groups, int(groups.max()) + 1
