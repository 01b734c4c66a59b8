"""What a clustering gives its user: the result, its evidence, and its summary."""

from torchsponge.results.clustering import Clustering, cluster_places, named_labels
from torchsponge.results.extension import Extension, extended
from torchsponge.results.k_evidence import KEvidence, is_other_scale
from torchsponge.results.measuring import mean_weights, measured, relabelled
from torchsponge.results.quality import measure_quality, quality_of
from torchsponge.results.stability import Stability
from torchsponge.results.summary import (
    MERGED_NOTE,
    STABLE,
    is_contracted,
    outsiders_of,
    scaled_blocks,
    summarize,
)
from torchsponge.results.verdict import Verdict

__all__ = [
    "Clustering",
    "Extension",
    "KEvidence",
    "MERGED_NOTE",
    "STABLE",
    "Stability",
    "Verdict",
    "cluster_places",
    "extended",
    "is_contracted",
    "is_other_scale",
    "measure_quality",
    "mean_weights",
    "measured",
    "named_labels",
    "outsiders_of",
    "quality_of",
    "relabelled",
    "scaled_blocks",
    "summarize",
]
