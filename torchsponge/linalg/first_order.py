"""Make a second derivative raise, where it would otherwise be wrong in silence."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor


class _Refusal(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, gradient: Tensor, *sources: Tensor) -> Tensor:
        return gradient.clone()

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> None:
        raise RuntimeError(
            "torchsponge gives first derivatives only, and cannot be differentiated twice. "
            "Detach the embedding in the term that needs a second derivative."
        )


def first_order_only(
    gradients: Sequence[Tensor | None], sources: Sequence[Tensor]
) -> tuple[Tensor | None, ...]:
    """Return `gradients`, tied to the `sources` they depend on by a step that raises.

    torch's `once_differentiable` is not enough: it lets a loss that is linear in the output pass.
    """
    if not torch.is_grad_enabled():
        return tuple(gradients)
    return tuple(None if g is None else _Refusal.apply(g, *sources) for g in gradients)
