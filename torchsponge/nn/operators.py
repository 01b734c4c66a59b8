"""Our solves as two custom operators, for `torch.compile`, `torch.export` and `torch.func`.

The solvers' steps depend on the data, so no tracer can look inside. `torchsponge::solve` runs one
whole task on plain tensors, and `torchsponge::solve_backward` gives its gradients.

The gradient must be taken at the forward pass's own eigenvectors, since a second solve may choose
another basis where eigenvalues tie. So the first operator returns a *receipt*, whose storage holds
on to the autograd record. Only if the receipt was copied on the way is the solve repeated, and the
receipt's value, a checksum, then tells whether the result is still the same.

Exported programs name these operators, their tasks and the tasks' arguments, so all are a format.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from typing import Any
from weakref import WeakKeyDictionary

import torch
from torch import Tensor

from torchsponge.diagnostics import held_warnings, warn
from torchsponge.linalg import (
    NO_SECOND_ORDER,
    below_autograd,
    breaks_the_graph,
    refuse_tangents,
    unwrapped,
)
from torchsponge.nn.tasks import RecordedTask, own_copy, run_call

UNKNOWN_SIZE = -1
# Under vmap a storage holds several receipts, so each record stands at its receipt's offset.
_RECORDS: WeakKeyDictionary[torch.UntypedStorage, list[RecordedTask]] = WeakKeyDictionary()
# A checksum counts in thousandths of its typical size. Solves of one basis differ by a few.
_CHECKSUM_UNIT, _CHECKSUM_TOLERANCE = 1e-3, 20


def _checksum(result: Tensor) -> int:
    """The result's component along a fixed direction, which a change of basis would alter."""
    values = result.detach().flatten().double()
    direction = torch.arange(len(values), dtype=values.dtype, device=values.device).square().cos()
    return int((values @ direction / (_CHECKSUM_UNIT * values.norm())).nan_to_num(0))


def _new_receipt(checksum: int = 0) -> Tensor:
    return torch.full((1,), checksum, dtype=torch.int64, device="cpu")


@breaks_the_graph
def _solve(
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
    if recorded:
        record = RecordedTask(call, tensors, counts, key, recorded)
        result, receipt = record.result, _new_receipt(_checksum(record.result))
        _RECORDS[receipt.untyped_storage()] = [record]
    else:
        with torch.no_grad():
            result = run_call(call, [tensor.detach() for tensor in tensors], counts, key)
        receipt = _new_receipt()
    sizes = zip(shape, result.shape, strict=True)
    if any(expected not in (size, UNKNOWN_SIZE) for expected, size in sizes):
        raise RuntimeError(
            f"The result has shape {list(result.shape)}, but {shape} was traced. Pass num_nodes."
        )
    return own_copy(result, dtype), receipt


@breaks_the_graph
def _solve_under_autograd(call: str, tensors: list[Tensor], *others: Any) -> tuple[Tensor, Tensor]:
    """Only here is it known whether an exported program is being trained."""
    refuse_tangents(*tensors)
    if _needing_gradients(tensors):
        return solve_differentiably(call, tensors, *others)
    with below_autograd():
        return solve(call, tensors, *others)


def _needing_gradients(tensors: Sequence[Tensor]) -> list[int]:
    is_training = torch.is_grad_enabled()
    return [place for place, tensor in enumerate(tensors) if is_training and tensor.requires_grad]


def _solve_fake(call, tensors, counts, key, shape, dtype, recorded):  # type: ignore[no-untyped-def]
    new_size = torch.library.get_ctx().new_dynamic_size
    sizes = [new_size() if isinstance(s, int) and s == UNKNOWN_SIZE else s for s in shape]
    devices = [tensor.device for tensor in tensors if not tensor.is_cpu]
    return torch.empty(sizes, dtype=dtype, device=devices[0] if devices else "cpu"), _new_receipt()


@breaks_the_graph
def _solve_backward(
    call: str,
    tensors: list[Tensor],
    counts: list[int],
    receipt: Tensor,
    grad: Tensor,
    wanted: list[int],
) -> list[Tensor]:
    """The gradients of the `wanted` ones among the `tensors`."""
    records = _RECORDS.get(receipt.untyped_storage())
    if records and set(wanted) <= set(records[0].leaves):
        return records[int(receipt.storage_offset())].gradients(grad, wanted)
    with held_warnings():  # The forward pass gave them.
        record = RecordedTask(call, tensors, counts, None, wanted)
    if abs(_checksum(record.result) - int(receipt)) > _CHECKSUM_TOLERANCE:
        warn(
            "The backward pass had to solve again, and got other eigenvectors, so this gradient is "
            "wrong. Use steady=True, whose result is unique, or keep this layer out of "
            "torch.compile."
        )
    return record.gradients(grad, wanted)


def _solve_backward_fake(call, tensors, counts, receipt, grad, wanted):  # type: ignore[no-untyped-def]
    return [tensors[place].new_empty(tensors[place].shape) for place in wanted]


def _slices(info: Any, dims: Sequence[Any], arguments: Sequence[Any]) -> list[Any]:
    """The arguments of each call that a call under vmap stands for."""

    def sliced(argument: Any, dim: Any, number: int) -> Any:
        if isinstance(dim, list):
            return [sliced(*each, number) for each in zip(argument, dim, strict=True)]
        return argument if dim is None else argument.select(dim, number)

    return [sliced(list(arguments), list(dims), number) for number in range(info.batch_size)]


def _solve_each(
    operator: Callable[..., Sequence[Tensor]], info: Any, dims: Sequence[Any], *arguments: Any
) -> tuple[Any, Any]:
    """Under vmap, the `operator` runs once for each slice."""
    if not info.batch_size:
        _, tensors, _, _, shape, dtype, _ = arguments
        nothing = tensors[0].new_zeros(0, *(max(size, 0) for size in shape), dtype=dtype)
        return (nothing, _new_receipt().expand(0, 1)), (0, 0)
    calls = _slices(info, dims, arguments)
    results, receipts = zip(*(operator(*each) for each in calls), strict=True)
    if any(result.shape != results[0].shape for result in results):
        raise ValueError("The graphs under vmap give results of several sizes. Pass num_nodes.")
    return (torch.stack(results), _stacked_receipts(receipts)), (0, 0)


def _stacked_receipts(receipts: Sequence[Tensor]) -> Tensor:
    stacked = torch.stack(list(receipts))
    held = [_RECORDS.get(unwrapped(receipt).untyped_storage(), []) for receipt in receipts]
    if all(held):
        # Under an outer vmap each receipt stands for several, and the new axis comes last.
        records = chain.from_iterable(zip(*held, strict=True))
        _RECORDS[unwrapped(stacked).untyped_storage()] = list(records)
    return stacked


def _differentiate_each(info: Any, dims: Sequence[Any], *arguments: Any) -> tuple[Any, Any]:
    tensors, wanted = arguments[1], arguments[-1]
    if info.batch_size:
        results = [solve_backward(*each) for each in _slices(info, dims, arguments)]
        stacked = [torch.stack(gradients) for gradients in zip(*results, strict=True)]
    else:
        stacked = [_no_slices(tensors[place], dims[1][place]) for place in wanted]
    return stacked, [0] * len(wanted)


def _no_slices(tensor: Tensor, dim: int | None) -> Tensor:
    return tensor[None][:0].clone() if dim is None else tensor.movedim(dim, 0).clone()


def _refuse_second_order(ctx: Any, *grads: Any) -> None:
    raise RuntimeError(NO_SECOND_ORDER)


def _define(schema: str, kernel: Callable[..., Any], fake: Callable[..., Any]) -> Any:
    """`custom_op` would bring its own rule for autograd, which can't tell what to record."""
    name = schema.partition("(")[0]
    # A solve waits for the device, so no CUDA graph may capture it. Old torch lacks that tag.
    tags = [getattr(torch.Tag, tag, None) for tag in ("pt2_compliant_tag", "cudagraph_unsafe")]
    _LIBRARY.define(schema, tags=[tag for tag in tags if tag is not None])
    _LIBRARY.impl(name, kernel, "CompositeExplicitAutograd")
    operator = getattr(torch.ops.torchsponge, name).default
    torch.library.register_fake(operator, fake, lib=_LIBRARY)
    return operator


_LIBRARY = torch.library.Library("torchsponge", "FRAGMENT")
solve = _define(
    "solve(str call, Tensor[] tensors, SymInt[] counts, Tensor? key, SymInt[] shape, "
    "ScalarType dtype, SymInt[] recorded) -> (Tensor, Tensor)",
    _solve,
    _solve_fake,
)
solve_backward = _define(
    "solve_backward(str call, Tensor[] tensors, SymInt[] counts, Tensor receipt, Tensor grad, "
    "SymInt[] wanted) -> Tensor[]",
    _solve_backward,
    _solve_backward_fake,
)
_LIBRARY.impl("solve", _solve_under_autograd, "Autograd")
torch.library.register_autograd(solve_backward, _refuse_second_order, lib=_LIBRARY)
torch.library.register_vmap(solve, partial(_solve_each, solve), lib=_LIBRARY)
torch.library.register_vmap(solve_backward, _differentiate_each, lib=_LIBRARY)


def solve_differentiably(call: str, tensors: list[Tensor], *others: Any) -> tuple[Tensor, Tensor]:
    """`solve` as a `Function`, which `torch.func` can differentiate too."""
    counts, key, shape, dtype, recorded = others
    recorded = sorted({*recorded, *_needing_gradients(tensors)})
    return _Solve.apply(_Bound(call, counts, shape, dtype, recorded), key, *tensors)


class _Bound:
    """The arguments that are no tensors, in one piece that the transforms leave alone."""

    def __init__(self, call: str, counts: list[int], *others: Any) -> None:
        self.call, self.counts, self.others = call, counts, others


class _Solve(torch.autograd.Function):
    @staticmethod
    def forward(bound: _Bound, key: Tensor | None, *tensors: Tensor) -> tuple[Tensor, Tensor]:
        return solve(bound.call, list(tensors), bound.counts, key, *bound.others)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, Tensor]) -> None:
        # A saved tensor may be offloaded or computed again, which would lose the record.
        ctx.bound, ctx.receipt = inputs[0], output[1]
        ctx.save_for_backward(*inputs[2:])

    @staticmethod
    def backward(ctx: Any, grad: Tensor, _: Tensor) -> tuple[Tensor | None, ...]:
        needs = ctx.needs_input_grad[2:]
        wanted = [place for place, is_needed in enumerate(needs) if is_needed]
        bound = _Bound(ctx.bound.call, ctx.bound.counts, wanted)
        found = iter(_SolveBackward.apply(bound, ctx.receipt, grad, *ctx.saved_tensors))
        return None, None, *(next(found) if is_needed else None for is_needed in needs)

    @staticmethod
    def vmap(info: Any, dims: Any, bound: _Bound, key: Tensor | None, *tensors: Tensor) -> Any:
        arguments = bound.call, list(tensors), bound.counts, key, *bound.others
        dims = None, list(dims[2:]), *[None] * 5
        return _solve_each(solve_differentiably, info, dims, *arguments)


class _SolveBackward(torch.autograd.Function):
    generate_vmap_rule = True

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
