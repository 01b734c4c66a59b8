"""What every finishing step starts from."""

from dataclasses import dataclass

from torch import Tensor

from torchsponge.cluster.embed import Embedding
from torchsponge.cluster.labelling import Labelling


@dataclass(frozen=True)
class Draft:
    labelling: Labelling
    embedding: Embedding
    k: int  # the most clusters that there may be
    pinned: Tensor | None = None  # [size]: the nodes of a single graph that keep their labels
