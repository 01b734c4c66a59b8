"""Features for pairs of nodes that mean the same on every graph."""

from dataclasses import replace
from typing import Any, Unpack

import torch
from torch import Tensor, nn

from torchsponge.graph import to_tensor
from torchsponge.nn.embedding import SPONGEEmbedding, spectral_options
from torchsponge.nn.filters import (
    FILTERS,
    Basis,
    SpectralFilters,
    filtered,
    pair_terms,
    solve_basis,
)
from torchsponge.nn.inputs import LayerInput, checked_pairs, layer_input, project, zero_padding
from torchsponge.nn.memo import memory_of
from torchsponge.nn.tracing import Graph, run_task
from torchsponge.option_types import PairOptions
from torchsponge.spectral import Grouping, Taus
from torchsponge.support.checks import whole_number
from torchsponge.support.docstrings import changed_options, documented

_UNUSED_OPTIONS = {
    "steady",
    "directed",
    "warm_start",
    "normalize_rows",
    "clip",
    "balance",
    "gap_weighting",
}


def describe_pairs(
    graph: Graph,
    pairs: Tensor | None,
    dim: int,
    options: dict[str, Any],
    taus: Taus,
    filters: tuple[Tensor, Tensor],
    remember: int,
    key: Tensor | None = None,
) -> Tensor:
    """The layer's task: its features before the projection."""
    given, spectral = layer_input(**graph), spectral_options(options, taus)
    if pairs is None:
        ends, shape = _all_pairs(given)
    else:
        # Hiding edges can strip the last nodes of theirs, and they are still nodes.
        is_open = graph["num_nodes"] is None and graph["edge_weight"] is not None
        given, ends = _with_pairs(given, pairs, is_open and given.batch is None)
        shape = (ends.shape[1],)

    def solve(grouping: Grouping, weight: Tensor, starts: dict[int, Tensor] | None) -> Basis:
        return solve_basis(grouping, weight, dim, spectral, taus, starts)

    parts, _ = memory_of(key).recall_or_solve(given, dim, spectral, taus, solve, remember)
    basis = Basis(*parts)
    ties = (basis, ends) if basis.mixing.requires_grad else None
    cosines, first, second = filtered(pair_terms(basis, ends), *filters, ties)
    features = torch.cat([cosines, (first + second) / 4, (first - second).square() / 16], 1)
    return features.unflatten(0, shape)


def _all_pairs(given: LayerInput) -> tuple[Tensor, tuple[int, ...]]:
    """Those within each graph of a dense batch, and the shape in which they stand."""
    assert given.mask is not None
    nodes = torch.arange(given.num_nodes, device=given.weight.device).view(given.mask.shape)
    ends = torch.stack(torch.broadcast_tensors(nodes[..., :, None], nodes[..., None, :]))
    return ends.flatten(1), tuple(ends.shape[1:])


def _with_pairs(given: LayerInput, pairs: Any, is_open: bool) -> tuple[LayerInput, Tensor]:
    ends = checked_pairs(pairs, given.weight.device, None if is_open else given.num_nodes)
    if is_open and ends.numel():
        given = replace(given, num_nodes=max(given.num_nodes, int(ends.max()) + 1))
    if given.batch is not None and not torch.equal(*given.batch[ends]):
        raise ValueError("A pair joins two graphs of the batch. Keep each pair within one.")
    return given, ends


@documented(SPONGEEmbedding)
class SPONGEPairFeatures(nn.Module):
    """Describe any pair of nodes by Σ f(λᵢ) vᵢ(u) vᵢ(v), for several learned filters f.

    Each sum is divided by the lengths of the two filtered rows, and those lengths are features
    too. A linear layer mixes them all. Unlike the embedding's columns, the result does not depend
    on the eigenvectors' signs or on the basis at a tie, so it carries over between graphs. It is
    the same for (u, v) and (v, u), and differentiable in the weights and in τ.

    Args:
        dim: The number of eigenvectors. It need not match the number of clusters.
        out_channels: The width of the result.
        remember: How many graphs' solves to keep, such as one for each of the `edge_folds`. With
            more than one, a graph whose weights or τ are being learned starts from its own last
            vectors.
        **embedding_options: For `SPONGEEmbedding`, such as `learn_tau` or `symmetric`.

    Examples:
        >>> edge_index = torch.tensor([[0, 0, 1], [1, 2, 2]])
        >>> weight = torch.tensor([1.0, -1.0, -1.0])
        >>> SPONGEPairFeatures(2, 8)(edge_index, weight, torch.tensor([[0], [2]])).shape
        torch.Size([1, 8])
    """

    remember = 1  # for layers that were pickled without it

    def __init__(
        self,
        dim: int,
        out_channels: int,
        *,
        remember: int = 1,
        **embedding_options: Unpack[PairOptions],
    ) -> None:
        super().__init__()
        if unused := sorted(_UNUSED_OPTIONS & set(embedding_options)):
            raise ValueError(f"Pair features have no use for {unused[0]}. Leave it out.")
        self.embedding = SPONGEEmbedding(dim, **embedding_options)
        self.out_channels = whole_number("out_channels", out_channels, least=1)
        self.remember = whole_number("remember", remember, least=1)
        self.filters = SpectralFilters()
        self.projection = nn.Linear(3 * FILTERS, self.out_channels)

    def reset_parameters(self) -> None:
        """Reset τ, the filters and the projection, and forget earlier graphs."""
        for module in (self.embedding, self.filters, self.projection):
            module.reset_parameters()

    @documented(SPONGEEmbedding.forward)
    def forward(
        self,
        edge_index: Any,
        edge_weight: Tensor | None = None,
        pairs: Tensor | None = None,
        num_nodes: int | None = None,
        batch: Tensor | None = None,
        *,
        mask: Tensor | None = None,
    ) -> Tensor:
        """Return [m, out_channels], or for all pairs of a dense batch [graphs, n, n, out_channels].

        Args:
            edge_index: [2, E]. Without `edge_weight`, any graph that `as_graph` takes.
            pairs: [2, m], with or without an edge. In a batch, both ends must share a graph, and
                in a dense one, node i of graph g is g * n + i. With a `mask`, the default is all.
        """
        if pairs is None and mask is None:
            raise ValueError(
                "Pass the pairs [2, m] to describe. For all pairs of a dense batch, pass mask=..."
            )

        def output(sizes: list[int], dtype: torch.dtype) -> tuple[list[int], torch.dtype]:
            listed = [*sizes, sizes[-1]] if pairs is None else [to_tensor(pairs, "pairs").shape[-1]]
            return [*listed, 3 * FILTERS], dtype

        embedding = self.embedding
        graph = {
            "adj": edge_index,
            "edge_weight": edge_weight,
            "num_nodes": num_nodes,
            "batch": batch,
            "mask": mask,
            "symmetrize": embedding.symmetrize,
        }
        features = run_task(
            "pair_features",
            output,
            graph,
            embedding._key,
            pairs=pairs,
            dim=embedding.dim,
            options=embedding._options(),
            taus=(embedding.tau_pos, embedding.tau_neg),
            filters=(self.filters.log_scale, self.filters.steepness),
            remember=self.remember,
        )
        projected = project(self.projection, features)
        if pairs is not None or mask is None:
            return projected
        is_node = to_tensor(mask, "mask").bool()
        return zero_padding(projected, is_node[..., :, None] & is_node[..., None, :])

    def extra_repr(self) -> str:
        return changed_options(self, SPONGEPairFeatures, dim=self.embedding.dim)
