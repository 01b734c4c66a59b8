"""The heterogeneity of a graph's degrees, which shows whether it has hubs."""

from torch import Tensor


def heterogeneity(degrees: Tensor) -> Tensor:
    """Return the mean square of `degrees` [graphs, size] over their squared mean, as [graphs].

    It is 1 if all are equal, and grows with the hubs. Nodes of degree 0 are left out.
    """
    degrees = degrees.double()
    return degrees.square().sum(1) * degrees.count_nonzero(1) / degrees.sum(1).square()
