"""Every use of torch's private `torch._C`, so that a new version of torch breaks only this file."""

from contextlib import AbstractContextManager
from typing import Any

import torch
from torch import Tensor


def active_transforms() -> list[str]:
    """The `torch.func` transforms that the caller is inside, such as "Grad"."""
    stack = torch._C._functorch.get_interpreter_stack()
    return [interpreter.key().name for interpreter in stack or ()]


def unwrapped(tensor: Tensor) -> Tensor:
    """The plain tensor inside the wrappers of `torch.func`."""
    while torch._C._functorch.is_functorch_wrapped_tensor(tensor):
        tensor = torch._C._functorch.get_unwrapped(tensor)
    return tensor


def is_transformed() -> bool:
    """Tell whether any `torch.func` transform is active. The compiler can trace this question."""
    return torch._C._are_functorch_transforms_active()


def is_batched(tensor: Tensor) -> bool:
    """Tell whether `tensor` stands for several, as under `vmap` or `is_grads_batched`."""
    functorch = torch._C._functorch
    return functorch.is_legacy_batchedtensor(tensor) or functorch.is_batchedtensor(tensor)


def may_have_saving_hooks() -> bool:
    """Tell whether the caller may have set hooks for saved tensors, as checkpointing does."""
    autograd: Any = torch._C._autograd
    # Old versions of torch can't tell whether there are hooks.
    callers_hooks = getattr(autograd, "_top_saved_tensors_default_hooks", lambda _: "perhaps")
    return callers_hooks(False) is not None and autograd._saved_tensors_hooks_is_enabled()


def running_backward_pass() -> int:
    """Return the number of the backward pass that is running, or -1."""
    return torch._C._current_graph_task_id()


def below_autograd() -> AbstractContextManager[Any]:
    """Return a context in which operators skip their autograd kernels."""
    return torch._C._AutoDispatchBelowAutograd()


def tracking_views() -> AbstractContextManager[Any]:
    """Return a context in which views and changes in place are tracked, even in an operator."""
    views = torch._C.DispatchKey.ADInplaceOrView  # type: ignore[attr-defined]
    return torch._C._SetExcludeDispatchKeyGuard(views, False)
