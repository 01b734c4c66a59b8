"""The clustering of points: k-means, Ward's agglomeration, and their use with known labels."""

from torchsponge.algorithms.points.agglomeration import agglomerate
from torchsponge.algorithms.points.centres import shrunk_precision, silhouette
from torchsponge.algorithms.points.k_means import kmeans, margins
from torchsponge.algorithms.points.seeded import follow_known

__all__ = ["agglomerate", "follow_known", "kmeans", "margins", "shrunk_precision", "silhouette"]
