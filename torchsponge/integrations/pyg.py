"""The PyTorch Geometric transform."""

from typing import TYPE_CHECKING, Any, Self, Unpack

import torch
from torch import Tensor

from torchsponge.diagnostics import require
from torchsponge.nn.embedding import CLUSTERING_STAGES, SPONGEEmbedding, width_for_clusters
from torchsponge.option_types import TransformOptions
from torchsponge.support.docstrings import documented

if TYPE_CHECKING:
    BaseTransform = object
else:
    BaseTransform = require(
        "torch_geometric.transforms", package="torch-geometric", purpose="AddSPONGEEmbedding"
    ).BaseTransform


@documented(SPONGEEmbedding)
class AddSPONGEEmbedding(BaseTransform):
    """Store each graph's SPONGE embedding [n, out_channels] on its `Data`.

    Signs come from wherever `as_graph` finds them in a `Data`. With `steady=True`, its `node_ids`
    or `n_id` say who the nodes are, and without either their positions do.

    Args:
        dim: The number of eigenvectors.
        attr_name: Where to store it. None joins it to `data.x`.
        **embedding_options: For `SPONGEEmbedding`, except those that keep or learn anything.

    Examples:
        >>> from torchsponge import ssbm
        >>> AddSPONGEEmbedding(2)(ssbm(30, 3, 0.5, 0.0).to_pyg()).sponge_pe.shape
        torch.Size([30, 2])
    """

    def __init__(
        self,
        dim: int,
        *,
        attr_name: str | None = "sponge_pe",
        **embedding_options: Unpack[TransformOptions],
    ) -> None:
        if embedding_options.get("learn_tau") or embedding_options.get("warm_start"):
            raise ValueError(
                "A transform neither learns nor remembers. For learn_tau or warm_start, put "
                "SPONGEEmbedding in the model."
            )
        self.dim, self.attr_name, self._options = dim, attr_name, embedding_options
        self._layer = SPONGEEmbedding(dim, **embedding_options)

    @classmethod
    def for_clusters(
        cls,
        k: int,
        *,
        attr_name: str | None = "sponge_pe",
        **embedding_options: Unpack[TransformOptions],
    ) -> Self:
        """With the embedding that `SPONGE(k)` clusters, of k + 5 eigenvectors.

        Args:
            k: The number of clusters.
            attr_name: As for the class.
            **embedding_options: For `SPONGEEmbedding.for_clusters`.
        """
        merged: TransformOptions = {**CLUSTERING_STAGES, **embedding_options}
        return cls(width_for_clusters(k), attr_name=attr_name, **merged)

    @property
    def out_channels(self) -> int:
        """The embedding's width."""
        return self._layer.out_channels

    def forward(self, data: Any) -> Any:
        """Store the embedding, and return `data`.

        Args:
            data: A PyG `Data` or `Batch`.
        """
        with torch.no_grad():
            embedding = self._layer(data)
        if self.attr_name is not None:
            data[self.attr_name] = embedding
        elif data.x is None:
            data.x = embedding
        else:
            data.x = _join(data.x, embedding)
        return data

    def __repr__(self) -> str:
        # PyG compares this text to tell whether a processed data set is out of date.
        options = {"attr_name": self.attr_name, **dict(sorted(self._options.items()))}
        listed = ", ".join(f"{name}={value!r}" for name, value in options.items())
        return f"{type(self).__name__}({self.dim}, {listed})"


def _join(x: Any, embedding: Tensor) -> Any:
    """`[x, embedding]`, in the form that `x` has."""
    if not isinstance(x, Tensor):  # a torch_sparse.SparseTensor
        return type(x).from_torch_sparse_coo_tensor(
            _join(x.to_torch_sparse_coo_tensor(), embedding)
        )
    if x.is_floating_point():
        embedding = embedding.to(x.dtype)
    if x.layout == torch.strided:
        return torch.cat([x[:, None] if x.ndim == 1 else x.flatten(1), embedding], 1)
    joined = torch.cat([x.to_sparse_coo().to(embedding.dtype), embedding.to_sparse()], 1)
    return joined.coalesce().to_sparse(layout=x.layout)
