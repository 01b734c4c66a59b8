"""Spectral clustering and differentiable embeddings of signed graphs, in PyTorch."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from torchsponge._compat.aliases import register_aliases

__version__ = "0.5.0"

if TYPE_CHECKING:
    from torchsponge import datasets as datasets
    from torchsponge import experiments as experiments
    from torchsponge import plot as plot
    from torchsponge.datasets import SSBMDataset as SSBMDataset
    from torchsponge.datasets import SSBMStream as SSBMStream
    from torchsponge.datasets import ssbm as ssbm
    from torchsponge.diagnostics import ConvergenceWarning as ConvergenceWarning
    from torchsponge.diagnostics import SpongeWarning as SpongeWarning
    from torchsponge.graph import SignedGraph as SignedGraph
    from torchsponge.graph import as_graph as as_graph
    from torchsponge.graph import collate as collate
    from torchsponge.integrations.pyg import AddSPONGEEmbedding as AddSPONGEEmbedding
    from torchsponge.integrations.sklearn import (
        SignedSpectralClustering as SignedSpectralClustering,
    )
    from torchsponge.io import read_graph as read_graph
    from torchsponge.io import read_series as read_series
    from torchsponge.linalg import Spectrum as Spectrum
    from torchsponge.nn.embedding import SPONGEEmbedding as SPONGEEmbedding
    from torchsponge.nn.features import SPONGEFeatures as SPONGEFeatures
    from torchsponge.nn.hiding import edge_folds as edge_folds
    from torchsponge.nn.hiding import hide_edges as hide_edges
    from torchsponge.nn.loss import sponge_loss as sponge_loss
    from torchsponge.nn.models import SPONGE as SPONGE
    from torchsponge.nn.models import SignedSpectral as SignedSpectral
    from torchsponge.nn.pair_features import SPONGEPairFeatures as SPONGEPairFeatures
    from torchsponge.pairs import cluster_edges as cluster_edges
    from torchsponge.predict.model import SignPredictor as SignPredictor
    from torchsponge.results import Clustering as Clustering
    from torchsponge.results import measure_quality as measure_quality
    from torchsponge.series import correlation_graph as correlation_graph
    from torchsponge.series.rolling import rolling_clusters as rolling_clusters
    from torchsponge.series.sampling import cluster_series as cluster_series
    from torchsponge.track.tracking import track_clusters as track_clusters

# Names load on first use, so that `torchsponge --help` never waits for torch.
_HOME = {
    "SPONGE": "nn.models",
    "SignedSpectral": "nn.models",
    "Clustering": "results",
    "measure_quality": "results",
    "cluster_series": "series.sampling",
    "cluster_edges": "pairs",
    "rolling_clusters": "series.rolling",
    "track_clusters": "track.tracking",
    "SSBMDataset": "datasets",
    "SSBMStream": "datasets",
    "ssbm": "datasets",
    "ConvergenceWarning": "diagnostics",
    "SpongeWarning": "diagnostics",
    "collate": "graph.batch",
    "as_graph": "graph.convert",
    "correlation_graph": "series",
    "SignedGraph": "graph.signed_graph",
    "AddSPONGEEmbedding": "integrations.pyg",
    "SignedSpectralClustering": "integrations.sklearn",
    "read_graph": "io",
    "read_series": "io",
    "Spectrum": "linalg.spectrum",
    "SPONGEEmbedding": "nn.embedding",
    "SPONGEFeatures": "nn.features",
    "sponge_loss": "nn.loss",
    "SPONGEPairFeatures": "nn.pair_features",
    "hide_edges": "nn.hiding",
    "edge_folds": "nn.hiding",
    "SignPredictor": "predict.model",
}
_SUBPACKAGES = ("datasets", "experiments", "plot")

register_aliases()

# A program that torch.export saved needs our operators before any layer is used.
if hasattr(sys.modules.get("torch"), "library"):
    import_module(f"{__name__}.nn.operators")

# Hidden from type checkers, which would otherwise accept any name.
if not TYPE_CHECKING:
    # A star import must work without the optional PyG.
    __all__ = sorted(set(_HOME) - {"AddSPONGEEmbedding"})

    def __getattr__(name: str) -> Any:
        if name in _SUBPACKAGES:
            return import_module(f"{__name__}.{name}")
        if name in _HOME:
            return getattr(import_module(f"{__name__}.{_HOME[name]}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, *_SUBPACKAGES, "__version__"]
