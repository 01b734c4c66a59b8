"""The graph type that every input becomes."""

import copy
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import FrozenInstanceError, dataclass, field
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import torch
from torch import Tensor

from torchsponge.diagnostics import require
from torchsponge.graph.canonical import canonical_edges
from torchsponge.graph.directed import canonical_arcs, check_direction
from torchsponge.graph.tensors import as_indices, as_weights, checked_edges, to_tensor
from torchsponge.linalg import (
    SMALL,
    DenseMatrix,
    Matrix,
    Pattern,
    SparseMatrix,
    csr_tensor,
    require_memory,
    spend_sparse_warnings,
)
from torchsponge.option_types import Symmetrize
from torchsponge.support.docstrings import documented

_BYTES_PER_LISTED_ENTRY = 48
_NODE_FIELDS = ("x", "y", "batch")


@documented()
@dataclass(init=False, repr=False, eq=False)
class SignedGraph:
    """A graph with positive and negative edge weights, which is undirected by default.

    Edges may be listed once or in both directions. Repeats in one direction add up, and a pair
    takes the mean of the directions present (their sum with `symmetrize="sum"`). Self-loops and
    zeros are dropped.

    A graph from a large dense matrix keeps that form until `edge_index` or `edge_weight` is read.

    Args:
        edge_index: [2, E]. It is kept as int64, sorted by row and then column. Unless the graph is
            `directed`, it lists each pair both ways.
        edge_weight: [E], signed. It is kept as float32 or float64, with its autograd history.
        num_nodes: n; by default one more than the largest index.
        names: A distinct name for each node.
        x: Node features [n, F].
        y: Node labels [n], or one label for each graph.
        batch: [n], the graph of each node if this is a batch.
        symmetrize: `"mean"` or `"sum"` of the directions in which a pair is listed.
        directed: Keep each edge in its own direction, from row to column. Whatever has no
            `directed=True` of its own merges the directions when it gets such a graph.

    All but `symmetrize` are also attributes.

    Examples:
        >>> SignedGraph([[0, 1], [1, 2]], [1.0, -2.0])
        SignedGraph(3 nodes, 1 positive and 1 negative edges)
    """

    # Trainers such as Lightning take the length of the first field for the size of a batch.
    _graph_numbers: Tensor = field(init=False)
    edge_index: Tensor
    edge_weight: Tensor
    num_nodes: int
    names: tuple[Hashable, ...] | None
    x: Tensor | None
    y: Tensor | None
    batch: Tensor | None
    directed: bool = False
    _one_way = 0.0  # the share of the pairs that had only one direction, before they were merged
    _dense = cast(Tensor | None, None)  # [n, n], in place of the first two
    _pattern = cast(Pattern | None, None)  # in place of the first
    _conversion = cast(tuple[Any, ...] | None, None)  # the fields of a `meaning.Conversion`

    def __init__(
        self,
        edge_index: Any,
        edge_weight: Any,
        num_nodes: int | None = None,
        *,
        names: Iterable[Hashable] | None = None,
        x: Any = None,
        y: Any = None,
        batch: Any = None,
        symmetrize: Symmetrize = "mean",
        directed: bool = False,
    ) -> None:
        check_direction(directed, symmetrize)
        names = as_names(names)
        if num_nodes is None:
            num_nodes = next((len(item) for item in (names, batch, x) if item is not None), None)
        index, weight, count = checked_edges(edge_index, edge_weight, num_nodes)
        from_numpy = isinstance(edge_index, np.ndarray) and isinstance(edge_weight, np.ndarray)
        if directed:
            index, weight = canonical_arcs(index, weight, count)
        else:
            index, weight = canonical_edges(index, weight, count, symmetrize, from_numpy=from_numpy)
        per_node: dict[str, Any] = {
            "names": names,
            "x": None if x is None else to_tensor(x, "x", index.device),
            "y": None if y is None else torch.atleast_1d(to_tensor(y, "y", index.device)),
            "batch": None if batch is None else checked_batch(batch, index, count),
        }
        self._fill(count, per_node, edge_index=index, edge_weight=weight, directed=bool(directed))

    def _fill(self, count: int, per_node: dict[str, Any], **weights: Any) -> None:
        for name, values in per_node.items():
            if values is None or len(values) == count:
                continue
            if name != "y" or len(values) != count_graphs(per_node["batch"]):
                raise ValueError(f"{name} has {len(values)} entries for {count} nodes.")
        if per_node["names"] is not None:
            _require_distinct(per_node["names"])
        vars(self).update(**weights, num_nodes=count, **per_node)

    if not TYPE_CHECKING:  # To a type checker, this would make every attribute exist.

        def __getattr__(self, name: str) -> Tensor:
            if name == "_graph_numbers":
                return torch.arange(self.num_graphs, device=self.device)
            if name not in ("edge_index", "edge_weight") or self._dense is None:
                raise AttributeError(f"'SignedGraph' object has no attribute {name!r}")
            # The caller may change the weights in place, so from now on they are the graph.
            vars(self).update(_edge_list(self._dense))
            vars(self).pop("_dense", None)
            return vars(self)[name]

    def __setattr__(self, name: str, value: Any) -> None:
        """A graph is frozen, but for the casts that trainers apply to a dataclass's fields."""
        if name not in self.__dataclass_fields__ or not _is_cast(value, getattr(self, name)):
            raise FrozenInstanceError(
                f"A SignedGraph can't be changed. Use dataclasses.replace(graph, {name}=...)."
            )
        if name == "edge_weight" and value.dtype not in (torch.float32, torch.float64):
            value = self.edge_weight.to(value.device)  # Half precision would only lose digits.
        if name != "_graph_numbers":
            vars(self)[name] = value

    def __delattr__(self, name: str) -> None:
        raise FrozenInstanceError(f"A SignedGraph can't be changed, so {name} can't be deleted.")

    def _with(self, **fields: Any) -> "SignedGraph":
        """A copy with some fields changed. The caller vouches that the edges stay canonical."""
        graph = copy.copy(self)
        vars(graph).update(fields)
        return graph

    @property
    def num_edges(self) -> int:
        """The number of joined pairs. In a directed graph, each direction counts."""
        if self._dense is not None:
            return int(matrix_of(self).counts.sum()) // 2
        return len(self.edge_weight) // (1 if self.directed else 2)

    @property
    def num_graphs(self) -> int:
        """How many graphs a batch holds; otherwise 1."""
        return count_graphs(self.batch)

    @property
    def device(self) -> torch.device:
        """The device of the weights."""
        return weights_of(self).device

    def __repr__(self) -> str:
        negative, kind = count_negative(self), ", directed" * self.directed
        graphs = "" if self.batch is None else f"{self.num_graphs} graphs, "
        return (
            f"SignedGraph({graphs}{self.num_nodes} nodes, "
            f"{self.num_edges - negative} positive and {negative} negative edges{kind})"
        )

    def to(self, *args: Any, **kwargs: Any) -> "SignedGraph":
        """A copy on another device, or with weights of another dtype.

        Args:
            *args: A device or a dtype, as for `Tensor.to`.
            **kwargs: Likewise.
        """
        weight = as_weights(weights_of(self).to(*args, **kwargs))
        if self._dense is not None:
            return self._with(_dense=weight)
        moved = {
            name: tensor.to(weight.device)
            for name in ("edge_index", *_NODE_FIELDS)
            if (tensor := getattr(self, name)) is not None
        }
        if self.x is not None and self.x.dtype == self.edge_weight.dtype:
            moved["x"] = self.x.to(weight)
        return self._with(edge_weight=weight, **moved)

    def subgraph(self, nodes: Any) -> "SignedGraph":
        """The graph on some of the nodes, with their names, features and labels.

        Args:
            nodes: A boolean mask [n], or distinct indices in the order wanted.
        """
        nodes = to_tensor(nodes, "nodes", self.device).to(self.device)
        if nodes.dtype == torch.bool and nodes.shape == (self.num_nodes,):
            nodes = nodes.nonzero().squeeze(1)
        elif (
            nodes.dtype == torch.bool
            or nodes.ndim != 1
            or len(nodes.unique()) < len(nodes)
            or ((nodes < 0) | (nodes >= self.num_nodes)).any()
        ):
            raise ValueError(
                f"nodes must be a mask of length {self.num_nodes}, or distinct indices below that."
            )
        nodes = as_indices(nodes, "nodes")
        fields: dict[str, Any] = {
            name: _node_rows(values, nodes)
            for name in _NODE_FIELDS
            if (values := getattr(self, name)) is not None and len(values) == self.num_nodes
        }
        if self.names is not None:
            fields["names"] = tuple(self.names[node] for node in nodes.tolist())
        if (dense := self._dense) is not None:
            part = dense[nodes[:, None], nodes]
            held = {"_dense": part} if len(nodes) > SMALL else {"_dense": None, **_edge_list(part)}
            return self._with(**held, num_nodes=len(nodes), **fields)
        position = nodes.new_full((self.num_nodes,), -1)
        position[nodes] = torch.arange(len(nodes), device=self.device)
        index, weight = position[self.edge_index], self.edge_weight
        if not (kept := (index[0] >= 0) & (index[1] >= 0)).all():
            index, weight = index[:, kept], weight[kept]
        if (nodes.diff() < 0).any():
            order = (index[0] * len(nodes) + index[1]).argsort()
            index, weight = index[:, order], weight[order]
        return self._with(edge_index=index, edge_weight=weight, num_nodes=len(nodes), **fields)

    def components(self) -> Tensor:
        """Each node's connected component, int64 [n], numbered by falling size."""
        graph = self
        if self.directed:  # An edge connects its ends, whichever way it runs.
            graph = SignedGraph(
                self.edge_index, self.edge_weight.abs(), self.num_nodes, symmetrize="sum"
            )
        return number_by_size(matrix_of(graph).components())[0]

    def largest_component(self) -> "SignedGraph":
        """The subgraph on the largest set of nodes that edges connect."""
        return self.subgraph(self.components() == 0)

    def to_dense(self) -> Tensor:
        """The adjacency matrix [n, n]."""
        if self._dense is not None:
            return self._dense.clone()
        n = self.num_nodes
        size = n * n * self.edge_weight.element_size()
        require_memory(size, self.device, f"A dense {n:,} x {n:,} matrix", "Use to_sparse().")
        return self.edge_weight.new_zeros(n, n).index_put_(tuple(self.edge_index), self.edge_weight)

    def to_sparse(self, layout: torch.layout = torch.sparse_coo) -> Tensor:
        """The adjacency matrix [n, n] as a torch sparse tensor.

        Args:
            layout: Such as `torch.sparse_csr`; by default `torch.sparse_coo`.
        """
        if layout == torch.sparse_csr:
            pattern = pattern_of(self)
            return csr_tensor(pattern.offsets.long(), self.edge_index[1], self.edge_weight)
        spend_sparse_warnings()
        matrix = torch.sparse_coo_tensor(
            self.edge_index,
            self.edge_weight,
            (self.num_nodes, self.num_nodes),
            device=self.device,
            is_coalesced=True,
            check_invariants=False,
        )
        return matrix.to_sparse(layout=layout)

    def to_scipy(self) -> Any:
        """The adjacency matrix as a SciPy CSR array."""
        from scipy.sparse import csr_array

        pattern = pattern_of(self)
        parts = (self.edge_weight.detach(), pattern.columns, pattern.offsets)
        shape = (self.num_nodes, self.num_nodes)
        return csr_array(tuple(part.cpu().numpy() for part in parts), shape=shape, copy=True)

    def to_signet(self) -> tuple[Any, Any]:
        """SigNet's `(A_pos, A_neg)`: two non-negative SciPy CSC matrices."""
        from scipy.sparse import csc_matrix

        matrix = csc_matrix(self.to_scipy())
        return matrix.maximum(0), (-matrix).maximum(0)

    def to_pandas(self) -> Any:
        """The adjacency matrix as a dense DataFrame, labelled by `names`."""
        import pandas as pd

        labels = None if self.names is None else pd.Index(self.names, tupleize_cols=False)
        return pd.DataFrame(self.to_dense().numpy(force=True), index=labels, columns=labels)

    def to_networkx(self) -> Any:
        """A NetworkX `Graph`, or `DiGraph`, with a `weight` on each edge."""
        networkx = require("networkx", package="networkx", purpose="to_networkx")
        graph = networkx.DiGraph() if self.directed else networkx.Graph()
        names = range(self.num_nodes) if self.names is None else self.names
        graph.add_nodes_from(names)
        entries = zip(*self.edge_index.tolist(), self.edge_weight.tolist(), strict=True)
        graph.add_weighted_edges_from(
            (names[i], names[j], w) for i, j, w in entries if self.directed or i < j
        )
        return graph

    def to_pyg(self) -> Any:
        """A PyTorch Geometric `Data`."""
        pyg = require("torch_geometric.data", package="torch-geometric", purpose="to_pyg")
        stored = ("edge_index", "edge_weight", "num_nodes", "names", *_NODE_FIELDS)
        fields = {name: value for name in stored if (value := getattr(self, name)) is not None}
        if self.names is not None:
            fields["names"] = list(self.names)
        return pyg.Data(**fields)

    def to_torch_sparse(self) -> Any:
        """A `torch_sparse.SparseTensor`."""
        module = require(
            "torch_sparse",
            package="torch-sparse",
            install="--no-build-isolation torch-scatter torch-sparse",
            purpose="to_torch_sparse",
        )
        shape = (self.num_nodes, self.num_nodes)
        return module.SparseTensor.from_edge_index(
            self.edge_index, self.edge_weight, shape, is_sorted=True
        )


def count_negative(graph: SignedGraph) -> int:
    return int((weights_of(graph) < 0).count_nonzero()) // (1 if graph.directed else 2)


def count_graphs(batch: Any) -> int:
    return int(batch.max()) + 1 if batch is not None and len(batch) else 1


def _is_cast(new: Any, old: Any) -> bool:
    """Whether `new` holds what `old` does, perhaps on another device or in other floats."""
    if new is old or not (isinstance(new, Tensor) and isinstance(old, Tensor)):
        return new is old or (type(new) is type(old) and new == old)
    is_alike = new.dtype == old.dtype or (new.is_floating_point() and old.is_floating_point())
    if not (is_alike and new.shape == old.shape and new.layout == old.layout):
        return False
    return torch.allclose(new.to_dense(), old.to(new).to_dense(), rtol=0, atol=0, equal_nan=True)


def _edge_list(dense: Tensor) -> dict[str, Tensor]:
    what = f"The edge list of a dense graph of {len(dense):,} nodes"
    require_memory(_BYTES_PER_LISTED_ENTRY * dense.numel(), dense.device, what, "Use to_dense().")
    # Whatever mode the first reader is in, later ones may need the history.
    with torch.inference_mode(False), torch.enable_grad():
        index = dense.detach().nonzero().T.contiguous()
        return {"edge_index": index, "edge_weight": dense[index[0], index[1]]}


def _node_rows(values: Tensor, nodes: Tensor) -> Tensor:
    if values.layout == torch.strided:
        return values[nodes]
    return values.to_sparse_coo().index_select(0, nodes).coalesce().to_sparse(layout=values.layout)


def as_names(names: Any) -> tuple[Hashable, ...] | None:
    return None if names is None else tuple(names.tolist() if hasattr(names, "tolist") else names)


def dense_of(graph: SignedGraph) -> Tensor | None:
    """The weights [n, n], if the graph is held as a matrix. Its diagonal means nothing."""
    return graph._dense


def weights_of(graph: SignedGraph) -> Tensor:
    """The weights, in whichever form they are held."""
    return graph.edge_weight if (dense := graph._dense) is None else dense


def matrix_of(graph: SignedGraph) -> Matrix:
    assert not graph.directed, "A Matrix is symmetric."
    if (dense := graph._dense) is not None:
        return DenseMatrix(dense[None])
    return SparseMatrix(pattern_of(graph), graph.edge_weight)


def pattern_of(graph: SignedGraph) -> Pattern:
    return graph._pattern or Pattern.of_index(graph.edge_index, graph.num_nodes)


def graph_from_csr(pattern: Pattern, weight: Tensor) -> SignedGraph:
    """A graph for our own use, which has no `edge_index`. The entries must be canonical."""
    graph = object.__new__(SignedGraph)
    per_node = dict.fromkeys(("names", *_NODE_FIELDS))
    graph._fill(pattern.size, per_node, edge_weight=weight, _pattern=pattern)
    return graph


def graph_from_dense(matrix: Tensor, names: Any = None) -> SignedGraph:
    """The caller vouches that `matrix` is canonical."""
    graph = object.__new__(SignedGraph)
    per_node = {"names": as_names(names), **dict.fromkeys(_NODE_FIELDS)}
    graph._fill(len(matrix), per_node, _dense=matrix)
    return graph


def checked_batch(batch: Any, edge_index: Tensor, num_nodes: int) -> Tensor:
    graph_of = as_indices(batch, "batch", edge_index.device)
    if graph_of.shape != (num_nodes,) or (graph_of < 0).any():
        raise ValueError(f"batch must give a graph number, from 0, for each of {num_nodes} nodes.")
    ends = [graph_of.index_select(0, end) for end in edge_index]
    if not torch.equal(*ends):
        raise ValueError(
            "An edge joins two graphs of the batch. Shift each graph's node indices by the "
            "number of nodes before it, as collate does."
        )
    return graph_of


def _require_distinct(names: tuple[Hashable, ...]) -> None:
    if len(set(names)) < len(names):
        name, count = Counter(names).most_common(1)[0]
        raise ValueError(f"{count} nodes are named {name!r}. Give each node its own name.")


def number_by_size(groups: Tensor, present: Tensor | None = None) -> Tensor:
    """Renumber each row of `groups` from 0 by falling size; of equal groups, the first seen leads.

    Only nodes that are `present` count.
    """
    graphs, n = groups.shape
    if not n:
        return groups
    counted = torch.ones_like(groups) if present is None else present.long()
    sizes = groups.new_zeros(graphs, int(groups.max()) + 1).scatter_add_(1, groups, counted)
    nodes = torch.arange(n, device=groups.device).expand_as(groups)
    first = torch.full_like(sizes, n).scatter_reduce_(1, groups, nodes, "amin")
    return (first - sizes * (n + 1)).argsort(1).argsort(1).gather(1, groups)
