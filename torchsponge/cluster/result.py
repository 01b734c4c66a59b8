"""What `analyze` returns."""

import math
from collections.abc import Hashable
from dataclasses import asdict, dataclass
from typing import Any

from torch import Tensor

from torchsponge.cluster.choose_k import KEvidence
from torchsponge.cluster.quality import Quality
from torchsponge.linalg.spectrum import Spectrum

_ROWS_SHOWN = 10


@dataclass(frozen=True, repr=False, eq=False)
class Clustering:
    """A partition and its evidence. Printing it gives a short summary.

    Attributes:
        labels: int64 [n] in 0..k-1, numbered by falling size.
        k: The number of clusters asked for, or chosen. Refinement can leave the last ones empty.
        confidence: [n] in [0, 1]. After the likelihood refinement, the posterior probability of
            the label. Otherwise a margin, which ranks nodes but is no probability. 0 if isolated.
        embedding: [n, dim], the points that k-means clustered.
        spectrum: The eigenpairs behind the embedding.
        quality: Violated edges, objectives and each cluster's weights.
        names: The graph's node names, or None.
        isolated: int64, the indices of the nodes without edges. They join cluster 0.
        method: The spectral method's name.
        refinement: What refinement was done, or why none was.
        k_evidence: Why `k="auto"` chose this k; None if k was given.
    """

    labels: Tensor
    k: int
    confidence: Tensor
    embedding: Tensor
    spectrum: Spectrum
    quality: Quality
    names: tuple[Hashable, ...] | None
    isolated: Tensor
    method: str
    refinement: str
    k_evidence: KEvidence | None

    def to_dict(self) -> dict[str, Any]:
        """The summary in JSON's types, without the arrays that have an entry for each node."""
        spectrum = {key: value for key, value in vars(self.spectrum).items() if key != "vectors"}
        return _plain(
            {
                "num_nodes": len(self.labels),
                "num_isolated": len(self.isolated),
                "k": self.k,
                "method": self.method,
                "refinement": self.refinement,
                "k_evidence": self.k_evidence and asdict(self.k_evidence),
                "quality": vars(self.quality),
                "spectrum": spectrum,
            }
        )

    def __repr__(self) -> str:
        quality, spectrum = self.quality, self.spectrum
        clusters = int(quality.sizes.count_nonzero())
        isolated = f" ({len(self.isolated):,} isolated)" if len(self.isolated) else ""
        state = "converged" if spectrum.converged else "NOT converged"
        lines = [
            f"{clusters} cluster{'s' * (clusters != 1)} of {len(self.labels):,} nodes{isolated}, "
            f"by {self.method}",
            *([f"choice of k: {self.k_evidence}"] if self.k_evidence else []),
            f"refinement: {self.refinement}",
            f"violated: {quality.violated_edges:,} edges ({quality.violated_edge_share:.1%}), "
            f"{quality.violated_weight_share:.1%} of the weight",
            f"objectives: SPONGE {quality.sponge_objective:.4g}, BNC {quality.bnc_objective:.4g}",
            f"solver: {spectrum.solver}, {state}, residual {float(spectrum.residuals.max()):.1e}",
            "cluster      size  + inside  - inside + outside - outside",
        ]
        weights = (
            quality.positive_inside,
            quality.negative_inside,
            quality.positive_outside,
            quality.negative_outside,
        )
        for cluster in range(min(clusters, _ROWS_SHOWN)):
            cells = "".join(f" {_short(float(column[cluster])):>9}" for column in weights)
            lines.append(f"{cluster:>7} {int(quality.sizes[cluster]):>9,}{cells}")
        if clusters > _ROWS_SHOWN:
            lines.append(f"    ... and {clusters - _ROWS_SHOWN} more")
        return "\n".join(lines)


def _short(weight: float) -> str:
    return f"{weight:,.0f}" if 1000 <= weight < 1e7 else f"{weight:.4g}"


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, Tensor):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
