"""Run a layer's task: directly, or as an operator while PyTorch traces or transforms the call.

The compiler traces this file, so it reads only shapes and types, and never a tensor's values.
"""

from collections.abc import Callable
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsponge.diagnostics import warn
from torchsponge.graph import (
    COUNTING_KEYS,
    Entries,
    SignedGraph,
    declared_size,
    entries_of_graph,
    read_entries,
    to_tensor,
    without_channel,
)
from torchsponge.linalg import (
    active_transforms,
    is_exporting,
    is_transformed,
    outside_graph,
    refuse_forward_mode,
    uncompiled,
    unwrapped,
)
from torchsponge.nn.inputs import refuse_misplaced
from torchsponge.nn.operators import UNKNOWN_SIZE, solve, solve_differentiably
from torchsponge.nn.tasks import task_named
from torchsponge.support.containers import is_instance

_COMPILES_WHOLE = torch.__version__ >= "2.8"
# The arguments of `layer_input`.
Graph = dict[str, Any]
# A result's shape and dtype, from the leading sizes of one with a row for each node, and the
# weights' dtype.
Output = Callable[[list[int], torch.dtype], tuple[list[int], torch.dtype]]


def run_task(
    task: str, output: Output, graph: Graph, key: Tensor | None = None, **arguments: Any
) -> Tensor:
    """The result of the function that `tasks` lists under `task`."""
    graph = {**graph, "adj": without_channel(graph["adj"])}
    is_compiling = torch.compiler.is_compiling()
    if not is_compiling and torch.jit.is_tracing():
        raise RuntimeError(
            "torch.jit.trace would record this graph's result as a constant. Use torch.export."
        )
    if torch.compiler.is_dynamo_compiling() and not _COMPILES_WHOLE:
        is_compiling = False
        # With fullgraph, the compiler stops here and shows this line.
        outside_graph(warn)("A layer needs torch 2.8 to compile whole. This one runs eagerly.")
    if not (is_compiling or active_transforms()):
        cached = {} if key is None else {"key": key}
        return _directly(task, graph=graph, **cached, **arguments)
    if not is_compiling:
        refuse_forward_mode()
    graph = _portable(graph)
    call = _Call()
    text = call.write({"task": task, "graph": graph, **arguments})
    shape, dtype = output(_leading_sizes(graph), _dtype_of(graph))
    return _operator()(text, call.tensors, call.counts, key, shape, dtype, [])[0]


def _operator() -> Callable[..., tuple[Tensor, Tensor]]:
    if not is_transformed():
        return solve
    if not torch.compiler.is_compiling():
        return solve_differentiably
    from torchsponge.nn import compiled_transforms

    return compiled_transforms.solve_differentiably


def row_for_each_node(width: int | None) -> Output:
    return lambda sizes, dtype: ([*sizes, UNKNOWN_SIZE if width is None else width], dtype)


def ids_in_data(adj: Any) -> Tensor | None:
    """Who a PyG `Data` says that its nodes are. PyG's loaders put that in `n_id`."""
    fields = dict(adj.items()) if _is_data(adj) else {}
    return fields.get("node_ids", fields.get("n_id"))


def as_variable(number: Any) -> Any:
    """The compiler takes a new value of a tensor as it comes, but compiles again for a float's."""
    if torch.compiler.is_compiling() and isinstance(number, float):
        return torch.ones((), dtype=torch.float64, device="cpu") * number
    return number


def lasting(tensor: Tensor) -> Tensor | None:
    """`tensor` as a layer may keep it beyond this call, or None if it may keep nothing."""
    if torch.compiler.is_compiling():
        is_pure = is_exporting() or is_transformed()
        return None if is_pure else tensor.detach()
    return None if "Vmap" in active_transforms() else unwrapped(tensor.detach())


@uncompiled
def _directly(task: str, **arguments: Any) -> Tensor:
    return task_named(task)(**arguments)


class _Call:
    """Writes arguments as the operator takes them: JSON, and the tensors and counts beside it."""

    def __init__(self) -> None:
        self.tensors: list[Tensor] = []
        self.counts: list[int] = []

    def write(self, value: Any, name: str = "") -> str:
        if value is None:
            return "null"
        if isinstance(value, bool):
            return "true" if value else "false"
        if isinstance(value, str):
            return '"' + value + '"'
        if name == "num_nodes":  # Outside the text, a new count needs no new compilation.
            self.counts.append(_as_count(value))
            return self.write({"Count": len(self.counts) - 1})
        if isinstance(value, Real):
            return _number(value)
        if isinstance(value, dict):
            fields = ['"' + key + '":' + self.write(part, key) for key, part in value.items()]
            return "{" + ",".join(fields) + "}"
        if isinstance(value, (tuple, list)):
            return '{"Tuple":[' + ",".join([self.write(part) for part in value]) + "]}"
        if isinstance(value, Entries):
            names = "index", "weight", "num_nodes", "per_node", "undirected", "matrix"
            return self.write({"Entries": {name: getattr(value, name) for name in names}})
        if _is_data(value):
            return self.write({"Data": _fields_of(value)})
        if torch.compiler.is_compiling() and isinstance(value, np.ndarray) and not value.ndim:
            # That is how the compiler shows a NumPy scalar.
            value = torch.as_tensor(value)
        self.tensors.append(to_tensor(value, name or "An argument"))
        return self.write({"Tensor": len(self.tensors) - 1})


def _as_count(value: Any) -> Any:
    """A traced size stays a symbol."""
    return value if isinstance(value, (int, torch.SymInt)) else int(value)


def _number(value: Any) -> str:
    """The compiler may hold an option as a symbol, and the text needs its value."""
    from torch.fx.experimental.symbolic_shapes import guard_scalar

    return str(guard_scalar(int(value) if isinstance(value, Integral) else float(value)))


def _is_data(adj: Any) -> bool:
    return not isinstance(adj, Tensor) and is_instance(adj, "torch_geometric.data", "Data")


def _is_strided(value: Any) -> bool:
    return isinstance(value, Tensor) and value.layout == torch.strided


def _fields_of(data: Any) -> dict[str, Any]:
    """What the reader of a `Data` may look at. Of the nodes' features it needs only the number."""
    fields = dict(data.items())
    counts = [fields[name].shape[0] for name in COUNTING_KEYS if hasattr(fields.get(name), "shape")]
    if counts and "num_nodes" not in fields:
        fields["num_nodes"] = counts[0]
    return {name: value for name, value in fields.items() if name not in ("x", "names")}


def _portable(graph: Graph) -> Graph:
    """The same graph in containers that `_Call` can write."""
    adj, edge_weight = graph["adj"], graph.get("edge_weight")
    refuse_misplaced(adj, edge_weight, graph.get("num_nodes"), graph.get("batch"))
    if graph.get("num_nodes") is None:
        graph = {**graph, "num_nodes": declared_size(*_index_lists(graph))}
    if adj is None or edge_weight is not None or _holds_only_tensors(adj):
        return graph
    if isinstance(adj, SignedGraph):
        entries = entries_of_graph(adj)
    elif is_exporting():
        raise ValueError(
            f"torch.export can't capture a graph in this {type(adj).__name__}. Pass "
            "as_graph(adj), made beforehand, or its edge_index and edge_weight."
        )
    else:
        entries = outside_graph(read_entries)(adj)
    return {**graph, "adj": replace(entries, per_node={"batch": entries.per_node.get("batch")})}


def _holds_only_tensors(adj: Any) -> bool:
    if _is_data(adj):
        fields = _fields_of(adj)
        return all(name == "num_nodes" or _is_strided(part) for name, part in fields.items())
    if isinstance(adj, (tuple, list)):
        return all(part is None or _is_strided(part) for part in adj)
    return _is_strided(adj)


def _index_lists(graph: Graph) -> list[Any]:
    adj = graph["adj"]
    parts = adj
    if _is_data(adj):
        fields = _fields_of(adj)
        parts = [] if "num_nodes" in fields else list(fields.values())
    parts = list(parts) if isinstance(parts, (tuple, list)) else [parts]
    return [*parts, graph.get("pos_edge_index"), graph.get("neg_edge_index")]


def _leading_sizes(graph: Graph) -> list[int]:
    """[n], or [graphs, n] with a mask."""
    adj, num_nodes = graph["adj"], graph.get("num_nodes")
    if graph.get("mask") is not None:
        return list(to_tensor(graph["mask"], "mask").shape)
    if num_nodes is not None:
        return [_as_count(num_nodes)]
    if graph.get("batch") is not None:
        return [to_tensor(graph["batch"], "batch").shape[0]]
    if isinstance(adj, Entries) and adj.num_nodes is not None:
        return [adj.num_nodes]
    if _is_data(adj):
        return [_fields_of(adj).get("num_nodes", UNKNOWN_SIZE)]
    if isinstance(adj, Tensor) and graph.get("edge_weight") is None:
        return [adj.shape[0] * adj.shape[1] if adj.ndim == 3 else adj.shape[0]]
    return [UNKNOWN_SIZE]


def _dtype_of(graph: Graph) -> torch.dtype:
    adj = graph["adj"]
    if isinstance(adj, Entries):
        parts = [adj.weight, adj.matrix]
    elif _is_data(adj):
        parts = [part for name, part in _fields_of(adj).items() if "weight" in name]
        parts = parts or [
            part for name, part in _fields_of(adj).items() if "edge_attr" in name or name == "adj"
        ]
    elif graph.get("edge_weight") is not None:
        weight = graph["edge_weight"]
        parts = list(weight) if isinstance(weight, tuple) else [weight]
    else:
        parts = list(adj) if isinstance(adj, (tuple, list)) else [adj]
    dtypes = [to_tensor(part, "A weight").dtype for part in parts if part is not None]
    return torch.float64 if torch.float64 in dtypes else torch.float32
