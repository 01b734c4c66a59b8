"""Join the SPONGE embedding to node features."""

from typing import Any, Self, Unpack

import torch
from torch import Tensor, nn

from torchsponge.graph import to_tensor
from torchsponge.nn.embedding import CLUSTERING_STAGES, SPONGEEmbedding, width_for_clusters
from torchsponge.nn.inputs import project, zero_padding
from torchsponge.option_types import EmbeddingOptions
from torchsponge.support.checks import whole_number
from torchsponge.support.docstrings import changed_options, documented


@documented(SPONGEEmbedding)
class SPONGEFeatures(nn.Module):
    """Return `[x, embedding]`, optionally through a linear projection.

    Set `steady=True` unless the graph never changes. Plain eigenvectors turn when it does, and the
    block then warns. `sign_invariant=True` takes their absolute values, which is safe across
    unrelated graphs whose eigenvalues are well apart.

    Args:
        dim: The number of eigenvectors.
        in_channels: The width of `x`; 0 or None if there is no `x`. A projection needs it.
        out_channels: Project to this width. By default there is no projection.
        sign_invariant: Make the output blind to each eigenvector's sign.
        **embedding_options: For `SPONGEEmbedding`.

    Examples:
        >>> edge_index = torch.tensor([[0, 0, 1], [1, 2, 2]])
        >>> weight = torch.tensor([1.0, -1.0, -1.0])
        >>> SPONGEFeatures(1)(torch.ones(3, 4), edge_index, weight).shape
        torch.Size([3, 5])
    """

    def __init__(
        self,
        dim: int,
        *,
        in_channels: int | None = None,
        out_channels: int | None = None,
        sign_invariant: bool = False,
        **embedding_options: Unpack[EmbeddingOptions],
    ) -> None:
        super().__init__()
        self.embedding = SPONGEEmbedding(dim, **embedding_options)
        if in_channels is not None:
            in_channels = whole_number("in_channels", in_channels, least=0)
        self.in_channels, self.sign_invariant = in_channels, bool(sign_invariant)
        self._watch_columns()
        self.out_channels = (in_channels or 0) + self.embedding.out_channels
        self.projection: nn.Linear | None = None
        if out_channels is not None:
            joined = self.out_channels
            self.out_channels = whole_number("out_channels", out_channels, least=1)
            self.projection = nn.Linear(joined, self.out_channels)

    @classmethod
    def for_clusters(
        cls,
        k: int,
        *,
        in_channels: int | None = None,
        out_channels: int | None = None,
        sign_invariant: bool = False,
        **embedding_options: Unpack[EmbeddingOptions],
    ) -> Self:
        """With the embedding that `SPONGE(k)` clusters, of k + 5 eigenvectors.

        Args:
            k: The number of clusters.
            in_channels, out_channels, sign_invariant: As for the class.
            **embedding_options: For `SPONGEEmbedding.for_clusters`.

        Examples:
            >>> SPONGEFeatures.for_clusters(3, in_channels=4).out_channels
            12
        """
        merged: EmbeddingOptions = {**CLUSTERING_STAGES, **embedding_options}
        return cls(
            width_for_clusters(k),
            in_channels=in_channels,
            out_channels=out_channels,
            sign_invariant=sign_invariant,
            **merged,
        )

    def _watch_columns(self) -> None:
        """Later layers read a block's columns, whereas an embedding may serve for its distances."""
        self.embedding._watch = "magnitudes" if self.sign_invariant else "columns"

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._watch_columns()

    def reset_parameters(self) -> None:
        """Reset the embedding and the projection."""
        self.embedding.reset_parameters()
        if self.projection is not None:
            self.projection.reset_parameters()

    @documented(SPONGEEmbedding.forward)
    def forward(
        self,
        x: Tensor | None,
        edge_index: Any = None,
        edge_weight: Tensor | None = None,
        batch: Tensor | None = None,
        *,
        num_nodes: int | None = None,
        pos_edge_index: Tensor | None = None,
        neg_edge_index: Tensor | None = None,
        mask: Tensor | None = None,
        node_ids: Tensor | None = None,
    ) -> Tensor:
        """Return [n, out_channels], or with a `mask` [graphs, n, out_channels].

        Args:
            x: Node features [n, in_channels], with a `mask` [graphs, n, in_channels], or None.
                The graph is given as to `SPONGEEmbedding`.
        """
        self._check_features(x, mask)
        joined = self.embedding(
            edge_index,
            edge_weight,
            num_nodes if x is None else x.shape[-2],
            batch,
            pos_edge_index=pos_edge_index,
            neg_edge_index=neg_edge_index,
            mask=mask,
            node_ids=node_ids,
        )
        if self.sign_invariant:
            joined = joined.abs()
        if x is not None:
            x = zero_padding(x if x.layout == torch.strided else x.to_dense(), mask)
            joined = torch.cat([x, joined.to(x.dtype) if x.is_floating_point() else joined], -1)
        if self.projection is None:
            return joined
        return zero_padding(project(self.projection, joined), mask)

    def _check_features(self, x: Tensor | None, mask: Tensor | None) -> None:
        if x is not None and mask is None and x.ndim != 2:
            raise ValueError(
                f"x must have shape [n, features], not {list(x.shape)}. For a dense batch, pass "
                "its mask by name: mask=..."
            )
        if x is not None and mask is not None and x.shape[:-1] != to_tensor(mask, "mask").shape:
            raise ValueError(
                f"x has shape {list(x.shape)}, but needs a row for each entry of the mask: "
                "[graphs, n, features]."
            )
        width = 0 if x is None else x.shape[-1]
        fixed = self.in_channels is not None or self.projection is not None
        if fixed and width != (self.in_channels or 0):
            raise ValueError(
                f"x has {width} features, but in_channels is {self.in_channels}. "
                f"Build the layer with in_channels={width}."
            )

    def extra_repr(self) -> str:
        projected = self.projection and self.out_channels
        return changed_options(self, SPONGEFeatures, dim=self.embedding.dim, out_channels=projected)
