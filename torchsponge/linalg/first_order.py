"""There are first derivatives in reverse mode. Others must raise, and not be wrong in silence."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual

from torchsponge.linalg.torch_internals import active_transforms, is_batched

_NO_FORWARD_MODE = (
    "torchsponge has no forward-mode derivatives (jvp, jacfwd, dual tensors). Use reverse mode: "
    "backward, torch.autograd.grad or torch.func.grad."
)
NO_SECOND_ORDER = (
    "torchsponge gives first derivatives only, and cannot be differentiated twice. "
    "Detach the embedding in the term that needs a second derivative."
)
_NO_VMAP = (
    "This call does not work under vmap, nor jacrev, which uses it. The layers, model(adj) and "
    "memberships do. Or join the graphs with collate and pass them as one batch."
)
_NO_BATCHED_GRADS = (
    "This backward pass can't be vectorized. Use torch.func.jacrev or torch.func.vjp on the whole "
    "call, or leave out vectorize and is_grads_batched."
)


def refuse_forward_mode() -> None:
    if "Jvp" in active_transforms():
        raise RuntimeError(_NO_FORWARD_MODE)


def refuse_vmap() -> None:
    if "Vmap" in active_transforms():
        raise RuntimeError(_NO_VMAP)


def refuse_batched(grad: Tensor) -> None:
    """Sparse products take one gradient at a time."""
    if is_batched(grad):
        raise RuntimeError(_NO_BATCHED_GRADS)


def refuse_tangents(*sources: object) -> None:
    if any(isinstance(s, Tensor) and unpack_dual(s).tangent is not None for s in sources):
        raise RuntimeError(_NO_FORWARD_MODE)


class _Refusal(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, gradient: Tensor, *sources: Tensor) -> Tensor:
        return gradient.clone()

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> None:
        raise RuntimeError(NO_SECOND_ORDER)


def first_order_only(
    gradients: Sequence[Tensor | None], sources: Sequence[Tensor]
) -> tuple[Tensor | None, ...]:
    """Return `gradients`, tied to the `sources` they depend on by a step that raises.

    torch's `once_differentiable` is not enough: it lets a loss that is linear in the output pass.
    """
    if not torch.is_grad_enabled():
        return tuple(gradients)
    return tuple(None if g is None else _Refusal.apply(g, *sources) for g in gradients)
