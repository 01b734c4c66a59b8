"""Keep `torch.compile` and autocast out of code that they would break."""

import sys
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import torch

from torchsponge.linalg.first_order import refuse_forward_mode, refuse_vmap
from torchsponge.linalg.precision import full_precision

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_NO_EXPORT = (
    "torch.export captures torchsponge's layers, model(adj) and memberships, but not this call. "
    "For labels, take memberships(adj).argmax(-1)."
)


def is_exporting() -> bool:
    return hasattr(torch.compiler, "is_exporting") and torch.compiler.is_exporting()  # From 2.7.


def outside_graph(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    # As a decorator, `disable` would import the compiler, which takes everyone a second.
    if torch.compiler.is_compiling() or "torch._dynamo" in sys.modules:
        return torch.compiler.disable(function)
    return function


def breaks_the_graph(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For checks and conversions, which read values: the compiler would only stumble in them."""

    @wraps(function)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        return outside_graph(function)(*args, **kwargs)

    return wrapper


def uncompiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run `function` uncompiled and in full precision: its loops depend on data and on digits."""

    @breaks_the_graph
    def in_full_precision(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        refuse_forward_mode()
        refuse_vmap()
        with full_precision():
            return function(*args, **kwargs)

    @wraps(function)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        if is_exporting():
            raise RuntimeError(_NO_EXPORT)
        return in_full_precision(*args, **kwargs)

    return wrapper
