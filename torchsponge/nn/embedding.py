"""The differentiable SPONGE layer."""

import math
from typing import Any, Self, Unpack

import torch
from torch import Tensor, nn

from torchsponge.graph import check_direction, to_tensor
from torchsponge.linalg import SolverOptions, require_memory
from torchsponge.nn.inputs import LayerInput, layer_input
from torchsponge.nn.memo import memory_of, new_key
from torchsponge.nn.steady import aligned_rows, checked_frame, checked_ids, steady_rows
from torchsponge.nn.tracing import Graph, ids_in_data, row_for_each_node, run_task
from torchsponge.nn.turning import Watch
from torchsponge.nn.warm_start import KeepsBasis
from torchsponge.option_types import (
    EmbeddingOptions,
    GradientMethod,
    Solver,
    Symmetrize,
    TransformOptions,
)
from torchsponge.spectral import (
    COLUMNS_PER_VECTOR,
    EXTRA_VECTORS,
    Grouping,
    SpectralOptions,
    Taus,
    embed,
    sponge_method,
)
from torchsponge.support.checks import one_of, plain, whole_number
from torchsponge.support.docstrings import changed_options, documented

# τ stays within exp(±this), however far an optimizer pushes it.
_LOG_TAU_LIMIT = math.log(1e6)
_STAGE_OPTIONS = ("method", "regularization", "normalize_rows", "clip", "balance", "gap_weighting")
_SOLVER_OPTIONS = ("solver", "tol", "max_iter", "seed")

CLUSTERING_STAGES: TransformOptions = {
    "symmetric": False,
    "clip": True,
    "balance": True,
    "gap_weighting": True,
}


def spectral_options(options: dict[str, Any], taus: Taus, steady: bool = False) -> SpectralOptions:
    """Checked again at each use, since they are plain attributes that a user may change."""
    tau_pos, tau_neg = (tau.item() if isinstance(tau, Tensor) else tau for tau in taus)
    solving = SolverOptions(**{name: options[name] for name in _SOLVER_OPTIONS})
    stages = {name: options[name] for name in _STAGE_OPTIONS}
    return SpectralOptions(
        tau_pos=tau_pos, tau_neg=tau_neg, solving=solving, steady=steady, **stages
    )


def embed_nodes(
    graph: Graph,
    dim: int,
    options: dict[str, Any],
    taus: Taus,
    warm_start: bool,
    previous: Tensor | None,
    key: Tensor | None = None,
    steady: bool = False,
    node_ids: Tensor | None = None,
    align_to: Tensor | None = None,
    watch: Watch = None,
    is_training: bool = False,
    basis_is_trained: bool = True,
) -> Tensor:
    """The layer's task. With `warm_start`, the new basis follows the rows in further columns.

    A directed graph is solved with two nodes for each of its own, whose rows are then joined.
    """
    given, memory = layer_input(**graph), memory_of(key)
    solved, roles = (given.with_roles_split(), 2) if graph.get("directed") else (given, 1)
    spectral = spectral_options(options, taus, steady)
    _require_room(solved, dim, steady)
    frame = None if align_to is None else checked_frame(align_to, given)
    ids = checked_ids(node_ids, given) if steady and frame is None else None
    is_plain = frame is None and ids is None
    start = None
    if previous is not None and previous.shape == (given.num_nodes, roles * dim):
        start = previous.to(given.weight.device).reshape(-1, dim)

    def solve(grouping: Grouping, weight: Tensor, _: object) -> tuple[Tensor, ...]:
        rows, basis, memory.gap = embed(
            grouping, weight, dim, spectral, taus=taus, previous=start, warm=warm_start
        )
        memory.watch(solved, rows, grouping, watch if is_plain else None, is_training)
        return (rows,) if basis is None else (rows, basis.reshape(-1, roles * dim))

    (rows, *basis), grouping = memory.recall_or_solve(
        solved, (dim, warm_start, roles), spectral, taus, solve
    )
    if frame is not None:
        rows = aligned_rows(rows, grouping, frame, roles)
    elif ids is not None:
        memory.watch_names(given.names if node_ids is None else None)
        rows = steady_rows(rows, grouping, ids, roles)
    else:
        rows = rows.reshape(-1, roles * dim)
    if is_plain and warm_start:
        for loss in memory.warm.losses(previous, given.num_nodes, basis_is_trained, is_training):
            memory.warn_once(loss)
        memory.warm.record(basis[0], is_training)
    return given.shaped(torch.cat([rows, *basis], 1) if basis else rows)


def _require_room(given: LayerInput, dim: int, steady: bool) -> None:
    entries = given.num_nodes * dim * (COLUMNS_PER_VECTOR if steady else 1)
    what = f"An embedding of {given.num_nodes:,} nodes with dim={dim:,}"
    remedy = "Lower dim, or the k of for_clusters."
    require_memory(entries * given.weight.element_size(), given.weight.device, what, remedy)


def width_for_clusters(k: int) -> int:
    return whole_number("k", k, least=1) + EXTRA_VECTORS


@documented()
class SPONGEEmbedding(KeepsBasis):
    """Embed a signed graph's nodes by the `dim` smallest solutions of P v = λ Q v.

    The result is differentiable in the edge weights and in τ. Each graph of a batch is solved on
    its own, and padded with zero columns if it has fewer than `dim` nodes with edges.
    `for_clusters(k)` sets the options that give the embedding which `SPONGE(k)` clusters.

    Eigenvectors turn when the graph changes. If a later layer reads single columns, and the graph
    may ever change, set `steady=True` or pass `align_to`.

    Args:
        dim: The number of eigenvectors. For k clusters, take k - 1, or k + 5 with `gap_weighting`.
        steady: Give 8 `dim` columns that keep their meaning when the graph changes. They depend
            only on the graph and on who the nodes are. The rows' inner products stay the same.
        directed: Use the edges' directions, from `edge_index[0]` to `edge_index[1]` or from row to
            column. The result is twice as wide: each node's row as a source, and then as a target.
        learn_tau: Make τ⁺ and τ⁻ parameters. They are stored as logarithms, so they stay positive.
        warm_start: Start from the last training step's vectors, and keep to their signs and basis.
            With `steady` it only saves time.
        symmetric: True for SPONGE_sym, and False for plain SPONGE.
        method: In place of `symmetric`: `"sponge"`, `"sponge_sym"`, `"adjacency"`, `"laplacian"`,
            `"laplacian_sym"`, `"laplacian_rw"`, `"brc"`, `"bnc"` or `"bethe_hessian"`.
        tau_pos: τ⁺, above 0; with `learn_tau`, its first value.
        tau_neg: τ⁻, likewise.
        regularization: The multiple of each sign's mean degree that is added to every degree.
        normalize_rows: Give each node's vector the length 1.
        solver: `"lobpcg"`, `"dense"`, or `"auto"`, which is dense for small graphs.
        tol: The relative residual to reach; by default 1e-4, or 1e-9 for float64 weights.
        max_iter: The most steps of the forward solve; by default 500.
        seed: Seeds the solver's start. Global random state is untouched.
        symmetrize: A pair's weight is the `"mean"` or the `"sum"` of its two directions.
        clip: Cut outlying weights down first, so that a few can't drown the rest.
        balance: Scale the negative weights down first, until they add up to no more than the
            positive ones.
        gap_weighting: Weigh each eigenvector by how far it stands out. One that doesn't becomes a
            column of zeros.

    See Also:
        SPONGEFeatures: The embedding, joined to node features.
        SPONGEPairFeatures: Features that carry over between graphs.

    References:
        Cucuringu, Davies, Glielmo and Tyagi, AISTATS 2019. https://arxiv.org/abs/1904.08575

    Examples:
        >>> edge_index = torch.tensor([[0, 0, 1], [1, 2, 2]])
        >>> SPONGEEmbedding(1)(edge_index, torch.tensor([1.0, -1.0, -1.0])).abs().flatten()
        tensor([1., 1., 1.])
    """

    # For a layer that was pickled before these options existed.
    symmetrize: Symmetrize = "mean"
    clip = balance = gap_weighting = steady = directed = False
    _watch: Watch = None  # The block sets it.
    _half_dtype: torch.dtype | None = None

    def __init__(
        self,
        dim: int,
        *,
        steady: bool = False,
        directed: bool = False,
        learn_tau: bool = False,
        warm_start: bool = False,
        symmetric: bool = True,
        method: GradientMethod | None = None,
        tau_pos: float = 1.0,
        tau_neg: float = 1.0,
        regularization: float = 1.0,
        normalize_rows: bool = True,
        solver: Solver = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
        seed: int = 0,
        symmetrize: Symmetrize = "mean",
        clip: bool = False,
        balance: bool = False,
        gap_weighting: bool = False,
    ) -> None:
        chosen = sponge_method(symmetric) if method is None else method
        super().__init__()
        self.method, self.regularization = chosen, regularization
        self.solver, self.tol, self.max_iter, self.seed = solver, tol, max_iter, seed
        self.clip, self.balance, self.gap_weighting = clip, balance, gap_weighting
        one_of("steady", steady, (True, False))
        self.normalize_rows, self.steady = normalize_rows, steady
        spectral_options(self._options(), (tau_pos, tau_neg)).require_gradient()
        self.dim, self.warm_start = whole_number("dim", dim, least=1), warm_start
        check_direction(directed, symmetrize)
        self.symmetrize, self.directed = symmetrize, directed
        self._first_taus = float(tau_pos), float(tau_neg)
        self.log_tau: nn.Parameter | None = None
        if learn_tau:
            if chosen not in ("sponge", "sponge_sym"):
                raise ValueError(f"method={method!r} has no tau to learn. Leave learn_tau out.")
            if max(abs(math.log(tau)) for tau in self._first_taus) > _LOG_TAU_LIMIT:
                raise ValueError(
                    "A learned tau stays between 1e-6 and 1e6. Start it in that range."
                )
            self.log_tau = nn.Parameter(torch.empty(2))
        self.reset_parameters()

    @classmethod
    def for_clusters(cls, k: int, **options: Unpack[EmbeddingOptions]) -> Self:
        """The layer whose embedding, of k + 5 eigenvectors, is the one that `SPONGE(k)` clusters.

        Args:
            k: The number of clusters.
            **options: Those of the class, which take precedence.

        Examples:
            >>> SPONGEEmbedding.for_clusters(3)
            SPONGEEmbedding(dim=8, symmetric=False, clip=True, balance=True, gap_weighting=True)
        """
        merged: EmbeddingOptions = {**CLUSTERING_STAGES, **options}
        return cls(width_for_clusters(k), **merged)

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, plain(value))

    def _options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in (*_STAGE_OPTIONS, *_SOLVER_OPTIONS)}

    def reset_parameters(self) -> None:
        """Put τ back to its first values, and forget earlier graphs and vectors."""
        if self.log_tau is not None:
            with torch.no_grad():
                self.log_tau.copy_(self.log_tau.new_tensor([math.log(t) for t in self._first_taus]))
        self._key = new_key()
        self._set_basis(None, is_trained=False)

    @property
    def out_channels(self) -> int:
        """The width of the result, unless `align_to` is passed."""
        return self._plain_width * (COLUMNS_PER_VECTOR if self.steady else 1)

    @property
    def _plain_width(self) -> int:
        return self.dim * (2 if self.directed else 1)

    @property
    def tau_pos(self) -> Tensor | float:
        """τ⁺; a tensor if it is learned."""
        return self._tau(0)

    @property
    def tau_neg(self) -> Tensor | float:
        """τ⁻; a tensor if it is learned."""
        return self._tau(1)

    def _tau(self, which: int) -> Tensor | float:
        if self.log_tau is None:
            return self._first_taus[which]
        return self.log_tau[which].double().clamp(-_LOG_TAU_LIMIT, _LOG_TAU_LIMIT).exp()

    @property
    def gap(self) -> float | None:
        """How far eigenvalue `dim` + 1 lay above eigenvalue `dim` in the last call, if any.

        It is a share of the spectrum's spread, and for a batch the least of its graphs'. Without
        `gap_weighting`, the gradient grows as its inverse.
        """
        return memory_of(self._key).gap

    @documented()
    def forward(
        self,
        edge_index: Any = None,
        edge_weight: Tensor | None = None,
        num_nodes: int | None = None,
        batch: Tensor | None = None,
        *,
        pos_edge_index: Tensor | None = None,
        neg_edge_index: Tensor | None = None,
        mask: Tensor | None = None,
        node_ids: Tensor | None = None,
        align_to: Tensor | None = None,
    ) -> Tensor:
        """Return the embedding [n, out_channels], or with a `mask` [graphs, n, out_channels].

        Args:
            edge_index: [2, E]. Without `edge_weight`, any graph that `as_graph` takes.
            edge_weight: [E], signed.
            num_nodes: n, if the last nodes may have no edges. `node_ids` or `align_to` tell it too.
            batch: [n], each node's graph.
            pos_edge_index: [2, E⁺], in place of `edge_index`. Then `edge_weight` may hold the
                magnitudes [E⁺ + E⁻], the positive edges' first.
            neg_edge_index: [2, E⁻], to go with it.
            mask: [graphs, n], for a dense batch [graphs, n, n]. It is false for padding, which may
                hold anything, and gets zeros.
            node_ids: [n], for `steady`: a whole number that stays with each node from graph to
                graph. By default it is the node's position in its own graph, or a PyG `Data`'s
                `node_ids` or `n_id`.
            align_to: [n, m], your own frame, such as stored rows or node features. The result is
                [n, m]: the rotation of the embedding that lies nearest to it.
        """
        if node_ids is not None and (align_to is not None or not self.steady):
            raise ValueError(
                "node_ids is used only by a layer with steady=True, and without align_to. Build "
                "the layer so, or leave node_ids out."
            )
        if node_ids is None and align_to is None and self.steady:
            node_ids = ids_in_data(edge_index)
        node_ids = None if node_ids is None else to_tensor(node_ids, "node_ids")
        align_to = None if align_to is None else to_tensor(align_to, "align_to")
        per_node = node_ids if align_to is None else align_to
        is_bare_list = edge_index is None or edge_weight is not None
        if is_bare_list and num_nodes is None and batch is None and per_node is not None:
            # Dropping edges can strip the last nodes of theirs, and they are still nodes.
            num_nodes = per_node.shape[0] if per_node.ndim else None
        graph = {
            "adj": edge_index,
            "edge_weight": edge_weight,
            "num_nodes": num_nodes,
            "batch": batch,
            "pos_edge_index": pos_edge_index,
            "neg_edge_index": neg_edge_index,
            "mask": mask,
            "symmetrize": self.symmetrize,
            "directed": self.directed,
        }
        width = align_to.shape[-1] if align_to is not None and align_to.ndim else self.out_channels
        is_training = self.training and torch.is_grad_enabled()
        columns = run_task(
            "embedding",
            row_for_each_node(width + self._plain_width if self.warm_start else width),
            graph,
            self._key,
            dim=self.dim,
            options=self._options(),
            taus=(self.tau_pos, self.tau_neg),
            warm_start=self.warm_start,
            previous=self._previous_basis(),
            steady=self.steady,
            node_ids=node_ids,
            align_to=align_to,
            watch=self._watch,
            is_training=is_training,
            basis_is_trained=self._basis_is_trained,
        )
        if self.warm_start:
            self._keep_basis(columns[..., width:].flatten(0, -2).clone(), is_training)
            columns = columns[..., :width].clone()
        return columns if self._half_dtype is None else columns.to(self._half_dtype)

    def _apply(self, fn: Any, recurse: bool = True) -> Self:
        """The solve needs full precision, but a layer that is cast to half gives half, as any."""
        dtype = fn(torch.empty(0, dtype=self._half_dtype or torch.float32, device="cpu")).dtype
        self._half_dtype = dtype if dtype in (torch.float16, torch.bfloat16) else None
        return super()._apply(fn, recurse)

    def _load_from_state_dict(self, *args: Any, **kwargs: Any) -> None:
        self._key = new_key()
        super()._load_from_state_dict(*args, **kwargs)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in super().__getstate__().items() if key != "_key"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({**state, "_key": new_key()})

    def extra_repr(self) -> str:
        is_sponge = self.method in ("sponge", "sponge_sym")
        return changed_options(
            self,
            SPONGEEmbedding,
            learn_tau=self.log_tau is not None,
            symmetric=self.method != "sponge",
            method=None if is_sponge else self.method,
            tau_pos=self._first_taus[0],
            tau_neg=self._first_taus[1],
        )
