"""Let `torch.func.grad` through code that needs plain tensors, as sparse products and solvers do.

An autograd `Function` is handed plain tensors. So the work runs inside one, under ordinary
autograd, and its backward pass inside another.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from torchsponge.linalg.first_order import NO_SECOND_ORDER, NO_VMAP, active_transforms

Tensors = tuple[Tensor, ...]


def with_plain_tensors(function: Callable[..., Tensors], *arguments: Any) -> Tensors:
    """`function(*arguments)`. Every tensor that it uses must be one of the `arguments`."""
    if not active_transforms():
        return function(*arguments)
    return _Forward.apply(_Tape(function), *arguments)


class _Tape:
    def __init__(self, function: Callable[..., Tensors]) -> None:
        self._function = function

    def run(self, arguments: tuple[Any, ...]) -> Tensors:
        self._arguments = [
            each.detach().requires_grad_(each.is_floating_point())
            if isinstance(each, Tensor)
            else each
            for each in arguments
        ]
        with torch.enable_grad():
            self._result = self._function(*self._arguments)
        return tuple(part.detach() for part in self._result)

    def gradients(self, grads: Tensors, wanted: tuple[bool, ...]) -> tuple[Tensor, ...]:
        leaves = [
            each for each, is_wanted in zip(self._arguments, wanted, strict=True) if is_wanted
        ]
        pairs = zip(self._result, grads, strict=False)
        outputs, given = zip(*(pair for pair in pairs if pair[0].requires_grad), strict=True)
        return torch.autograd.grad(
            outputs, leaves, given, retain_graph=True, materialize_grads=True
        )


class _Forward(torch.autograd.Function):
    @staticmethod
    def forward(tape: _Tape, *arguments: Any) -> Tensors:
        return tape.run(arguments)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensors) -> None:
        ctx.tape = inputs[0]
        ctx.save_for_backward(output[0])

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor | None, ...]:
        found = iter(
            _Backward.apply(ctx.tape, ctx.needs_input_grad[1:], *grads, *ctx.saved_tensors)
        )
        return tuple(next(found) if is_wanted else None for is_wanted in ctx.needs_input_grad)


class _Backward(torch.autograd.Function):
    """It takes a forward result too, so that any second derivative comes here, and raises."""

    @staticmethod
    def forward(tape: _Tape, wanted: tuple[bool, ...], *tensors: Tensor) -> Tensors:
        return tape.gradients(tensors[:-1], wanted)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        """There is nothing to keep."""

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> None:
        raise RuntimeError(NO_SECOND_ORDER)

    @staticmethod
    def vmap(info: Any, in_dims: Any, *arguments: Any) -> None:
        raise RuntimeError(NO_VMAP)
