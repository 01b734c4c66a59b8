"""A Nyström-style extension (Bengio et al. 2004), which places new nodes as the embedding would."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import normalize, one_hot

from torchsponge.algorithms.outliers import Rows
from torchsponge.algorithms.points import shrunk_precision

_RIDGE = 0.1  # in units of one node, so it matters only where they are few


@dataclass(frozen=True)
class Projection:
    """By the eigenvalue equation, a node's point follows from its weights times the eigenvectors.

    That map is learned from the clustered nodes by regression, so it serves every method. A new
    node then joins the nearest centre, as in linear discriminant analysis.
    """

    basis: Tensor  # float32 [n, d + k]: the eigenvectors, and the clusters' indicators
    mapping: Tensor  # [d + k, d]
    whitening: Tensor  # [d, d]
    centres: Tensor  # [k, d], whitened
    is_empty: Tensor  # [k]

    @classmethod
    def fit(
        cls, rows: Rows, vectors: Tensor, points: Tensor, labels: Tensor, k: int
    ) -> "Projection":
        """Learn the map from `vectors` and `points` [n, d]. The label -1 shapes no centre."""
        members = one_hot(labels + 1, k + 1)[:, 1:].double()
        basis = _unit(torch.cat([vectors.double(), members], 1).T).T.float().contiguous()
        features, sizes, points = rows.product(basis), members.sum(0), points.double()
        # A member lacks the weight to itself, which tells in a small cluster.
        features[:, -k:] *= sizes / (sizes - members).clamp_min(1)
        features = _unit(features)
        gram = features.T @ features
        gram.diagonal().add_(_RIDGE)
        mapping = torch.linalg.solve(gram, features.T @ points)

        fitted = features @ mapping
        centres = members.T @ fitted / sizes.clamp_min(1)[:, None]
        unit = fitted.abs().max().clamp_min(1e-300)
        residuals = (fitted - members @ centres)[labels >= 0] / unit
        precision = shrunk_precision(residuals.T @ residuals / max(len(residuals), 1))
        whitening = torch.linalg.cholesky(precision) / unit
        return cls(basis, mapping, whitening, centres @ whitening, sizes == 0)

    def points(self, rows: Rows) -> Tensor:
        return _unit(rows.product(self.basis)) @ self.mapping

    def choose(self, rows: Rows) -> tuple[Tensor, Tensor]:
        """Return labels [m], and 1 - d₁/d₂ for the distances to the two nearest centres."""
        distances = torch.cdist(self.points(rows) @ self.whitening, self.centres)
        nearest, labels = distances.masked_fill_(self.is_empty, torch.inf).min(1)
        second = distances.scatter_(1, labels[:, None], torch.inf).amin(1)
        return labels, (1 - nearest / second).nan_to_num_(0)


def _unit(rows: Tensor) -> Tensor:
    return normalize(rows / rows.abs().amax(1, keepdim=True).clamp_min(1e-300), dim=1)
