"""The clustering models: thin holders of options over the one pipeline."""

from dataclasses import replace
from typing import Any, Literal, Self

import torch
from torch import Tensor

from torchsponge.checks import whole_number
from torchsponge.cluster.analysis import analyze_graph, label_graphs, require_single, single_matrix
from torchsponge.cluster.embed import fewest_vectors, vectors_used
from torchsponge.cluster.graphs import Graphs
from torchsponge.cluster.groups import Groups, node_groups
from torchsponge.cluster.recipe import FIXED_METHOD, Recipe
from torchsponge.cluster.result import Clustering
from torchsponge.cluster.stability import Stability, checked_rounds, stability_of
from torchsponge.cluster.structure import fixed_count
from torchsponge.graph.convert import as_graph, borrow_graph
from torchsponge.graph.signed_graph import SignedGraph
from torchsponge.graph.tensors import to_tensor
from torchsponge.linalg.spectrum import Spectrum
from torchsponge.spectral.grouping import group_graph
from torchsponge.spectral.module import SpectralModule
from torchsponge.spectral.options import sponge_method
from torchsponge.spectral.pipeline import as_spectrum, embed, solve_matrix
from torchsponge.uncompiled import uncompiled

_PUBLISHED: dict[str, Any] = {"regularization": 0.0, "normalize_rows": False, "refine": None}


class SignedSpectral(SpectralModule):
    """Spectral clustering of a signed graph, by any of eleven methods.

    Args:
        k: The number of clusters, or `"auto"`.
        method: `"auto"` is `"sponge"` on the default route, which `cluster` and `analyze` take
            unless `method` or `dim` is set, or `normalize_rows` is off. Else it is `"sponge_sym"`.
            The others are `"sponge"`, `"adjacency"`, `"laplacian"`, `"laplacian_sym"`,
            `"laplacian_rw"`, `"brc"`, `"bnc"` and `"bethe_hessian"`; and, without a gradient,
            `"geometric_mean"` and `"sdp"`.
        tau_pos, tau_neg: SPONGE's τ⁺ and τ⁻, both positive. Other methods ignore them.
        dim: The number of eigenvectors. By default k - 1. Clustering takes k on a mostly positive
            graph, where one of them is nearly constant, and k + 5 with `gap_weighting`.
        regularization: This times each sign's mean degree is added to every degree.
        normalize_rows: Scale each row of the embedding to length 1.
        refine: What improves the spectral labels. `"modularity"` finds communities, and
            `"violations"` the fewest conflicts; both give at most k clusters. `"likelihood"` fits
            a block model, `"auto"` keeps that fit if it explains the graph better, `"mbo"` diffuses
            the labels, and None does nothing.
        solver: `"auto"`, `"lobpcg"` or `"dense"`.
        tol: The relative residual to reach. By default 1e-4; 1e-3 for labels with `gap_weighting`
            or over 250,000 edges, and 1e-9 for the spectrum or embedding of a float64 graph.
        max_iter: The most solver steps; 500 by default.
        seed: Seeds the solver's start and the local search. Global random state is untouched.
        max_k: The largest k that `"auto"` may choose, or None for no limit.
        bystanders: Find k opposed camps, and label every other node -1.
        unassigned: Label a node -1 if its ties to every cluster are no more than chance.
        resolution: With `refine="modularity"`, the factor on the weights that modularity expects.
            Above 1 it gives more and smaller communities, and below 1 fewer.
        clip: Cut outlying weights down before embedding, so that a few can't drown the rest.
        balance: Scale the negative weights down before embedding, until they add up to no more
            than the positive ones.
        gap_weighting: Take extra eigenvectors, and weigh each by how far it stands out.
        assign_labels: From points to labels: `"ward"` agglomerates them, and `"kmeans"` is k-means.

    The last four shape `cluster` and `analyze` alone. For each, `"auto"` means True or `"ward"` on
    the default route, and else False or `"kmeans"`. Setting one never changes another.

    >>> SignedSpectral(2, method="bnc").cluster([[0, 1, -1], [1, 0, -1], [-1, -1, 0]])
    tensor([0, 0, 1])
    """

    # For a model that was pickled before these options existed.
    bystanders = unassigned = False
    resolution = 1.0
    clip: bool | str = "auto"
    balance: bool | str = "auto"
    gap_weighting: bool | str = "auto"
    assign_labels = "auto"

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
        unassigned: bool = False,
        resolution: float = 1.0,
        clip: bool | Literal["auto"] = "auto",
        balance: bool | Literal["auto"] = "auto",
        gap_weighting: bool | Literal["auto"] = "auto",
        assign_labels: str = "auto",
    ) -> None:
        super().__init__(method, regularization, normalize_rows, solver, tol, max_iter, seed)
        self.k, self.max_k, self.dim, self.refine = k, max_k, dim, refine
        self.tau_pos, self.tau_neg, self.bystanders = tau_pos, tau_neg, bystanders
        self.clip, self.balance, self.gap_weighting = clip, balance, gap_weighting
        self.assign_labels, self.unassigned, self.resolution = assign_labels, unassigned, resolution
        Recipe.of(self)  # It checks the options.

    @classmethod
    def paper(cls, k: int | Literal["auto"], **options: Any) -> Self:
        """The published algorithm: no regularization, row scaling or refinement."""
        model = cls(k, **{**_PUBLISHED, **options})
        model.method = FIXED_METHOD if model.method == "auto" else model.method
        return model

    def _embedding_recipe(self) -> Recipe:
        """For `model(adj)` and `spectrum`, whose values trained models depend on."""
        recipe = Recipe.of(self)
        method = FIXED_METHOD if self.method == "auto" else self.method
        return replace(recipe, spectral=replace(recipe.spectral, method=method))

    @uncompiled
    @torch.no_grad()
    def cluster(self, adj: Any, *, known: Any = None) -> Tensor:
        """Labels, int64 [n] in 0..k-1 by falling size. Each graph of a batch is cut on its own.

        `known` gives the groups of some nodes: [n] with -1 where unknown, or a dict or Series by
        node name. Those nodes keep their groups, and the labels are the user's own numbers. Groups
        given as names are numbered in sorted order.
        """
        graph = borrow_graph(adj)
        return label_graphs(graph, Recipe.of(self), self._known(known, graph))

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
        return analyze_graph(graph, Recipe.of(self), start, self._known(known, graph))

    @uncompiled
    @torch.no_grad()
    def stability(self, adj: Any, rounds: int = 20, *, known: Any = None) -> Stability:
        """How well each cluster and node comes back when random parts of the graph are clustered.

        Each of the `rounds` takes two thirds of the nodes, with k as it was for the whole graph.
        The result holds mean Jaccard overlaps from 0 to 1, as `clusters` [k] and `nodes` [n], for
        the `labels` that `cluster` gives. `known` is as for `cluster`.

        >>> from torchsponge import ssbm
        >>> SPONGE(2).stability(ssbm(60, 2, 0.5, 0.0), rounds=4).clusters
        tensor([1., 1.])
        """
        graph, rounds = as_graph(adj), checked_rounds(rounds)
        groups = self._known(known, graph)
        result = analyze_graph(graph, Recipe.of(self), None, groups)
        return stability_of(graph, result, rounds, groups)

    def _known(self, known: Any, graph: SignedGraph) -> Groups | None:
        if known is not None and self.bystanders:
            raise ValueError(
                "Known groups can't be combined with bystanders=True. Drop that, and give some "
                "bystanders a group of their own among the known ones."
            )
        return None if known is None else node_groups(known, graph, "known")

    @uncompiled
    def spectrum(self, adj: Any, count: int | None = None) -> Spectrum:
        """The `count` smallest eigenpairs, differentiable; by default as many as k-means takes."""
        recipe = self._embedding_recipe()
        grouping, matrix = single_matrix(as_graph(adj), recipe)
        graphs = Graphs.prepare(matrix.detach())
        if count is not None:
            count = graphs.at_most_nodes("count", whole_number("count", count, least=1))
            return as_spectrum(grouping, solve_matrix(matrix, count, recipe.spectral), count)
        k = _k_for_width(graphs, recipe)
        pairs = solve_matrix(matrix, int(fewest_vectors(graphs, recipe, k)), recipe.spectral)
        return as_spectrum(grouping, pairs, int(vectors_used(pairs, graphs, recipe, k)))

    @uncompiled
    def forward(self, adj: Any) -> Tensor:
        """The differentiable embedding [n, dim] of a graph or a batch; dim is k - 1 by default.

        Under `k="auto"` that k comes from a fixed count, so that a trained model keeps its shapes.
        It can differ from the k of `analyze`.
        """
        graph, recipe = as_graph(adj), self._embedding_recipe()
        own = recipe.spectral.own_solver
        grouping, weight = group_graph(graph, recipe.spectral.solving, may_stack=not own)
        if recipe.dim is None and (graph.num_graphs == 1 or recipe.k is None):
            require_single(graph, grouping)
            k = _k_for_width(Graphs.prepare(grouping.matrices(weight.detach())[0]), recipe)
        else:
            k = recipe.dim + 1 if recipe.dim else int(self.k)
        width = own.width(k) if own and not recipe.dim else max(k - 1, 1)
        return embed(grouping, weight, width, recipe.spectral)[0]

    def extra_repr(self) -> str:
        shown = ("k", "method", "tau_pos", "tau_neg", "regularization", "normalize_rows", "refine")
        return ", ".join(f"{name}={getattr(self, name)!r}" for name in shown)


@torch.no_grad()
def longer_spectrum(graph: SignedGraph, result: Clustering, count: int) -> Spectrum:
    """`count` pairs of the very pencil behind `result`, which `SignedSpectral.spectrum` is not."""
    recipe = Recipe.of_options(result.options)
    grouping, matrix = single_matrix(graph, recipe)
    matrix = Graphs.prepare(matrix, recipe.clip, recipe.balance).balanced
    return as_spectrum(
        grouping, solve_matrix(matrix, count, recipe.with_solver("auto").spectral), count
    )


def _k_for_width(graphs: Graphs, recipe: Recipe) -> int:
    return (
        graphs.at_most_nodes("k", recipe.k)
        if recipe.k
        else fixed_count(graphs, recipe.spectral, recipe.max_k)
    )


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
        unassigned: bool = False,
        resolution: float = 1.0,
        clip: bool | Literal["auto"] = "auto",
        balance: bool | Literal["auto"] = "auto",
        gap_weighting: bool | Literal["auto"] = "auto",
        assign_labels: str = "auto",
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
        )

    @property
    def symmetric(self) -> bool:
        """Whether `model(adj)` and `spectrum` use the symmetric form."""
        return self.method in ("auto", "sponge_sym")

    @classmethod
    def paper(cls, k: int | Literal["auto"], *, symmetric: bool = False, **options: Any) -> Self:
        """The published algorithm: no regularization, row scaling or refinement."""
        return super().paper(k, symmetric=symmetric, **options)
