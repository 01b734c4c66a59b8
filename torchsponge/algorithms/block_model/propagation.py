"""Belief propagation for block models (Decelle et al. 2011), and two mean-field approximations.

An edge of kind t multiplies its end's odds for cluster c by 1 + (oddsₜ(c) - 1) m(c), where m is the
other end's belief with this edge left out. Beliefs are [k, graphs, size], which vectorizes well
for any k. A sweep adds the edges' log-odds to `evidence`, and the entries that it expects inside
clusters to `tally`.
"""

from functools import reduce

import torch
from torch import Tensor

from torchsponge.algorithms.block_model.model import Tally, chances_inside
from torchsponge.linalg import Matrix, chunks
from torchsponge.native import loops

_SAMPLED_EDGES, _SAMPLED_PER_CLUSTER = 4096, 20
_TILE = 2**16


class BeliefPropagation:
    """Messages for each entry and cluster. They are exact on trees, and so best at low degree."""

    name = "belief propagation"

    def __init__(self, by_kind: dict[int, Matrix], beliefs: Tensor) -> None:
        # Pieces of (kind, the two ends [2, e], the factors last sent to each end [2, k, e]).
        self._pieces: list[tuple[int, Tensor, Tensor]] = []
        k, graphs, self._size = beliefs.shape
        is_plain = graphs == 1 and beliefs.dtype == torch.float32
        self._is_compiled = is_plain and loops.can_run(beliefs)
        for kind, matrix in by_kind.items():
            ends = matrix.edges()[0]
            if self._size > 2 * _TILE:
                # Edges whose far ends lie together go together, so those beliefs stay in the cache.
                ends = ends.index_select(1, (ends[1] // _TILE).short().argsort(stable=True))
            # The compiled loop makes no temporaries that would have to fit the cache.
            parts = chunks(ends.shape[1], ends.device, min(k, 8))
            for part in [slice(None)] if self._is_compiled else parts:
                piece = ends[:, part].contiguous()
                self._pieces.append((kind, piece, beliefs.new_ones(2, k, piece.shape[1])))

    def keep(self, kept: Tensor) -> None:
        """Go on with only the graphs in the mask `kept`."""
        shift, pieces = (~kept).cumsum(0) * self._size, []
        for kind, ends, factors in self._pieces:
            graph = ends[0] // self._size
            stay = kept[graph].nonzero().squeeze(1)
            pieces.append((kind, ends[:, stay] - shift[graph[stay]], factors[..., stay]))
        self._pieces = pieces

    def sweep(self, beliefs: Tensor, odds: Tensor, evidence: Tensor, tally: Tally) -> None:
        if self._is_compiled and self._pieces:
            rows = beliefs[:, 0].T.contiguous()
            for kind, ends, factors in self._pieces:
                added, inside = loops.propagate(ends, rows, odds[:, 0, kind], factors)
                evidence[:, 0] += added.T
                tally.inside[:, 0, kind] += 2 * inside
            return
        flat, total = beliefs.flatten(1).expand(2, -1, -1), evidence.flatten(1)
        for kind, ends, factors in self._pieces:
            graph = ends[0] // self._size if beliefs.shape[1] > 1 else None
            ratio = odds[..., kind] if graph is None else odds[..., kind].index_select(1, graph)
            index = ends[:, None].expand_as(factors)
            messages = flat.gather(2, index).div_(factors)
            messages /= messages.sum(1, keepdim=True)
            chances = chances_inside(ratio, messages[0] * messages[1])
            if graph is None:
                tally.inside[:, 0, kind] += 2 * chances.sum(1)
            else:
                sums = torch.zeros_like(odds[..., kind]).index_add_(1, graph, chances)
                tally.inside[..., kind] += 2 * sums
            for end in (0, 1):
                torch.mul(messages[1 - end], ratio - 1, out=factors[end]).add_(1)
                total.scatter_add_(1, index[end], factors[end].log())


class MeanField:
    """Naive mean field for one large graph. It keeps only beliefs, so a sweep is one product.

    Each node hears its own echo, which does no harm where nearly all are sure of their clusters.
    """

    name = "mean field"

    def __init__(self, by_kind: dict[int, Matrix], beliefs: Tensor) -> None:
        count = max(_SAMPLED_EDGES, _SAMPLED_PER_CLUSTER * len(beliefs))
        self._by_kind = by_kind
        self._samples = {
            kind: (matrix.row_sums.sum(dtype=torch.float64), matrix.edges(count)[0])
            for kind, matrix in by_kind.items()
        }

    def sweep(self, beliefs: Tensor, odds: Tensor, evidence: Tensor, tally: Tally) -> None:
        rows = beliefs[:, 0].T.contiguous()
        evidence[:, 0] += self._evidence(rows, odds[:, 0] - 1).T
        for kind, (entries, sample) in self._samples.items():
            tally.weights[kind] = weight = entries / max(sample.shape[1], 1)
            tally.inside[:, 0, kind] += weight * _sampled_inside(rows, sample, odds[..., kind])

    def _evidence(self, rows: Tensor, gains: Tensor) -> Tensor:
        sums = (
            matrix.product((gains[:, kind] * rows).add_(1).log_()[None])[0]
            for kind, matrix in self._by_kind.items()
        )
        return reduce(Tensor.add_, sums)


class CorrectedMeanField(MeanField):
    """Mean field less each node's echo, to first order (Thouless, Anderson and Palmer 1977).

    Without that term, unsure beliefs confirm themselves and freeze.
    """

    name = "corrected mean field"

    def __init__(self, by_kind: dict[int, Matrix], beliefs: Tensor) -> None:
        super().__init__(by_kind, beliefs)
        self._earlier = beliefs[:, 0].mean(1).expand(beliefs.shape[2], -1)

    def _evidence(self, rows: Tensor, gains: Tensor) -> Tensor:
        k, shares, total = rows.shape[1], rows.mean(0), torch.zeros_like(rows)
        for kind, matrix in self._by_kind.items():
            gain = gains[:, kind]
            factors = (gain * rows).add_(1)
            sensitivity = (factors - 1).mul_(1 - rows).div_(factors)
            sums = matrix.product(torch.cat([factors.log(), sensitivity], 1)[None])[0]
            echo = (gain * self._earlier).add_(1).div_(gain * shares + 1).log_()
            # What a neighbour gains for one cluster it loses for the others, in proportion.
            pushes, weights = sums[:, k:] * echo, sums[:, k:]
            rest = (weights.sum(1, keepdim=True) - weights).abs_().clamp_(min=1e-6)
            others = (pushes.sum(1, keepdim=True) - pushes).div_(rest)
            total.add_(sums[:, :k]).sub_(pushes).addcmul_(weights, others.mul_(gain.sign()))
        self._earlier = rows
        return total


def _sampled_inside(rows: Tensor, ends: Tensor, ratio: Tensor) -> Tensor:
    """Count the edges in each cluster [k], after taking each out of its own ends' beliefs."""
    first, second = (rows.index_select(0, end).T.contiguous() for end in ends)
    gain, from_second = ratio - 1, second
    for _ in range(2):
        from_first = first / (gain * from_second).add_(1)
        from_first /= from_first.sum(0)
        from_second = second / (gain * from_first).add_(1)
        from_second /= from_second.sum(0)
    return chances_inside(ratio, from_first * from_second).sum(1)
