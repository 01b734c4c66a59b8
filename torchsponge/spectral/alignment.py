"""For `warm_start`: keep eigenvectors' signs and basis from one training step to the next."""

import torch
from torch import Tensor

# Two columns that would turn into each other by more than this, in radians, are turned back.
_MIXING = 0.02
# Below this mean squared cosine, the earlier vectors belong to some other graph.
_SAME_GRAPH = 0.3


def align(vectors: Tensor, previous: Tensor) -> Tensor:
    """Flip the columns of `vectors` [graphs, size, m], and rotate those that mix, to `previous`.

    The rotation is part of the derivative, so mixing that it undoes sends back no gradient.
    """
    size = vectors.detach().double().square().sum((1, 2), keepdim=True).sqrt()
    target = previous.double()
    target_size = target.square().sum((1, 2), keepdim=True).sqrt()
    width = vectors.shape[2]
    overlap = (vectors.double().mT @ target) * (width / (size * target_size).clamp_min(1e-300))
    eye = torch.eye(width, dtype=overlap.dtype, device=overlap.device)

    with torch.no_grad():
        related = overlap.square().sum((1, 2), keepdim=True) > _SAME_GRAPH * width
        linked = _polar(overlap).abs() > _MIXING
        linked = (linked | linked.mT) & related | eye.bool()
        for _ in range(width.bit_length()):
            linked = (linked.double() @ linked.double()) > 0
        rotation = _polar(overlap * linked + 1e-9 * eye).where(related, eye)

    # To first order the rotation moves by Ω, with ΩC + CΩ = dC - dCᵀ for the aligned overlap C.
    aligned = rotation.mT @ (overlap * linked)
    strength, axes = torch.linalg.eigh(aligned.detach())
    change = aligned - aligned.detach()
    sums = (strength[:, :, None] + strength[:, None]).clamp_min(1e-3)
    turn = axes @ ((axes.mT @ (change - change.mT) @ axes) / sums) @ axes.mT
    return (vectors.double() @ (rotation @ (eye + turn))).to(vectors.dtype)


def _polar(matrix: Tensor) -> Tensor:
    left, _, right = torch.linalg.svd(matrix)
    return left @ right
