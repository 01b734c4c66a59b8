"""Features for pairs of nodes that mean the same on every graph."""

from dataclasses import replace
from typing import Any, Unpack

import torch
from torch import Tensor, nn

from torchsponge.linalg.uncompiled import uncompiled
from torchsponge.nn.embedding import SPONGEEmbedding
from torchsponge.nn.filters import FILTERS, Basis, SpectralFilters, pair_terms, solve_basis
from torchsponge.nn.functional_bridge import with_plain_tensors
from torchsponge.nn.inputs import LayerInput, checked_pairs, layer_input
from torchsponge.option_types import PairOptions
from torchsponge.spectral.grouping import Grouping
from torchsponge.spectral.options import SpectralOptions
from torchsponge.support.checks import whole_number
from torchsponge.support.docstrings import changed_options, documented

_UNUSED_OPTIONS = {"warm_start", "normalize_rows", "clip", "balance", "gap_weighting"}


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
    @uncompiled
    def forward(
        self,
        edge_index: Any,
        edge_weight: Tensor | None,
        pairs: Tensor,
        num_nodes: int | None = None,
        batch: Tensor | None = None,
    ) -> Tensor:
        """Return [m, out_channels].

        Args:
            edge_index: [2, E]. With None for `edge_weight`, any graph that `as_graph` takes.
            pairs: [2, m], with or without an edge. In a batch, both ends must share a graph.
        """
        given = layer_input(edge_index, edge_weight, num_nodes, batch, self.embedding.symmetrize)
        # Hiding edges can strip the last nodes of theirs, and they are still nodes.
        is_open = num_nodes is None and given.batch is None and edge_weight is not None
        pairs = checked_pairs(pairs, given.weight.device, None if is_open else given.num_nodes)
        if is_open and pairs.numel():
            given = replace(given, num_nodes=max(given.num_nodes, int(pairs.max()) + 1))
        if given.batch is not None and not torch.equal(*given.batch[pairs]):
            raise ValueError("A pair joins two graphs of the batch. Keep each pair within one.")

        taus = self.embedding.tau_pos, self.embedding.tau_neg
        basis = Basis(*with_plain_tensors(self._basis, *taus, *vars(given).values()))
        ties = (basis, pairs) if basis.mixing.requires_grad else None
        cosines, first, second = self.filters(pair_terms(basis, pairs), ties)
        features = torch.cat([cosines, (first + second) / 4, (first - second).square() / 16], 1)
        return self.projection(features.to(self.projection.weight.dtype))

    def _basis(
        self, tau_pos: Tensor | float, tau_neg: Tensor | float, *fields: Any
    ) -> tuple[Tensor, ...]:
        taus = tau_pos, tau_neg

        def solve(
            grouping: Grouping,
            weight: Tensor,
            options: SpectralOptions,
            starts: dict[int, Tensor] | None,
        ) -> Basis:
            return solve_basis(grouping, weight, self.embedding.dim, options, taus, starts)

        return self.embedding._recall_or_solve(LayerInput(*fields), taus, solve, self.remember)

    def extra_repr(self) -> str:
        return changed_options(self, SPONGEPairFeatures, dim=self.embedding.dim)
