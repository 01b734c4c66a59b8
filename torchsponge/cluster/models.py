"""The clustering models: thin holders of options over the one pipeline."""

from typing import Any, Literal, Self

import torch
from torch import Tensor

from torchsponge.checks import one_of, whole_number
from torchsponge.cluster.known.groups import KnownGroups, known_groups
from torchsponge.cluster.options import REFINEMENTS, ClusterOptions
from torchsponge.cluster.pipeline import (
    analyze_graph,
    k_for_width,
    label_graphs,
    prepare_single,
    require_single,
)
from torchsponge.cluster.prepared import PreparedGraphs
from torchsponge.cluster.result import Clustering
from torchsponge.graph.convert import as_graph, borrow_graph
from torchsponge.graph.signed_graph import SignedGraph
from torchsponge.graph.tensors import to_tensor
from torchsponge.linalg.spectrum import Spectrum
from torchsponge.spectral.grouping import group_graph
from torchsponge.spectral.methods import METHODS
from torchsponge.spectral.module import SpectralModule
from torchsponge.spectral.options import sponge_method
from torchsponge.spectral.pipeline import as_spectrum, embed, solve_matrix
from torchsponge.uncompiled import uncompiled

_PUBLISHED: dict[str, Any] = {"regularization": 0.0, "normalize_rows": False, "refine": None}
# What method="auto" stands for where the result must not depend on the kind of graph.
_FIXED_METHOD = "sponge_sym"


class SignedSpectral(SpectralModule):
    """Spectral clustering of a signed graph, by any of eleven methods.

    Args:
        k: The number of clusters, or `"auto"`.
        method: `"auto"` picks the SPONGE embedding that suits the graph, for `cluster` and
            `analyze`. It means `"sponge_sym"` elsewhere, and if `dim` or `normalize_rows` is set.
            The others are `"sponge"`, `"adjacency"`, `"laplacian"`, `"laplacian_sym"`,
            `"laplacian_rw"`, `"brc"`, `"bnc"` and `"bethe_hessian"`; and, without a gradient,
            `"geometric_mean"` and `"sdp"`.
        tau_pos, tau_neg: SPONGE's τ⁺ and τ⁻, both positive. Other methods ignore them.
        dim: The number of eigenvectors. By default k - 1. Clustering takes k on a mostly positive
            graph, where one of them is nearly constant, and `"auto"` may take more.
        regularization: This times each sign's mean degree is added to every degree.
        normalize_rows: Scale each row of the embedding to length 1.
        refine: What improves the spectral labels. `"modularity"` finds communities, and
            `"violations"` the fewest conflicts; both give at most k clusters. `"likelihood"` fits
            a block model, `"auto"` does so where one fits, `"mbo"` diffuses the labels, and None
            does nothing.
        solver: `"auto"`, `"lobpcg"` or `"dense"`.
        tol: The relative residual to reach. By default 1e-4; 1e-3 for the labels of a graph
            with over 250,000 edges, and 1e-9 for the spectrum or embedding of a float64 graph.
        max_iter: The most solver steps; 500 by default.
        seed: Seeds the solver's start and the local search. Global random state is untouched.
        max_k: The largest k that `"auto"` may choose, or None for no limit.
        bystanders: Find k opposed camps, and label every other node -1.

    >>> SignedSpectral(2, method="bnc").cluster([[0, 1, -1], [1, 0, -1], [-1, -1, 0]])
    tensor([0, 0, 1])
    """

    bystanders = False  # for a model that was pickled by version 0.1

    def __init__(
        self,
        k: int | Literal["auto"],
        *,
        method: str = "auto",
        tau_pos: float = 1.0,
        tau_neg: float = 1.0,
        dim: int | None = None,
        regularization: float = 1.0,
        normalize_rows: bool = True,
        refine: str | None = "auto",
        solver: str = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
        seed: int = 0,
        max_k: int | None = 20,
        bystanders: bool = False,
    ) -> None:
        super().__init__(method, regularization, normalize_rows, solver, tol, max_iter, seed)
        self.k, self.max_k, self.dim, self.refine = k, max_k, dim, refine
        self.tau_pos, self.tau_neg, self.bystanders = tau_pos, tau_neg, bystanders
        self._checked_options()

    @classmethod
    def paper(cls, k: int | Literal["auto"], **options: Any) -> Self:
        """The published algorithm: no regularization, row scaling or refinement."""
        model = cls(k, **{**_PUBLISHED, **options})
        model.method = _FIXED_METHOD if model.method == "auto" else model.method
        return model

    def _checked_options(self) -> ClusterOptions:
        if isinstance(self.k, str) and self.k != "auto":
            raise ValueError(f"k must be a whole number or 'auto', not {self.k!r}.")
        one_of("refine", self.refine, REFINEMENTS)
        one_of("method", self.method, ("auto", *METHODS))
        one_of("bystanders", self.bystanders, (True, False))
        is_auto = self.method == "auto"
        return ClusterOptions(
            self.k if self.k == "auto" else whole_number("k", self.k, least=1),
            None if self.max_k is None else whole_number("max_k", self.max_k, least=1),
            None if self.dim is None else whole_number("dim", self.dim, least=1),
            self.refine,
            self._options(self.tau_pos, self.tau_neg, _FIXED_METHOD if is_auto else None),
            is_auto,
            bool(self.bystanders),
        )

    @uncompiled
    @torch.no_grad()
    def cluster(self, adj: Any, *, known: Any = None) -> Tensor:
        """Labels, int64 [n] in 0..k-1 by falling size. Each graph of a batch is cut on its own.

        `known` gives the groups of some nodes: [n] with -1 where unknown, or a dict or Series by
        node name. Those nodes keep their groups, and the labels are the user's own numbers. Groups
        given as names are numbered in sorted order.
        """
        graph = borrow_graph(adj)
        return label_graphs(graph, self._checked_options(), self._known(known, graph))

    @uncompiled
    @torch.no_grad()
    def analyze(self, adj: Any, *, start: Tensor | None = None, known: Any = None) -> Clustering:
        """The labels with their evidence.

        `start` [n, any] may hold the eigenvectors of a similar graph, which saves solver steps.
        `known` is as for `cluster`.
        """
        graph = borrow_graph(adj)
        if start is not None:
            start = to_tensor(start, "start").to(graph.device)
            if start.ndim != 2 or len(start) != graph.num_nodes:
                raise ValueError(
                    f"start must have a row for each of the {graph.num_nodes} nodes, "
                    f"but has shape {list(start.shape)}."
                )
        return analyze_graph(graph, self._checked_options(), start, self._known(known, graph))

    def _known(self, known: Any, graph: SignedGraph) -> KnownGroups | None:
        if known is not None and self.bystanders:
            raise ValueError(
                "Known groups can't be combined with bystanders=True. Drop that, and give some "
                "bystanders a group of their own among the known ones."
            )
        return None if known is None else known_groups(known, graph)

    @uncompiled
    def spectrum(self, adj: Any, count: int | None = None) -> Spectrum:
        """The `count` smallest eigenpairs, differentiable; by default as many as k-means takes."""
        options = self._checked_options()
        grouping, prepared = prepare_single(as_graph(adj), options)
        if count is None:
            pairs, used = prepared.solve_narrow(k_for_width(prepared), options.spectral)
            return as_spectrum(grouping, pairs, int(used))
        count = prepared.at_most_nodes("count", whole_number("count", count, least=1))
        return as_spectrum(grouping, solve_matrix(prepared.matrix, count, options.spectral), count)

    @uncompiled
    def forward(self, adj: Any) -> Tensor:
        """The differentiable embedding [n, dim] of a graph or a batch; dim is k - 1 by default."""
        graph, options = as_graph(adj), self._checked_options()
        own = options.spectral.own_solver
        grouping, weight = group_graph(graph, options.spectral.solving, may_stack=not own)
        if options.dim is None and (graph.num_graphs == 1 or self.k == "auto"):
            require_single(graph, grouping)
            k = k_for_width(PreparedGraphs(grouping.matrices(weight.detach())[0], options))
        else:
            k = options.dim + 1 if options.dim else int(self.k)
        width = own.width(k) if own and not options.dim else max(k - 1, 1)
        return embed(grouping, weight, width, options.spectral)[0]

    def extra_repr(self) -> str:
        shown = ("k", "method", "tau_pos", "tau_neg", "regularization", "normalize_rows", "refine")
        return ", ".join(f"{name}={getattr(self, name)!r}" for name in shown)


class SPONGE(SignedSpectral):
    """SPONGE: the smallest solutions of (L⁺ + τ⁻D⁻) v = λ (L⁻ + τ⁺D⁺) v, clustered.

    `symmetric=False` solves that, and `True` solves (L⁺_sym + τ⁻I) v = λ (L⁻_sym + τ⁺I) v; both
    then run k-means. `"auto"` is `SignedSpectral`'s `method="auto"`, whose other options these are.

    >>> SPONGE(2).cluster([[0, 1, -1], [1, 0, -1], [-1, -1, 0]])
    tensor([0, 0, 1])
    """

    def __init__(
        self,
        k: int | Literal["auto"],
        *,
        symmetric: bool | Literal["auto"] = "auto",
        tau_pos: float = 1.0,
        tau_neg: float = 1.0,
        dim: int | None = None,
        regularization: float = 1.0,
        normalize_rows: bool = True,
        refine: str | None = "auto",
        solver: str = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
        seed: int = 0,
        max_k: int | None = 20,
        bystanders: bool = False,
    ) -> None:
        super().__init__(
            k,
            method="auto" if symmetric == "auto" else sponge_method(symmetric),
            tau_pos=tau_pos,
            tau_neg=tau_neg,
            dim=dim,
            regularization=regularization,
            normalize_rows=normalize_rows,
            refine=refine,
            solver=solver,
            tol=tol,
            max_iter=max_iter,
            seed=seed,
            max_k=max_k,
            bystanders=bystanders,
        )

    @property
    def symmetric(self) -> bool:
        """Whether `model(adj)` and `spectrum` use the symmetric form."""
        return self.method in ("auto", "sponge_sym")

    @classmethod
    def paper(cls, k: int | Literal["auto"], *, symmetric: bool = False, **options: Any) -> Self:
        """The published algorithm: no regularization, row scaling or refinement."""
        return super().paper(k, symmetric=symmetric, **options)
