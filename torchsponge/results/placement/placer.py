"""The out-of-sample extension of a clustering: labels for nodes that were not in the graph."""

from dataclasses import dataclass
from typing import Any

from torch import Tensor

from torchsponge.algorithms.outliers import Membership, OwnRows, Rows
from torchsponge.linalg import Matrix
from torchsponge.results.placement.projection import Projection
from torchsponge.results.placement.vote import Vote
from torchsponge.results.quality import Quality
from torchsponge.spectral import Weights
from torchsponge.support.labels import BYSTANDER


@dataclass(frozen=True)
class Placement:
    """A rule by which a new node takes the step that gave the others their labels."""

    rule: Projection | Vote
    k: int
    default: int  # the label of a node without edges
    membership: Membership | None = None

    @classmethod
    def fit(
        cls,
        matrix: Matrix,
        options: dict[str, Any],
        labels: Tensor,
        quality: Quality,
        vectors: Tensor,
        points: Tensor,
    ) -> "Placement":
        """Learn the rule from one graph's `labels` [n], which are places in its `quality`.

        `options` are those of a `Clustering`, and name the steps that ran.
        """
        k, weights = len(quality.sizes), Weights.prepare(matrix, clip=True)
        rows, has_edges = OwnRows(weights.clipped), matrix.counts[0] > 0
        labels = labels.where(has_edges, BYSTANDER)
        refine, has_camps, has_strays = (
            options[key] for key in ("refine", "bystanders", "unassigned")
        )
        is_contracted = options["init"] == "contraction" and refine is None
        rule: Projection | Vote
        if has_camps:  # The bystanders are one more class.
            rule = Vote.of_block_model(weights, labels.where(~has_edges | (labels >= 0), k), k + 1)
        elif refine == "modularity":
            rule = Vote.of_search(labels, quality, options["resolution"])
        elif refine == "violations" or is_contracted:
            rule = Vote.of_search(labels, quality, resolution=0)
            rule = rule.or_none() if is_contracted and has_strays else rule
        elif refine == "likelihood":
            rule = Vote.of_block_model(weights, labels, k)
        else:
            rule = Projection.fit(rows, vectors, points, labels, k)
        default = BYSTANDER if has_camps or has_strays else int(quality.sizes.argmax())
        if has_strays and not is_contracted:
            return cls(rule, k, default, Membership.fit(matrix, labels, k))
        return cls(rule, k, default)

    def to_data(self) -> dict[str, Any]:
        """Return tensors and numbers, so that a stored result names no class that may move."""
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
        """The most numbers that are worked out for one node."""
        return len(self.rule.mapping) if isinstance(self.rule, Projection) else self.k + 2

    def place(self, rows: Rows) -> tuple[Tensor, Tensor]:
        """Return each row's cluster [m], as a place in `quality` or -1, and a confidence."""
        labels, confidence = self.rule.choose(rows)
        labels = labels.where(labels < self.k, BYSTANDER)
        if self.membership is not None:
            labels, confidence = self.membership.review(rows, labels, confidence)
        has_edges = rows.counts > 0
        return labels.where(has_edges, self.default), confidence.where(has_edges, 0).float()
