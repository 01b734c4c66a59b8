"""Two ways to pass evidence along edges: exact messages, and a node-level approximation.

An edge of kind t multiplies its end's odds for cluster c by 1 + (ratioₜ - 1) m(c), where m is the
other end's belief with this edge left out. Beliefs are [k, n], which vectorizes well for any k.
"""

import torch
from torch import Tensor

from torchsponge.cluster.refine.block_model import chance_inside
from torchsponge.linalg.chunks import chunks
from torchsponge.linalg.matrices.csr import csr_product
from torchsponge.linalg.matrices.sparse import Pattern

_SAMPLED_EDGES = 8192
_TILE = 2**16


class BeliefPropagation:
    """Keeps a message for each entry and cluster: exact on trees, and so best at low degree."""

    name = "belief propagation"

    def __init__(self, pattern: Pattern, kinds: Tensor, chosen: list[int], beliefs: Tensor) -> None:
        once = pattern.row < pattern.col
        # Pieces of (kind, the two ends [2, e], the factors last sent to each end [2, k, e]).
        self._pieces: list[tuple[int, Tensor, Tensor]] = []
        k = len(beliefs)
        for kind in chosen:
            entries = (once & (kinds == kind)).nonzero().squeeze(1)
            if pattern.size > 2 * _TILE:
                # Edges whose far ends lie together go together, so those beliefs stay in the cache.
                tiles = (pattern.columns.gather(0, entries) // _TILE).short()
                entries = entries.gather(0, tiles.argsort(stable=True))
            for part in chunks(len(entries), pattern.device, min(k, 8)):
                ends = torch.stack([pattern.row[entries[part]], pattern.col[entries[part]]])
                self._pieces.append((kind, ends, beliefs.new_ones(2, k, ends.shape[1])))

    def sweep(self, beliefs: Tensor, ratios: Tensor) -> tuple[Tensor, Tensor]:
        """The edges' log-odds [k, n], and each kind's expected entries inside clusters."""
        evidence = torch.zeros_like(beliefs)
        inside = beliefs.new_zeros(len(ratios), dtype=torch.float64)
        gains = (ratios - 1).tolist()
        for kind, ends, factors in self._pieces:
            index = ends[:, None].expand_as(factors)
            messages = beliefs.expand(2, -1, -1).gather(2, index).div_(factors)
            messages /= messages.sum(1, keepdim=True)
            agreement = (messages[0] * messages[1]).sum(0)
            inside[kind] += 2 * chance_inside(ratios[kind], agreement).sum()
            for end in (0, 1):
                torch.mul(messages[1 - end], gains[kind], out=factors[end]).add_(1)
                evidence.scatter_add_(1, index[end], factors[end].log())
        return evidence, inside


class CorrectedMeanField:
    """Keeps beliefs alone, and subtracts each node's own echo to first order (the TAP term).

    A sweep is one sparse product. Without that term, beliefs confirm themselves and freeze.
    """

    name = "corrected mean field"

    def __init__(self, pattern: Pattern, kinds: Tensor, chosen: list[int], beliefs: Tensor) -> None:
        self._by_kind: dict[int, tuple[Tensor, Tensor, Tensor]] = {}
        for kind in chosen:
            entries = (kinds == kind).nonzero().squeeze(1)
            offsets = torch.searchsorted(entries, pattern.offsets).int()
            sample = entries[:: 1 + len(entries) // _SAMPLED_EDGES]
            ends = torch.stack([pattern.row[sample], pattern.col[sample]])
            self._by_kind[kind] = offsets, pattern.columns.index_select(0, entries), ends
        self._earlier = beliefs.mean(1).expand(pattern.size, -1)

    def sweep(self, beliefs: Tensor, ratios: Tensor) -> tuple[Tensor, Tensor]:
        k, rows = len(beliefs), beliefs.T.contiguous()
        shares, evidence = beliefs.mean(1), torch.zeros_like(rows)
        inside = beliefs.new_zeros(len(ratios), dtype=torch.float64)
        for kind, (offsets, columns, ends) in self._by_kind.items():
            ratio = ratios[kind]
            gain = float(ratio) - 1
            factors = (gain * rows).add_(1)
            sensitivity = (factors - 1).mul_(1 - rows).div_(factors)
            sums = csr_product(offsets, columns, None, torch.cat([factors.log(), sensitivity], 1))
            echo = (gain * self._earlier).add_(1).div_(gain * shares + 1).log_()
            # What a neighbour gains for one cluster it loses for the others, in proportion.
            pushes, weights = sums[:, k:] * echo, sums[:, k:]
            rest = (weights.sum(1, keepdim=True) - weights).abs_().clamp_(min=1e-6)
            others = (pushes.sum(1, keepdim=True) - pushes).div_(rest)
            evidence.add_(sums[:, :k]).sub_(pushes).addcmul_(
                weights, others, value=1 if gain > 0 else -1
            )
            inside[kind] = len(columns) * self._share_inside(rows, ends, ratio)
        self._earlier = rows
        return evidence.T.contiguous(), inside.nan_to_num_(0)

    @staticmethod
    def _share_inside(rows: Tensor, ends: Tensor, ratio: Tensor) -> Tensor:
        """Estimated on a sample of edges, each first taken out of its two ends' beliefs."""
        first, second = (rows.index_select(0, end).T.contiguous() for end in ends)
        gain, from_second = float(ratio) - 1, second
        for _ in range(2):
            from_first = first / (gain * from_second).add_(1)
            from_first /= from_first.sum(0)
            from_second = second / (gain * from_first).add_(1)
            from_second /= from_second.sum(0)
        return chance_inside(ratio, (from_first * from_second).sum(0)).mean()
