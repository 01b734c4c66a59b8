"""What a clustering gives its user: the result, its evidence, and its summary."""

from torchsponge.results.clustering import Clustering, cluster_places, named_labels
from torchsponge.results.extension import Extension, extended
from torchsponge.results.k_evidence import KEvidence, is_other_scale
from torchsponge.results.measuring import measured, relabelled
from torchsponge.results.quality import measure_quality
from torchsponge.results.stability import Stability
from torchsponge.results.summary import STABLE, is_contracted, outsiders_of, summarize
from torchsponge.results.verdict import Verdict

__all__ = [
    "Clustering",
    "Extension",
    "KEvidence",
    "STABLE",
    "Stability",
    "Verdict",
    "cluster_places",
    "extended",
    "is_contracted",
    "is_other_scale",
    "measure_quality",
    "measured",
    "named_labels",
    "outsiders_of",
    "relabelled",
    "summarize",
]
