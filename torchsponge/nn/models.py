"""The clustering models: SPONGE (Cucuringu et al. 2019) and its relatives."""

import inspect
from contextlib import nullcontext
from typing import Any, Self, Unpack

import torch
from torch import Tensor, nn

from torchsponge._compat.options import LaterOptions
from torchsponge.cluster import (
    FIXED_METHOD,
    Recipe,
    analyze_directed,
    analyze_graph,
    checked_rounds,
    label_directed,
    label_graphs,
    stability_of,
)
from torchsponge.graph import as_graph, to_tensor, weights_of
from torchsponge.linalg import Spectrum, uncompiled
from torchsponge.nn.differentiable import fixed_options, k_for_width, width_of_method
from torchsponge.nn.reading import graph_for, knowledge_of
from torchsponge.nn.tracing import as_variable, row_for_each_node, run_task
from torchsponge.option_types import (
    Assignment,
    Auto,
    Init,
    Method,
    MethodOptions,
    ModelOptions,
    Refine,
    Solver,
)
from torchsponge.results import Clustering, Stability
from torchsponge.spectral import (
    Weights,
    as_spectrum,
    fewest_vectors,
    single_matrix,
    solve_matrix,
    sponge_method,
    vectors_used,
)
from torchsponge.support.checks import plain, whole_number
from torchsponge.support.docstrings import changed_options, documented

_PUBLISHED: ModelOptions = {"regularization": 0.0, "normalize_rows": False, "refine": None}


class SignedSpectral(LaterOptions, nn.Module):
    """Spectral clustering of a signed graph, by any of eleven methods.

    The options other than `method` are those of `SPONGE`.

    Args:
        method: `"sponge"`, `"sponge_sym"`, `"adjacency"`, `"laplacian"`, `"laplacian_sym"`,
            `"laplacian_rw"`, `"brc"`, `"bnc"` or `"bethe_hessian"`; or, without a gradient,
            `"geometric_mean"` or `"sdp"`. The default, `"auto"`, is `SPONGE`'s default route.
            Only the two forms of SPONGE use τ.

    Examples:
        >>> SignedSpectral(2, method="bnc").cluster([[0, 1, -1], [1, 0, -1], [-1, -1, 0]])
        tensor([0, 0, 1])
    """

    def __init__(
        self,
        k: int | Auto,
        *,
        method: Method = "auto",
        tau_pos: float = 1.0,
        tau_neg: float = 1.0,
        dim: int | None = None,
        regularization: float = 1.0,
        normalize_rows: bool = True,
        refine: Refine = "auto",
        solver: Solver = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
        seed: int = 0,
        max_k: int | None = 20,
        bystanders: bool = False,
        unassigned: bool = False,
        resolution: float = 1.0,
        clip: bool | Auto = "auto",
        balance: bool | Auto = "auto",
        gap_weighting: bool | Auto = "auto",
        assign_labels: Assignment = "auto",
        init: Init = "auto",
        min_k: int = 1,
        min_size: int = 1,
        directed: bool = False,
    ) -> None:
        super().__init__()
        self.method: str = method
        self.regularization, self.normalize_rows = regularization, normalize_rows
        self.solver, self.tol, self.max_iter, self.seed = solver, tol, max_iter, seed
        self.k, self.max_k, self.dim, self.refine = k, max_k, dim, refine
        self.tau_pos, self.tau_neg, self.bystanders = tau_pos, tau_neg, bystanders
        self.clip, self.balance, self.gap_weighting = clip, balance, gap_weighting
        self.assign_labels, self.unassigned, self.resolution = assign_labels, unassigned, resolution
        self.init, self.min_k, self.min_size = init, min_k, min_size
        self.directed = directed
        Recipe.of(self)  # It checks the options.

    @classmethod
    def paper(cls, k: int | Auto, **options: Unpack[MethodOptions]) -> Self:
        """The published algorithm: no regularization, row scaling or refinement.

        Args:
            k: The number of clusters, or `"auto"`.
            **options: Those of the class, which take precedence. By default `method="sponge_sym"`.

        Examples:
            >>> SignedSpectral.paper(2, method="bnc")
            SignedSpectral(k=2, method='bnc', regularization=0.0, normalize_rows=False, refine=None)
        """
        merged: MethodOptions = {**_PUBLISHED, **options}
        model = cls(k, **merged)
        model.method = FIXED_METHOD if model.method == "auto" else model.method
        return model

    @documented()
    @uncompiled
    @torch.no_grad()
    def cluster(
        self,
        adj: Any,
        *,
        known: Any = None,
        must_link: Any = None,
        cannot_link: Any = None,
        sources: Any = None,
    ) -> Tensor:
        """Label each node with its cluster. Each graph of a batch is cut on its own.

        Args:
            adj: A signed graph of n nodes, in any form that `as_graph` takes.
            known: The groups of some nodes: [n] with -1 where unknown, or a dict or Series by node
                name. Those nodes keep their groups, and the labels are your own numbers. Groups
                given as names are numbered in sorted order.
            must_link: [m, 2], pairs of nodes that must share a cluster: by name where the nodes
                have names, and else by number.
            cannot_link: [m, 2], pairs that must not.
            sources: Each node's source: [n], or a dict or Series by node name. A cluster gets at
                most one node of each. -1 or None is no source.

        Returns:
            int64 [n], from 0 to k - 1 by falling size, on the device of `adj`.

        Examples:
            >>> SPONGE(2).cluster([[0, 1, -1], [1, 0, -1], [-1, -1, 0]], known=[7, -1, 3])
            tensor([7, 7, 3])
        """
        recipe = Recipe.of(self)
        graph = graph_for(adj, recipe)
        groups, constraints = knowledge_of(graph, recipe, known, must_link, cannot_link, sources)
        if recipe.directed:
            return label_directed(graph, recipe)
        # That mode makes each operation cheaper. Subclasses of tensors may not work in it, and
        # autograd would refuse the labels that it made.
        is_plain = type(weights_of(graph)) is Tensor
        with torch.inference_mode() if is_plain else nullcontext():
            labels, _ = label_graphs(graph, recipe, groups, constraints)
        return labels.clone()

    @documented(cluster)
    @uncompiled
    @torch.no_grad()
    def analyze(
        self,
        adj: Any,
        *,
        start: Tensor | None = None,
        known: Any = None,
        must_link: Any = None,
        cannot_link: Any = None,
        sources: Any = None,
    ) -> Clustering:
        """The labels of `cluster` with their evidence, as a `Clustering`.

        Args:
            start: [n, any], the eigenvectors of a similar graph, which save solver steps.

        Examples:
            >>> SPONGE(2).analyze([[0, 1, -1], [1, 0, -1], [-1, -1, 0]]).quality.violated_edges
            0
        """
        recipe, links = Recipe.of(self), (must_link, cannot_link, sources)
        graph = graph_for(adj, recipe, notes_direction=True)
        if start is not None:
            recipe.refuse_directed("start")
            start = to_tensor(start, "start").to(graph.device)
            if start.ndim != 2 or len(start) != graph.num_nodes:
                raise ValueError(
                    f"start must have a row for each of the {graph.num_nodes} nodes, "
                    f"but has shape {list(start.shape)}."
                )
        groups, constraints = knowledge_of(graph, recipe, known, *links)
        if recipe.directed:
            return analyze_directed(graph, self._options())
        return analyze_graph(graph, self._options(), start, groups, constraints)

    @documented(cluster)
    @uncompiled
    @torch.no_grad()
    def stability(
        self,
        adj: Any,
        rounds: int = 20,
        *,
        known: Any = None,
        must_link: Any = None,
        cannot_link: Any = None,
        sources: Any = None,
    ) -> Stability:
        """How well each cluster and node comes back when random parts of the graph are clustered.

        Args:
            rounds: How many parts. Each has two thirds of the nodes, and the whole graph's k.

        Returns:
            Mean Jaccard overlaps from 0 to 1, as `clusters` [k] and `nodes` [n], with the `labels`
            [n] that `cluster` gives. Doubt a cluster below 0.75.

        Examples:
            >>> from torchsponge import ssbm
            >>> SPONGE(2).stability(ssbm(60, 2, 0.5, 0.0), rounds=4).clusters
            tensor([1., 1.])
        """
        recipe = Recipe.of(self)
        recipe.refuse_directed("The test of stability")
        graph, rounds = as_graph(adj), checked_rounds(rounds)
        groups, constraints = knowledge_of(graph, recipe, known, must_link, cannot_link, sources)
        result = analyze_graph(graph, self._options(), None, groups, constraints)
        return stability_of(graph, result, groups, constraints, rounds)

    @documented(cluster)
    @uncompiled
    def spectrum(self, adj: Any, count: int | None = None) -> Spectrum:
        """The smallest eigenvalues with their vectors, as a `Spectrum`. Both are differentiable.

        Args:
            count: How many; by default as many as k-means would take.

        Examples:
            >>> SPONGE(2).spectrum([[0, 1, -1], [1, 0, -1], [-1, -1, 0]], count=2).vectors.shape
            torch.Size([3, 2])
        """
        options = fixed_options(self)
        grouping, matrix = single_matrix(as_graph(adj), options.solving)
        weights = Weights.prepare(matrix.detach())
        if count is not None:
            count = weights.at_most_nodes("count", whole_number("count", count, least=1))
            return as_spectrum(grouping, solve_matrix(matrix, count, options), count)
        k = k_for_width(weights, self, options)
        pairs = solve_matrix(matrix, int(fewest_vectors(weights, options, k, self.dim)), options)
        return as_spectrum(grouping, pairs, int(vectors_used(pairs, weights, options, k, self.dim)))

    @documented(cluster)
    def memberships(
        self, adj: Any, temperature: float = 1.0, *, mask: Tensor | None = None
    ) -> Tensor:
        """Each node's share in each cluster [n, k], differentiable in the weights.

        Rows sum to 1, and the largest entry is the label that `cluster` gives. The shares follow
        the distances to the clusters' centres in the embedding, or after a search or a contraction
        the net weights to the clusters.

        Args:
            temperature: Above 1 the shares are more even, and towards 0 they become one-hot.
            mask: [graphs, n], for a dense batch [graphs, n, n]. The result is then [graphs, n, k],
                with zeros where the mask is false.

        Examples:
            >>> SPONGE(2).memberships([[0, 1, -1], [1, 0, -1], [-1, -1, 0]]).round()
            tensor([[1., 0.],
                    [1., 0.],
                    [0., 1.]])
        """
        output = row_for_each_node(None if self.k == "auto" else self.k)
        graph, options = {"adj": adj, "mask": mask}, self._options()
        return run_task(
            "memberships", output, graph, options=options, temperature=as_variable(temperature)
        )

    @documented(cluster)
    def forward(self, adj: Any, *, mask: Tensor | None = None) -> Tensor:
        """The differentiable embedding [n, dim] of a graph or a batch; dim is k - 1 by default.

        Under `k="auto"` that k comes from a fixed count, so that a trained model keeps its shapes.
        It can differ from the k of `analyze`.

        Args:
            mask: [graphs, n], for a dense batch [graphs, n, n]. The result is then
                [graphs, n, dim], with zeros where the mask is false.

        Examples:
            >>> SPONGE(2)([[0, 1, -1], [1, 0, -1], [-1, -1, 0]]).shape
            torch.Size([3, 1])
        """
        width = self.dim or (None if self.k == "auto" else width_of_method(self.method, self.k))
        graph = {"adj": adj, "mask": mask}
        return run_task("model_embedding", row_for_each_node(width), graph, options=self._options())

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, plain(value))

    def _options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _OPTIONS}

    def extra_repr(self) -> str:
        return changed_options(self, SignedSpectral)


_OPTIONS = tuple(inspect.signature(SignedSpectral).parameters)


@documented()
class SPONGE(SignedSpectral):
    """Find k clusters with positive edges inside them and negative edges between them.

    SPONGE gives each node a point, from the smallest solutions of
    (L⁺ + τ⁻D⁻) v = λ (L⁻ + τ⁺D⁺) v, and groups the points. The *default route* adds the steps
    `clip`, `balance`, `gap_weighting` and `assign_labels="ward"`. It is taken unless you shape the
    embedding yourself, with `symmetric`, `dim` or `normalize_rows=False`.

    Args:
        k: The number of clusters, or `"auto"` to let the graph decide.
        symmetric: False solves the problem above, and True its symmetric form,
            (L⁺_sym + τ⁻I) v = λ (L⁻_sym + τ⁺I) v. The default, `"auto"`, is False on the default
            route, and True elsewhere and for `model(adj)`.
        tau_pos: τ⁺, above 0. Both τ keep clusters from becoming tiny, and seldom need a change.
        tau_neg: τ⁻, above 0.
        dim: The number of eigenvectors. By default k - 1. Clustering takes k on a mostly positive
            graph, where one of them is nearly constant, and k + 5 with `gap_weighting`.
        regularization: This times each sign's mean degree is added to every degree, so that no
            eigenvector collapses onto a few nodes.
        normalize_rows: Scale each row of the embedding to length 1.
        refine: What improves the spectral labels. `"modularity"` finds communities, and
            `"violations"` the fewest conflicts; both give at most k clusters. `"likelihood"` fits
            a block model, `"auto"` keeps that fit if it explains the graph better, `"mbo"` diffuses
            the labels, and None does nothing.
        solver: `"lobpcg"` iterates, `"dense"` decomposes the whole matrix, and `"auto"` does that
            only for small graphs.
        tol: The relative residual to reach. By default 1e-4; 1e-3 for labels with `gap_weighting`
            or over 250,000 edges, and 1e-9 for the spectrum or embedding of a float64 graph.
        max_iter: The most solver steps; by default 500.
        seed: Seeds the solver's start and the local search. Global random state is untouched.
        max_k: The largest k that `"auto"` may choose, or None for no limit.
        bystanders: Find k opposed camps, and label every other node -1.
        unassigned: Label a node -1 if its ties to every cluster are no more than chance.
        resolution: With `refine="modularity"`, the factor on the weights that modularity expects.
            Above 1 it gives more and smaller communities, and below 1 fewer.
        clip: Cut outlying weights down before clustering, so that a few can't drown the rest. The
            default, `"auto"`, is True on the default route, and else False.
        balance: Scale the negative weights down before clustering, until they add up to no more
            than the positive ones. The default, `"auto"`, is as for `clip`.
        gap_weighting: Take extra eigenvectors, and weigh each by how far it stands out. The
            default, `"auto"`, is as for `clip`.
        assign_labels: From points to labels: `"ward"` agglomerates them, and `"kmeans"` is k-means.
            The default, `"auto"`, is `"ward"` on the default route, and else `"kmeans"`.
        init: Where the first labels come from: `"spectral"` cuts the embedding, and
            `"contraction"` merges friendly neighbours, which suits records and images. The
            default, `"auto"`, measures which suits the graph, unless you set an option of the
            embedding.
        min_k: The smallest k that `"auto"` may choose.
        min_size: The fewest nodes in a cluster. Those of a smaller one join others, or get -1 with
            `unassigned`.
        directed: Use the edges' directions, from row to column, and fit a directed block model. Its
            clusters differ in whom they like and who likes them, and need not be friendly inside.

    See Also:
        SignedSpectral: The same with other methods.
        SPONGEEmbedding: The embedding as a layer.

    References:
        Cucuringu, Davies, Glielmo and Tyagi, "SPONGE: A generalized eigenproblem for clustering
        signed networks", AISTATS 2019. https://arxiv.org/abs/1904.08575

    Examples:
        >>> SPONGE(2).cluster([[0, 1, -1], [1, 0, -1], [-1, -1, 0]])
        tensor([0, 0, 1])
        >>> SPONGE("auto", refine="modularity")
        SPONGE(k='auto', refine='modularity')
    """

    def __init__(
        self,
        k: int | Auto,
        *,
        symmetric: bool | Auto = "auto",
        tau_pos: float = 1.0,
        tau_neg: float = 1.0,
        dim: int | None = None,
        regularization: float = 1.0,
        normalize_rows: bool = True,
        refine: Refine = "auto",
        solver: Solver = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
        seed: int = 0,
        max_k: int | None = 20,
        bystanders: bool = False,
        unassigned: bool = False,
        resolution: float = 1.0,
        clip: bool | Auto = "auto",
        balance: bool | Auto = "auto",
        gap_weighting: bool | Auto = "auto",
        assign_labels: Assignment = "auto",
        init: Init = "auto",
        min_k: int = 1,
        min_size: int = 1,
        directed: bool = False,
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
            unassigned=unassigned,
            resolution=resolution,
            clip=clip,
            balance=balance,
            gap_weighting=gap_weighting,
            assign_labels=assign_labels,
            init=init,
            min_k=min_k,
            min_size=min_size,
            directed=directed,
        )

    @property
    def symmetric(self) -> bool:
        """Whether `model(adj)` and `spectrum` use the symmetric form."""
        return self.method in ("auto", "sponge_sym")

    @classmethod
    def paper(  # type: ignore[override]
        cls, k: int | Auto, *, symmetric: bool = False, **options: Unpack[ModelOptions]
    ) -> Self:
        """The published algorithm: no regularization, row scaling or refinement.

        Args:
            k: The number of clusters, or `"auto"`.
            symmetric: True for the paper's SPONGE_sym. By default False.
            **options: Those of the class, which take precedence.

        Examples:
            >>> SPONGE.paper(2)
            SPONGE(k=2, symmetric=False, regularization=0.0, normalize_rows=False, refine=None)
        """
        return cls(k, symmetric=symmetric, **(_PUBLISHED | options))

    def extra_repr(self) -> str:
        symmetric = "auto" if self.method == "auto" else self.symmetric
        return changed_options(self, SPONGE, symmetric=symmetric)


documented(SPONGE)(SignedSpectral)
