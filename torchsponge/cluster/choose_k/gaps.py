"""Fill the few gaps of a matrix of positive similarities, before k is chosen."""

from torchsponge.cluster.graphs import Graphs
from torchsponge.linalg import DenseMatrix


def with_gaps_filled(graphs: Graphs) -> Graphs:
    """Where nearly all pairs are positive, a weight of about zero is a missing value.

    In a clean matrix each would stand out from noise, and make a cluster of one node. So it gets
    the mean of the weights from either end to the other's best friend.
    """
    if not graphs.holds_similarities or graphs.sample[0].min() < -graphs.negligible:
        return graphs
    known, size = graphs.significant, graphs.given.size
    gaps = (size * (size - 1) - int(known.counts.sum())) // 2
    if not 0 < gaps <= size // 4:
        return graphs
    weights = known.to_dense(known.values.dtype)[0]
    rows, columns = (weights == 0).fill_diagonal_(False).nonzero(as_tuple=True)
    friend = weights.argmax(1)
    weights[rows, columns] = (weights[friend[rows], columns] + weights[rows, friend[columns]]) / 2
    return Graphs.prepare(DenseMatrix(weights[None]), clip=True, balance=True)
