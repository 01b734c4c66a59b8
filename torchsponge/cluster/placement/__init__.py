"""Labels for nodes that were not in the graph, by a small rule that a result carries."""

from dataclasses import dataclass
from typing import Any

from torch import Tensor

from torchsponge.cluster.graphs import Graphs
from torchsponge.cluster.labelling import BYSTANDER
from torchsponge.cluster.membership import Membership
from torchsponge.cluster.placement.projection import Projection
from torchsponge.cluster.placement.vote import Vote
from torchsponge.cluster.quality import Quality
from torchsponge.cluster.recipe import Recipe
from torchsponge.cluster.rows import OwnRows, Rows
from torchsponge.linalg.matrices.base import Matrix


@dataclass(frozen=True)
class Placement:
    """A new node takes the step that gave the others their labels."""

    rule: Projection | Vote
    k: int
    default: int  # the label of a node without edges
    membership: Membership | None = None

    @classmethod
    def fit(
        cls,
        matrix: Matrix,
        recipe: Recipe,
        labels: Tensor,
        quality: Quality,
        vectors: Tensor,
        points: Tensor,
    ) -> "Placement":
        """The `recipe` names the refinement that was done. `labels` [n] are places in `quality`."""
        k, graphs = len(quality.sizes), Graphs.prepare(matrix, clip=True)
        rows, has_edges = OwnRows(graphs.clipped), matrix.counts[0] > 0
        labels = labels.where(has_edges, BYSTANDER)
        rule: Projection | Vote
        is_contracted = recipe.contracts and recipe.refine is None
        if recipe.bystanders:  # They are one more class.
            rule = Vote.of_block_model(graphs, labels.where(~has_edges | (labels >= 0), k), k + 1)
        elif recipe.searches:
            resolution = recipe.resolution * (recipe.refine == "modularity")
            rule = Vote.of_search(labels, quality, resolution)
        elif is_contracted:
            rule = Vote.of_search(labels, quality, resolution=0)
            rule = rule.or_none() if recipe.unassigned else rule
        elif recipe.refine == "likelihood":
            rule = Vote.of_block_model(graphs, labels, k)
        else:
            rule = Projection.fit(rows, vectors, points, labels, k)
        default = BYSTANDER if recipe.leaves_out else int(quality.sizes.argmax())
        if recipe.unassigned and not is_contracted:
            return cls(rule, k, default, Membership.fit(matrix, labels, k))
        return cls(rule, k, default)

    def to_data(self) -> dict[str, Any]:
        """Tensors and numbers, so that a stored result names no class that may move."""
        return {
            "step": "vote" if isinstance(self.rule, Vote) else "projection",
            "rule": dict(vars(self.rule)),
            "k": self.k,
            "default": self.default,
            "membership": self.membership and dict(vars(self.membership)),
        }

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "Placement":
        rule = {"vote": Vote, "projection": Projection}[data["step"]](**data["rule"])
        membership = data["membership"] and Membership(**data["membership"])
        return cls(rule, data["k"], data["default"], membership)

    @property
    def width(self) -> int:
        """The most numbers that are worked out for a node."""
        return len(self.rule.mapping) if isinstance(self.rule, Projection) else self.k + 2

    def place(self, rows: Rows) -> tuple[Tensor, Tensor]:
        """Each row's cluster [m], as a place in the result's `quality` or -1; and a confidence."""
        labels, confidence = self.rule.choose(rows)
        labels = labels.where(labels < self.k, BYSTANDER)
        if self.membership is not None:
            labels, confidence = self.membership.review(rows, labels, confidence)
        has_edges = rows.counts > 0
        return labels.where(has_edges, self.default), confidence.where(has_edges, 0).float()
