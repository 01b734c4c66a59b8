"""Ward's minimum-variance agglomeration (1963), for points with masses, which SciPy's lacks.

Two clusters that are each other's cheapest merger stay so whatever else merges. So each round
merges all such pairs at once, and a few dozen rounds give the same tree as one merger at a time.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsponge.native import loops

# Far below any real difference in cost, and far above the rounding of float64.
_TIE_BREAK = 1e-14


def ward(points: Tensor, mass: Tensor, k: int) -> tuple[Tensor, Tensor]:
    """Cut float64 `points` [graphs, n, d], of length at most 1, into k clusters by Ward's rule.

    Return the labels [graphs, n], and how clear each cut is [graphs]: the cost of the next merger
    over that of the last one. Points without `mass` take no part, and get the label 0.
    """
    parent, height = _merge_all(points, mass / mass.amax(1, keepdim=True))
    # Undoing the k - 1 costliest mergers leaves k roots, with the one that was never absorbed.
    costs, roots = pad(height, (0, 1), value=-2).topk(k + 1, dim=1)
    roots = roots[:, :k]
    parent.scatter_(1, roots, roots)
    for _ in range(points.shape[1].bit_length()):
        parent = parent.gather(1, parent)
    numbers = torch.arange(k, device=points.device).expand_as(roots)
    labels = torch.zeros_like(parent).scatter_(1, roots, numbers).gather(1, parent)
    return labels, costs[:, k - 1] / costs[:, k].clamp_min(0)


def _merge_all(centres: Tensor, mass: Tensor) -> tuple[Tensor, Tensor]:
    """Build the tree: for each point, whose cluster absorbed its own, and at what cost."""
    if loops.can_run(centres):
        return loops.ward_trees(centres, mass, _TIE_BREAK)
    names = torch.arange(mass.shape[1], device=mass.device).expand_as(mass)
    parent, height = names.clone(), torch.full_like(mass, torch.inf).masked_fill_(mass == 0, -1)
    width = int(mass.count_nonzero(1).max())
    ties = _tie_breaks(width, mass.device)
    while width > 1:
        # Live clusters go to the front, so that the table of costs shrinks with each round.
        live = (mass == 0).byte().argsort(dim=1, stable=True)[:, :width]
        mass, names, centres = mass.gather(1, live), names.gather(1, live), _rows(centres, live)
        places = torch.arange(width, device=mass.device)
        cost, partner = _costs(centres, mass, ties[:width, :width]).min(2)
        mutual = (partner.gather(1, partner) == places) & cost.isfinite()
        absorbed = mutual & (partner < places)
        parent.scatter_(1, names, names.gather(1, partner).where(absorbed, parent.gather(1, names)))
        height.scatter_(1, names, cost.where(absorbed, height.gather(1, names)))
        gained = mass.gather(1, partner) * mutual
        share = (gained / (mass + gained)).nan_to_num_(0)
        centres = torch.lerp(centres, _rows(centres, partner), share[..., None])
        mass = (mass + gained).masked_fill_(absorbed, 0)
        width = int(mass.count_nonzero(1).max())
    return parent, height


def _tie_breaks(width: int, device: torch.device) -> Tensor:
    """Return tiny costs under which equal points pair off at once, and not one pair a round."""
    places = torch.arange(width, device=device)
    return (places[:, None] ^ places).double().mul_(_TIE_BREAK).fill_diagonal_(torch.inf)


def _costs(centres: Tensor, mass: Tensor, ties: Tensor) -> Tensor:
    """Return each merger's rise in inertia, |a - b|² / (1/mₐ + 1/m_b); infinite where barred."""
    dead = mass == 0
    lengths = centres.square().sum(2, keepdim=True).masked_fill_(dead[..., None], torch.inf)
    half = torch.baddbmm(lengths, centres, centres.mT, alpha=-1)
    inverse = mass.reciprocal().masked_fill_(dead, 1)
    distance = (half + half.mT).add_(ties)
    return distance.div_(torch.add(inverse[:, :, None], inverse[:, None], out=half))


def _rows(points: Tensor, index: Tensor) -> Tensor:
    return points.gather(1, index[..., None].expand(-1, -1, points.shape[2]))
