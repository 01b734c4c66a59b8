"""A task is a layer's whole work, as a plain function. This finds one by name, and runs it."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any

import torch
from torch import Tensor

from torchsponge.linalg import full_precision, own_saved_tensors, tracking_views

_TASKS = {
    "embedding": ("nn.embedding", "embed_nodes"),
    "pair_features": ("nn.pair_features", "describe_pairs"),
    "loss": ("nn.loss", "expected_objective"),
    "model_embedding": ("nn.differentiable", "embed_as_model"),
    "memberships": ("nn.differentiable", "memberships_as_model"),
}


@cache
def task_named(name: str) -> Callable[..., Tensor]:
    module, function = _TASKS[name]
    return getattr(import_module(f"torchsponge.{module}"), function)


def run_call(
    call: str, tensors: Sequence[Tensor], counts: Sequence[int], key: Tensor | None
) -> Tensor:
    """`call` is JSON, in which an object with one capitalized key stands for another type."""

    def revived(fields: dict[str, Any]) -> Any:
        match fields:
            case {"Tensor": place}:
                return tensors[place]
            case {"Count": place}:
                return counts[place]
            case {"Tuple": parts}:
                return tuple(parts)
            case {"Entries": parts}:
                return import_module("torchsponge.graph").Entries(**parts)
            case {"Data": parts}:
                return import_module("torch_geometric.data").Data(**parts)
        return fields

    arguments = json.loads(call, object_hook=revived)
    if key is not None:
        arguments["key"] = key
    with full_precision():
        return task_named(arguments.pop("task"))(**arguments)


@contextmanager
def _with_autograd() -> Iterator[None]:
    """An operator runs below autograd, and perhaps below its tracking of views."""
    with (
        torch.inference_mode(False),
        tracking_views(),
        torch.autograd.set_multithreading_enabled(False),
    ):
        yield


class RecordedTask:
    """A task that ran under autograd. It works on copies, since compiled code reuses its memory."""

    def __init__(
        self,
        call: str,
        tensors: Sequence[Tensor],
        counts: Sequence[int],
        key: Tensor | None,
        wanted: Sequence[int],
    ) -> None:
        with _with_autograd(), own_saved_tensors():
            copies = [tensor.detach().clone() for tensor in tensors]
            self.leaves = {place: copies[place].requires_grad_() for place in wanted}
            self.result = run_call(call, copies, counts, key)

    def gradients(self, grad: Tensor, wanted: Sequence[int]) -> list[Tensor]:
        leaves = [self.leaves[place] for place in wanted]
        if not self.result.requires_grad:
            return [leaf.new_zeros(leaf.shape) for leaf in leaves]
        with _with_autograd():
            grad = grad.detach().to(self.result.dtype)
            found = torch.autograd.grad(
                self.result, leaves, grad, retain_graph=True, materialize_grads=True
            )
        return [own_copy(gradient, gradient.dtype) for gradient in found]


def own_copy(tensor: Tensor, dtype: torch.dtype) -> Tensor:
    return tensor.detach().to(dtype, copy=True, memory_format=torch.contiguous_format)
