"""Our solves as two custom operators, for `torch.compile`, `torch.export` and `torch.func`.

The solvers' steps depend on the data, so no tracer can look inside. `torchsponge::solve` runs one
whole task on plain tensors, and `torchsponge::solve_backward` gives its gradients.

Both are functions of their arguments alone. To spare the second a repeat of the solve, the first
returns a *receipt*, whose storage holds on to the autograd record. If the receipt was copied on
the way, the solve is repeated.

Exported programs name these operators, their tasks and the tasks' arguments, so all are a format.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any
from weakref import WeakKeyDictionary

import torch
from torch import Tensor

from torchsponge.diagnostics import held_warnings
from torchsponge.linalg.first_order import NO_SECOND_ORDER
from torchsponge.linalg.precision import full_precision

_TASKS = {
    "embedding": ("nn.embedding", "embed_nodes"),
    "pair_features": ("nn.pair_features", "describe_pairs"),
    "loss": ("nn.loss", "expected_objective"),
    "model_embedding": ("cluster.differentiable", "embed_as_model"),
    "memberships": ("cluster.differentiable", "memberships_as_model"),
}
UNKNOWN_SIZE = -1
_RECORDS: WeakKeyDictionary[torch.UntypedStorage, "_Record"] = WeakKeyDictionary()


@cache
def task_named(name: str) -> Callable[..., Tensor]:
    module, function = _TASKS[name]
    return getattr(import_module(f"torchsponge.{module}"), function)


def _run(call: str, tensors: Sequence[Tensor], counts: Sequence[int], key: Tensor | None) -> Tensor:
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
                return import_module("torchsponge.graph.entries").Entries(**parts)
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
    views = torch._C.DispatchKey.ADInplaceOrView  # type: ignore[attr-defined]
    with (
        torch.inference_mode(False),
        torch._C._SetExcludeDispatchKeyGuard(views, False),
        torch.autograd.set_multithreading_enabled(False),
    ):
        yield


class _Record:
    """A task that ran under autograd. It works on copies, since compiled code reuses its memory."""

    def __init__(
        self,
        call: str,
        tensors: Sequence[Tensor],
        counts: Sequence[int],
        key: Tensor | None,
        wanted: Sequence[int],
    ) -> None:
        with _with_autograd():
            copies = [tensor.detach().clone() for tensor in tensors]
            self.leaves = {place: copies[place].requires_grad_() for place in wanted}
            self.result = _run(call, copies, counts, key)

    def gradients(self, grad: Tensor, wanted: Sequence[int]) -> list[Tensor]:
        leaves = [self.leaves[place] for place in wanted]
        if not self.result.requires_grad:
            return [leaf.new_zeros(leaf.shape) for leaf in leaves]
        with _with_autograd():
            grad = grad.detach().to(self.result.dtype)
            found = torch.autograd.grad(
                self.result, leaves, grad, retain_graph=True, materialize_grads=True
            )
        return [_own_copy(gradient, gradient.dtype) for gradient in found]


def _own_copy(tensor: Tensor, dtype: torch.dtype) -> Tensor:
    return tensor.detach().to(dtype, copy=True, memory_format=torch.contiguous_format)


def _new_receipt() -> Tensor:
    return torch.zeros(1, dtype=torch.uint8, device="cpu")


# The schemas are spelled out, since torch before 2.7 can't infer them from these annotations.
@torch.library.custom_op(
    "torchsponge::solve",
    mutates_args=(),
    schema="(str call, Tensor[] tensors, SymInt[] counts, Tensor? key, SymInt[] shape, "
    "ScalarType dtype, SymInt[] recorded) -> (Tensor, Tensor)",
)
def solve(
    call: str,
    tensors: list[Tensor],
    counts: list[int],
    key: Tensor | None,
    shape: list[int],
    dtype: torch.dtype,
    recorded: list[int],
) -> tuple[Tensor, Tensor]:
    """The task's result and a receipt.

    `key` finds a layer's cache. `recorded` lists the `tensors` whose gradients are expected.
    """
    receipt = _new_receipt()
    if recorded:
        record = _RECORDS[receipt.untyped_storage()] = _Record(call, tensors, counts, key, recorded)
        result = record.result
    else:
        with torch.no_grad():
            result = _run(call, [tensor.detach() for tensor in tensors], counts, key)
    sizes = zip(shape, result.shape, strict=True)
    if any(expected not in (size, UNKNOWN_SIZE) for expected, size in sizes):
        raise RuntimeError(
            f"The result has shape {list(result.shape)}, but {shape} was traced. Pass num_nodes."
        )
    return _own_copy(result, dtype), receipt


@torch.library.custom_op(
    "torchsponge::solve_backward",
    mutates_args=(),
    schema="(str call, Tensor[] tensors, SymInt[] counts, Tensor receipt, Tensor grad, "
    "SymInt[] wanted) -> Tensor[]",
)
def solve_backward(
    call: str,
    tensors: list[Tensor],
    counts: list[int],
    receipt: Tensor,
    grad: Tensor,
    wanted: list[int],
) -> list[Tensor]:
    """The gradients of the `wanted` ones among the `tensors`."""
    record = _RECORDS.get(receipt.untyped_storage())
    if record is None or not set(wanted) <= set(record.leaves):
        with held_warnings():  # The forward pass gave them.
            record = _Record(call, tensors, counts, None, wanted)
    return record.gradients(grad, wanted)


@solve.register_fake
def _(call, tensors, counts, key, shape, dtype, recorded):  # type: ignore[no-untyped-def]
    new_size = torch.library.get_ctx().new_dynamic_size
    sizes = [new_size() if isinstance(s, int) and s == UNKNOWN_SIZE else s for s in shape]
    devices = [tensor.device for tensor in tensors if not tensor.is_cpu]
    return torch.empty(sizes, dtype=dtype, device=devices[0] if devices else "cpu"), _new_receipt()


@solve_backward.register_fake
def _(call, tensors, counts, receipt, grad, wanted):  # type: ignore[no-untyped-def]
    return [tensors[place].new_empty(tensors[place].shape) for place in wanted]


def _in_a_loop(operator: Callable[..., Sequence[Tensor]]) -> Callable[..., Any]:
    """A rule for vmap: one call for each slice."""

    def sliced(argument: Any, dim: Any, number: int) -> Any:
        if isinstance(dim, list):
            return [sliced(*each, number) for each in zip(argument, dim, strict=True)]
        return argument if dim is None else argument.select(dim, number)

    def rule(info: Any, dims: tuple[Any, ...], *arguments: Any) -> tuple[Any, Any]:
        results = [
            operator(*sliced(list(arguments), list(dims), number))
            for number in range(info.batch_size)
        ]
        if any(result[0].shape != results[0][0].shape for result in results):
            raise ValueError("The graphs under vmap give results of several sizes. Pass num_nodes.")
        kind: Any = type(results[0])
        return kind(map(torch.stack, zip(*results, strict=True))), kind([0] * len(results[0]))

    return rule


def _keep(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, Tensor]) -> None:
    ctx.call, tensors, ctx.counts = inputs[:3]
    ctx.save_for_backward(output[1], *tensors)


def _gradients(
    ctx: Any, grad: Tensor, needs: Sequence[bool], backward: Callable[..., Sequence[Tensor]]
) -> list[Tensor | None]:
    receipt, *tensors = ctx.saved_tensors
    wanted = [place for place, is_needed in enumerate(needs) if is_needed]
    found = iter(backward(ctx.call, tensors, ctx.counts, receipt, grad, wanted))
    return [next(found) if is_needed else None for is_needed in needs]


def _differentiate(ctx: Any, grad: Tensor, _: Tensor) -> tuple[Any, ...]:
    # The result must have the structure of the arguments, in which an empty list is a list.
    nothing: list[Any] = [[] if needs == [] else None for needs in ctx.needs_input_grad]
    return None, _gradients(ctx, grad, ctx.needs_input_grad[1], solve_backward), *nothing[2:]


def _refuse_second_order(ctx: Any, *grads: Any) -> None:
    raise RuntimeError(NO_SECOND_ORDER)


solve.register_vmap(_in_a_loop(solve))
solve_backward.register_vmap(_in_a_loop(solve_backward))
solve.register_autograd(_differentiate, setup_context=_keep)
solve_backward.register_autograd(_refuse_second_order)


def solve_under_transforms(call: str, tensors: list[Tensor], *others: Any) -> tuple[Tensor, Tensor]:
    """`solve` for `torch.func`, which differentiates a `Function` but no operator."""
    counts, key, *output = others
    return _Solve.apply(_Bound(call, counts, *output), key, *tensors)


class _Bound:
    """The arguments that are no tensors, in one piece that the transforms leave alone."""

    def __init__(self, call: str, counts: list[int], *others: Any) -> None:
        self.call, self.counts, self.others = call, counts, others


class _Solve(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def forward(bound: _Bound, key: Tensor | None, *tensors: Tensor) -> tuple[Tensor, Tensor]:
        return solve(bound.call, list(tensors), bound.counts, key, *bound.others)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, Tensor]) -> None:
        _keep(ctx, (inputs[0].call, inputs[2:], inputs[0].counts), output)

    @staticmethod
    def backward(ctx: Any, grad: Tensor, _: Tensor) -> tuple[Tensor | None, ...]:
        return None, None, *_gradients(ctx, grad, ctx.needs_input_grad[2:], _SolveBackward.of)


class _SolveBackward(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def of(
        call: str,
        tensors: list[Tensor],
        counts: list[int],
        receipt: Tensor,
        grad: Tensor,
        wanted: list[int],
    ) -> tuple[Tensor, ...]:
        return _SolveBackward.apply(_Bound(call, counts, wanted), receipt, grad, *tensors)

    @staticmethod
    def forward(
        bound: _Bound, receipt: Tensor, grad: Tensor, *tensors: Tensor
    ) -> tuple[Tensor, ...]:
        arguments = bound.call, list(tensors), bound.counts, receipt, grad, *bound.others
        return tuple(solve_backward(*arguments))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        """There is nothing to keep."""

    backward = staticmethod(_refuse_second_order)
