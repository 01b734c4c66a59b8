"""From points to labels."""

from torchsponge.cluster.assign.agglomeration import agglomerate
from torchsponge.cluster.assign.kmeans import kmeans, margins
from torchsponge.cluster.embed import Embedding
from torchsponge.cluster.labelling import Labelling
from torchsponge.cluster.recipe import Recipe
from torchsponge.cluster.shortcuts import Shortcuts


def assign(embedding: Embedding, recipe: Recipe, k: int, shortcuts: Shortcuts) -> Labelling:
    """Nodes that the embedding doesn't see join the largest cluster, with no confidence."""
    points, seen = embedding.points, embedding.seen
    if recipe.assign_labels == "ward":
        has_unit_rows = recipe.spectral.normalize_rows
        labels, confidence = agglomerate(embedding, k, has_unit_rows, shortcuts.landmarks(k))
    else:
        found = kmeans((points / points.abs().amax((1, 2), keepdim=True)).float(), k, seen)
        labels, confidence = found.labels, margins(found)
    if seen is None:
        return Labelling.unrefined(labels, confidence)
    sizes = labels.new_zeros(len(labels), k).scatter_add_(1, labels, seen.long())
    return Labelling.unrefined(labels.where(seen, sizes.argmax(1, keepdim=True)), confidence * seen)
