"""The Merriman-Bence-Osher (MBO) scheme on signed graphs (Cucuringu, Pizzoferrato and van Gennip).

Each cluster's indicator diffuses under the signed Laplacian I - Â, with Â = D̄^-½ A D̄^-½. Then
every node joins the cluster that has most of it, and that repeats until none changes.
"""

import math

import torch
from torch import Tensor

from torchsponge.linalg import Matrix, in_units_of_mean
from torchsponge.support.progress import report

_MAX_ROUNDS, _MOST_STEPS, _SMOOTHING_STEPS = 50, 100, 10
# Diffusion lasts until the clusters have grown by e to this power, beside noise. With less, nodes
# stay pinned to their labels; with more, all that is left is the Laplacian's first eigenvector.
_GROWTH = 2.0


def diffuse_and_threshold(
    matrix: Matrix, labels: Tensor, k: int, pinned: Tensor | None = None
) -> tuple[Tensor, Tensor, int]:
    """Refine one graph's `labels` [size] of k clusters, of which the `pinned` ones stay.

    Return the new labels, each one's lead over the next from 0 to 1, and the steps of diffusion.
    """
    matrix = in_units_of_mean(matrix)
    scale = (matrix.positive.row_sums + matrix.negative.row_sums).T.rsqrt()

    def normalized(block: Tensor) -> Tensor:
        return scale * matrix.product((scale * block)[None])[0]

    def centred_indicators(labels: Tensor) -> Tensor:
        """Subtract what all clusters share, which decides nothing and would only cost digits."""
        members = labels[:, None] == torch.arange(k, device=labels.device)
        return (members.to(scale) - 1 / k) / scale

    # The clusters' rate of growth, once a few steps have smoothed the noise out of the labels.
    first = centred_indicators(labels)
    for _ in range(_SMOOTHING_STEPS):
        first += normalized(first)
    rate = float(((first * normalized(first)).sum() / first.square().sum()).nan_to_num(0))
    steps = math.ceil(_GROWTH / max(rate, _GROWTH / _MOST_STEPS))
    start, clusters = labels, len(labels.unique())
    for done in range(1, _MAX_ROUNDS + 1):
        report("refinement", f"round {done}")
        shares = centred_indicators(labels)
        for _ in range(steps):
            # Euler's step of length ½, times 2: the longest under which no mode changes its sign.
            shares += normalized(shares)
        two, order = shares.topk(2, dim=1)
        updated = order[:, 0] if pinned is None else labels.where(pinned, order[:, 0])
        if torch.equal(updated, labels):
            break
        # On a mostly positive graph, a long diffusion lets large clusters swallow small ones.
        if len(updated.unique()) < clusters:
            labels, steps = start, steps // 2
        else:
            labels = updated
    margins = ((two[:, 0] - two[:, 1]) / two.abs().sum(1)).nan_to_num_(0)
    margins = margins if pinned is None else margins.masked_fill(pinned, 1)
    return labels, margins, steps
