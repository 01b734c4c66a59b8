"""The differentiable embedding of a graph or a batch: the stages, run on each of its matrices."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsponge.diagnostics import warn
from torchsponge.linalg.matrices.base import Matrix
from torchsponge.linalg.solve import Eigenpairs
from torchsponge.spectral import stages
from torchsponge.spectral.alignment import align
from torchsponge.spectral.eigen import Taus, solve_matrix
from torchsponge.spectral.grouping import Grouping
from torchsponge.spectral.options import SpectralOptions
from torchsponge.spectral.weights import Weights


def embed(
    grouping: Grouping,
    weight: Tensor,
    dim: int,
    options: SpectralOptions,
    *,
    taus: Taus | None = None,
    previous: Tensor | None = None,
    steady: bool = False,
) -> tuple[Tensor, Tensor]:
    """The embedding [n, dim], and the detached vectors that it was scaled from.

    With the `previous` vectors, the solve starts from them and the result keeps to their basis.
    A `steady` call records the same operations without them, as gradient checkpointing demands.
    """
    if not grouping.groups:
        # Zeros with a history, so that a training step on a graph without edges still runs.
        zero = 0 * (weight.sum() + sum(taus or ())).to(weight.dtype)
        return zero.repeat(grouping.num_nodes, dim), weight.new_zeros(grouping.num_nodes, dim)
    rows, bases, ties = [], [], []
    for group, matrix in zip(grouping.groups, grouping.matrices(weight), strict=True):
        start = None if previous is None else group.gather(previous)
        vectors, cuts_a_tie = _vectors(matrix, dim, options, taus, start)
        ties.append(cuts_a_tie)
        width = vectors.shape[2]
        if start is not None:
            vectors = align(vectors, start[..., :width])
        elif steady:
            vectors = align(vectors, vectors.detach())
        bases.append(pad(vectors.detach(), (0, dim - width)).to(weight.dtype))
        if options.normalize_rows:
            vectors = stages.unit_rows(vectors, matrix.sizes)
        rows.append(pad(vectors, (0, dim - width)).to(weight.dtype))
    if torch.stack(ties).any():
        _warn_of_tie(grouping, dim, first=1 if options.gap_weighting else dim)
    return grouping.join(rows), grouping.join(bases)


def _vectors(
    matrix: Matrix, dim: int, options: SpectralOptions, taus: Taus | None, start: Tensor | None
) -> tuple[Tensor, Tensor]:
    """[graphs, size, up to dim], and whether any graph's are an arbitrary part of a tie."""
    weights = Weights.prepare(matrix, options.clip, options.balance)
    if not options.gap_weighting:
        pairs = solve_matrix(weights.balanced, dim, options, taus=taus, start=start)
        return pairs.vectors, pairs.ties()[1].any()
    k = max(dim - stages.EXTRA_VECTORS, 1)
    pairs, width = _solve_with_next(weights, k, dim, options, taus, start)
    return stages.gap_weighted_rows(pairs, matrix.sizes, k, width), pairs.is_flat().any()


def _solve_with_next(
    weights: Weights,
    k: int,
    dim: int,
    options: SpectralOptions,
    taus: Taus | None,
    start: Tensor | None,
) -> tuple[Eigenpairs, int]:
    """Pairs up to the first that is left out, and how many of them the embedding takes."""
    width = min(dim, weights.given.size)
    if weights.is_large:
        # Which vectors a large graph does without is settled by the clustering's own solve.
        needed = int(stages.vectors_needed(weights, k))
        pairs = stages.solve_for_clusters(weights, options, dim + 1, needed, start, taus)
        width, start = min(dim, pairs.vectors.shape[2]), pairs.vectors
        if weights.given.values.dtype != torch.float64:
            return pairs, width
    return solve_matrix(weights.balanced, width + 1, options, taus=taus, start=start), width


def _warn_of_tie(grouping: Grouping, dim: int, first: int) -> None:
    is_single = sum(len(group.members) for group in grouping.groups) == 1
    where = "" if is_single else " in part of the batch"
    warn(
        f"Eigenvalues {first} and {dim + 1} tie{where}, so dim={dim} keeps an arbitrary part of "
        "a repeated eigenvalue's space, and the gradient is approximate. Choose another dim."
    )
