"""The ways in which `warm_start` loses the basis that a model was trained in."""

from collections.abc import Iterator

import torch
from torch import Tensor

from torchsponge.linalg import running_backward_pass
from torchsponge.nn.turning import TURN
from torchsponge.spectral import in_frame

REMEDY = "Use steady=True, whose columns need no state."
# A graph that differs in size by more than this factor is taken for another one.
_RESIZED = 2


class WarmCalls:
    """What a layer with `warm_start` knows of its earlier calls."""

    def __init__(self) -> None:
        self.original: WarmCalls | None = None  # of the layer that this one was copied from
        self._trained_basis: Tensor | None = None
        self._backward_pass = -1

    def losses(
        self, basis: Tensor | None, num_nodes: int, is_trained: bool, is_training: bool
    ) -> Iterator[str]:
        """Each reason why a call that starts from `basis` may not give the trained columns."""
        before = num_nodes if basis is None else len(basis)
        if before != num_nodes and max(before, num_nodes) <= _RESIZED * min(before, num_nodes):
            yield (
                "warm_start holds the columns for another number of nodes, so this call starts "
                f"afresh, and later layers may read them wrongly. {REMEDY}"
            )
        if not (is_trained or is_training):
            yield (
                "warm_start has no basis from a training step. If this model's weights come from a "
                "trained one, as those of an average or a teacher do, they expect other columns. "
                f"{REMEDY}"
            )
        elif not is_training and basis is not None and self._has_original_turned(basis):
            yield (
                "warm_start's basis has turned in the model that this one was copied from. If this "
                f"one has taken weights from it since, they expect other columns. {REMEDY}"
            )
        if is_training and _has_other_processes():
            yield (
                "warm_start keeps a basis in each process. Unless all see the same edges, they "
                f"train shared weights on different columns. {REMEDY}"
            )
        if self._backward_pass == running_backward_pass() != -1:
            yield (
                "Checkpointing repeats several calls of this layer, but warm_start remembers only "
                f"the last basis, so the gradient is slightly off. {REMEDY}"
            )

    def record(self, basis: Tensor, is_training: bool) -> None:
        """Note a call, and the `basis` that it ended in."""
        self._backward_pass = running_backward_pass()
        if is_training:
            self._trained_basis, self.original = basis, None

    def _has_original_turned(self, basis: Tensor) -> bool:
        latest = self.original._trained_basis if self.original else None
        if latest is None or latest.shape != basis.shape:
            return False
        turned = in_frame(basis[None], latest[None].to(basis))[0]
        return bool((turned - basis).square().sum() > TURN * basis.square().sum())


def _has_other_processes() -> bool:
    distributed = torch.distributed
    has_group = distributed.is_available() and distributed.is_initialized()
    return has_group and distributed.get_world_size() > 1
