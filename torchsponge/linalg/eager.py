"""Guards that keep `torch.compile`, autocast and checkpointing out of code they would break."""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import torch
from torch import Tensor

from torchsponge.linalg.first_order import refuse_forward_mode, refuse_vmap
from torchsponge.linalg.precision import full_precision
from torchsponge.linalg.torch_internals import may_have_saving_hooks

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_NO_EXPORT = (
    "torch.export captures torchsponge's layers, model(adj) and memberships, but not this call. "
    "For labels, take memberships(adj).argmax(-1)."
)


def is_exporting() -> bool:
    # From 2.7. The public function returns this flag, but in 2.11 `torch.compile` makes it true.
    if hasattr(torch.compiler, "_is_exporting_flag"):
        return torch.compiler._is_exporting_flag
    if hasattr(torch.compiler, "is_exporting"):
        return torch.compiler.is_exporting()
    return torch.compiler.is_compiling() and not torch.compiler.is_dynamo_compiling()


def own_saved_tensors() -> AbstractContextManager[Any]:
    """Keep a solve's saved tensors from the caller's hooks, such as gradient checkpointing's.

    That would replace them by those of a second solve, whose eigenvectors may have another basis.
    """
    if not may_have_saving_hooks():
        return nullcontext()
    return torch.autograd.graph.saved_tensors_hooks(_with_version, _unchanged)


def _with_version(tensor: Tensor) -> tuple[Tensor, int]:
    return tensor.detach(), tensor._version


def _unchanged(saved: tuple[Tensor, int]) -> Tensor:
    """Hooks turn autograd's own check off."""
    tensor, version = saved
    if tensor._version != version:
        raise RuntimeError(
            "A tensor that the gradient needs was modified by an inplace operation. Change a copy."
        )
    return tensor


def outside_graph(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    # As a decorator, `disable` would import the compiler, which takes everyone a second.
    if torch.compiler.is_compiling() or "torch._dynamo" in sys.modules:
        return torch.compiler.disable(function)
    return function


def breaks_the_graph(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Keep the compiler out of a check or conversion, which reads values and would trip it."""

    @wraps(function)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        return outside_graph(function)(*args, **kwargs)

    return wrapper


def uncompiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run `function` uncompiled and in full precision: its loops depend on data and on digits."""

    def in_full_precision(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        refuse_forward_mode()
        refuse_vmap()
        with full_precision(), own_saved_tensors():
            return function(*args, **kwargs)

    @wraps(function)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        if is_exporting():
            raise RuntimeError(_NO_EXPORT)
        return outside_graph(in_full_precision)(*args, **kwargs)

    return wrapper
