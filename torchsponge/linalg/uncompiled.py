"""Keep `torch.compile` and autocast out of code that they would break."""

import sys
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import torch

from torchsponge.linalg.first_order import refuse_other_transforms
from torchsponge.linalg.precision import full_precision

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_NO_EXPORT = (
    "torch.export cannot capture torchsponge's layers, because the solver's steps depend on the "
    "data. Compute the embedding or the pair features first, and export the model that takes them."
)


def uncompiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run `function` uncompiled and in full precision: its loops depend on data and on digits."""

    def in_full_precision(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        refuse_other_transforms()
        with full_precision():
            return function(*args, **kwargs)

    @wraps(function)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        if getattr(torch.compiler, "is_exporting", bool)():  # From torch 2.7 on.
            raise RuntimeError(_NO_EXPORT)
        # As a decorator, `disable` would import the compiler, which takes everyone a second.
        if torch.compiler.is_compiling() or "torch._dynamo" in sys.modules:
            return torch.compiler.disable(in_full_precision)(*args, **kwargs)
        return in_full_precision(*args, **kwargs)

    return wrapper
