"""The first labels, which every refinement starts from."""

from dataclasses import dataclass
from functools import cached_property

from torch import Tensor

from torchsponge.cluster.assign import assign
from torchsponge.cluster.assign.contracted import Contracted
from torchsponge.cluster.assign.known import EXTRA_FOR_LEARNING, follow_known
from torchsponge.cluster.embed import Embedding, embedding_of, solve
from torchsponge.cluster.graphs import Graphs
from torchsponge.cluster.labelling import UNKNOWN, Labelling, count_of
from torchsponge.cluster.recipe import Recipe
from torchsponge.cluster.shortcuts import MANY_CLUSTERS
from torchsponge.linalg.solve import Eigenpairs

# An embedding that is only looked at, or only starts a search, need not show more clusters.
_MOST_SHOWN = 5


@dataclass(frozen=True)
class Draft:
    """The embedding and the first labels. Each is made only when it is read."""

    graphs: Graphs
    recipe: Recipe
    k: int  # the most clusters that there may be
    known: Tensor | None = None  # [size]: a single graph's known groups, numbered from 0
    start: Tensor | None = None  # [graphs, size, any]: similar eigenvectors
    contracted: Contracted | None = None  # if the first labels are to come from a contraction
    members: Tensor | None = None  # [graphs, size]: the only nodes that shape the clusters
    pairs: Eigenpairs | None = None  # if they were solved already, for k clusters or more

    @property
    def pinned(self) -> Tensor | None:
        """[size]: the nodes that keep their labels."""
        return None if self.known is None else self.known != UNKNOWN

    @property
    def is_embedded(self) -> bool:
        return "embedding" in vars(self)

    @cached_property
    def embedding(self) -> Embedding:
        spare = 0 if self.known is None else EXTRA_FOR_LEARNING
        pairs = self.pairs or solve(self.graphs, self.recipe, self._first_k, self.start, spare)
        embedding = embedding_of(pairs, self.graphs, self.recipe, self._first_k)
        return embedding if self.members is None else embedding.among(self.members)

    @cached_property
    def labelling(self) -> Labelling:
        if self.contracted is not None:
            return self.contracted.labelling(self.k)
        graphs, recipe, k = self.graphs, self.recipe, self._first_k
        labelling = assign(self.embedding, recipe, k, graphs.shortcuts)
        if self.known is None:
            return labelling
        return follow_known(graphs, recipe, self.embedding, labelling, self.known, k)

    @property
    def _first_k(self) -> int:
        """A search needs only a start, and can make more clusters than the embedding shows."""
        if self.recipe.contracts:
            return min(self.k, _MOST_SHOWN)
        if self.recipe.searches and self.recipe.dim:
            return max(min(self.k, self.recipe.dim + 1), count_of(self.known))
        if self.recipe.searches and self.k > MANY_CLUSTERS:
            return max(_MOST_SHOWN, count_of(self.known))
        return self.k
