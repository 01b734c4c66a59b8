"""The canonical form of a large matrix that is mostly full, which stays a matrix.

It means what `canonical` says of a list of entries. The work goes tile by tile, each with its
mirror image, so that both stay in the cache.
"""

from collections.abc import Iterator

import torch
from torch import Tensor

from torchsponge.graph.canonical import count_disagreements, mean_of_present, warn_of_disagreements
from torchsponge.graph.tensors import as_weights, require_finite
from torchsponge.linalg import SMALL, DenseMatrix, require_memory

# From this share of entries on, the dense form is smaller and its products are faster.
DENSE_FILL = 0.25
_SAMPLE = 2**12
# Mirrored entries that differ by fewer units in the last place of a typical entry are equal.
_ROUNDING = 100


def is_worth_keeping_dense(matrix: Tensor) -> bool:
    if len(matrix) <= SMALL:
        return False
    sample = DenseMatrix(matrix[None]).sample(_SAMPLE)[0]
    return bool(sample.count_nonzero() >= DENSE_FILL * sample.numel())


def canonical_matrix(matrix: Tensor, symmetrize: str, *, may_share: bool = False) -> Tensor:
    """Symmetric, with an empty diagonal.

    With `may_share`, a matrix that is symmetric already comes back as it is, diagonal and all.
    """
    # The transpose merges into the same graph, so it serves where its rows lie in order.
    n, matrix = len(matrix), as_weights(matrix.T if matrix.T.is_contiguous() else matrix)
    tracked = matrix.requires_grad and torch.is_grad_enabled()
    given = matrix.detach()
    sample = DenseMatrix(given[None]).sample(_SAMPLE)[0].abs_()
    sample = sample[0, :: 1 + sample.shape[1] // _SAMPLE]
    typical = sample[sample != 0].nanmedian()
    asymmetry = torch.stack([(up - down).abs_().max() for _, _, up, down in _pairs(given)]).max()
    is_symmetric = bool(asymmetry <= _ROUNDING * torch.finfo(matrix.dtype).eps * typical)
    if is_symmetric and symmetrize == "mean" and may_share:
        return given
    what = f"A dense graph of {n:,} nodes"
    require_memory(2 * given.numel() * given.element_size(), given.device, what, "Sparsify it.")

    merged, disagreements = given.new_empty(n, n), given.new_zeros((), dtype=torch.int64)
    for rows, columns, up, down in _pairs(given):
        if symmetrize == "sum":
            tile = up + down
        elif is_symmetric:
            tile = torch.add(up * 0.5, down, alpha=0.5)
        else:
            tile = mean_of_present(up, down)
            found = count_disagreements(up, down, typical)
            disagreements += found // 2 if rows == columns else found
        if not (is_symmetric and symmetrize == "mean" or tile.sum().isfinite()):
            bad = (~tile.isfinite()).nonzero()
            ends = bad + bad.new_tensor([rows.start, columns.start])
            require_finite(ends.T, tile[tuple(bad.T)], counted=False)
        merged[rows, columns], merged[columns, rows] = tile, tile.T
    warn_of_disagreements(int(disagreements))
    return _with_history(matrix, merged, symmetrize) if tracked else merged


def _pairs(matrix: Tensor) -> Iterator[tuple[slice, slice, Tensor, Tensor]]:
    """Each tile on or above the diagonal, and its mirror image, without the diagonal."""
    side = 512 if matrix.is_cpu else 4096
    runs = [slice(start, start + side) for start in range(0, len(matrix), side)]
    for first, rows in enumerate(runs):
        own = matrix[rows, rows].clone().fill_diagonal_(0)
        yield rows, rows, own, own.T
        for columns in runs[first + 1 :]:
            yield rows, columns, matrix[rows, columns], matrix[columns, rows].T


def _with_history(matrix: Tensor, merged: Tensor, symmetrize: str) -> Tensor:
    """`merged` again, under autograd. As in an edge list, an absent entry gets no gradient."""
    entries = matrix.masked_fill((matrix == 0) | (merged == 0), 0)
    return entries + entries.T if symmetrize == "sum" else mean_of_present(entries, entries.T)
