"""The step `refine="mbo"`, which diffuses the labels by the MBO scheme."""

from torchsponge.algorithms import diffuse_and_threshold
from torchsponge.cluster.graphs import Problem
from torchsponge.cluster.labelling import Labelling
from torchsponge.cluster.recipe import Route


def diffuse_labels(problem: Problem, route: Route, k: int, first: Labelling) -> Labelling:
    """Refine the `first` labels of a single graph."""
    matrix = problem.graphs.clipped
    labels, confidence, steps = diffuse_and_threshold(matrix, first.labels[0], k, problem.pinned)
    return Labelling.of_one(labels, confidence, "mbo", f"mbo (diffusion for {steps} steps)")
