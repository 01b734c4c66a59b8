"""The PyTorch Geometric transform."""

from typing import TYPE_CHECKING, Any

import torch

from torchsponge.diagnostics import require
from torchsponge.nn.embedding import SPONGEEmbedding

if TYPE_CHECKING:
    BaseTransform = object
else:
    BaseTransform = require(
        "torch_geometric.transforms", package="torch-geometric", purpose="AddSPONGEEmbedding"
    ).BaseTransform


class AddSPONGEEmbedding(BaseTransform):
    """Store each graph's SPONGE embedding [n, dim] on its `Data`.

    Signs come from `edge_weight`, from a one-column `edge_attr`, or from `pos_edge_index` and
    `neg_edge_index`.

    Args:
        dim: The embedding's width.
        attr_name: Where to store it. None joins it to `data.x`.
        **embedding_options: For `SPONGEEmbedding`, except those that keep or learn anything.
    """

    def __init__(
        self, dim: int, *, attr_name: str | None = "sponge_pe", **embedding_options: Any
    ) -> None:
        if embedding_options.get("learn_tau") or embedding_options.get("warm_start"):
            raise ValueError(
                "A transform neither learns nor remembers. For learn_tau or warm_start, put "
                "SPONGEEmbedding in the model."
            )
        self.dim, self.attr_name, self._options = dim, attr_name, embedding_options
        self._layer = SPONGEEmbedding(dim, **embedding_options)

    def forward(self, data: Any) -> Any:
        with torch.no_grad():
            embedding = self._layer(data)
        if self.attr_name is not None:
            data[self.attr_name] = embedding
        elif data.x is None:
            data.x = embedding
        else:
            x = data.x.view(len(embedding), -1)
            data.x = torch.cat(
                [x, embedding.to(x.dtype) if x.is_floating_point() else embedding], 1
            )
        return data

    def __repr__(self) -> str:
        # PyG compares this text to tell whether a processed data set is out of date.
        options = {"attr_name": self.attr_name, **dict(sorted(self._options.items()))}
        listed = ", ".join(f"{name}={value!r}" for name, value in options.items())
        return f"{type(self).__name__}({self.dim}, {listed})"
