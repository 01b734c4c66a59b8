"""Closed forms for the SSBM with equal clusters, and the distance that its theorems bound."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchsponge.datasets.checks import check_model
from torchsponge.support.checks import positive_number
from torchsponge.support.docstrings import documented


class ExpectedSpectrum(NamedTuple):
    """The three eigenvalues of the expected pencil.

    Attributes:
        planted: Of the k - 1 vectors that are constant on each cluster and sum to zero.
        constant: Of the constant vector.
        bulk: Of the n - k vectors that sum to zero on each cluster.

    Examples:
        >>> expected_spectrum(6, 2, 1.0, 0.0).planted
        0.375
    """

    planted: float
    constant: float
    bulk: float


@documented()
def expected_pencil(
    n: int,
    k: int,
    p: float,
    eta: float,
    *,
    method: str = "sponge",
    tau_pos: float = 1.0,
    tau_neg: float = 1.0,
) -> tuple[Tensor, Tensor]:
    """The mean of the pencil (P, Q) over `ssbm(n, k, p, eta)`, as dense float64 [n, n] on the CPU.

    Args:
        n: Number of nodes, a multiple of k.
        k: Number of clusters, all of one size.
        p: Edge probability.
        eta: Probability that a sign flips.
        method: "sponge" or "laplacian". Both are linear in the edges, so the mean is exact.
        tau_pos: SPONGE's τ⁺.
        tau_neg: SPONGE's τ⁻.

    References:
        Cucuringu, Davies, Glielmo and Tyagi, AISTATS 2019. https://arxiv.org/abs/1904.08575

    Examples:
        >>> P, Q = expected_pencil(6, 2, 1.0, 0.0)
        >>> P[0].tolist()
        [5.0, -1.0, -1.0, 0.0, 0.0, 0.0]
    """
    _check(n, k, p, eta, method, tau_pos, tau_neg)
    labels = torch.arange(n, device="cpu") // (n // k)
    inside = (labels[:, None] == labels).double()
    positive = (p * (inside * (1 - eta) + (1 - inside) * eta)).fill_diagonal_(0)
    negative = (p - positive).fill_diagonal_(0)
    degree_pos, degree_neg = positive.sum(1).diag(), negative.sum(1).diag()
    if method == "laplacian":
        identity = torch.eye(n, dtype=torch.float64, device="cpu")
        return degree_pos + degree_neg - positive + negative, identity
    return (
        degree_pos - positive + tau_neg * degree_neg,
        degree_neg - negative + tau_pos * degree_pos,
    )


@documented(expected_pencil)
def expected_spectrum(
    n: int,
    k: int,
    p: float,
    eta: float,
    *,
    method: str = "sponge",
    tau_pos: float = 1.0,
    tau_neg: float = 1.0,
) -> ExpectedSpectrum:
    """The eigenvalues of `expected_pencil`, in closed form and at any n.

    Examples:
        >>> expected_spectrum(6, 2, 1.0, 0.0)
        ExpectedSpectrum(planted=0.375, constant=1.5, bulk=1.2)
    """
    _check(n, k, p, eta, method, tau_pos, tau_neg)
    degree_pos, laplacian_pos = _one_sign(n, k, p * (1 - eta), p * eta)
    degree_neg, laplacian_neg = _one_sign(n, k, p * eta, p * (1 - eta))
    # L⁺ and L⁻ share their eigenvectors, and both degree matrices are multiples of I.
    shared = zip(laplacian_pos, laplacian_neg, strict=True)
    if method == "laplacian":
        return ExpectedSpectrum(*(pos - neg + 2 * degree_neg for pos, neg in shared))
    return ExpectedSpectrum(
        *((pos + tau_neg * degree_neg) / (neg + tau_pos * degree_pos) for pos, neg in shared)
    )


@documented(expected_pencil)
def tau_ratio_bounds(n: int, eta: float) -> tuple[float, float]:
    """The paper's two conditions on τ⁻/τ⁺ for two equal clusters, as `(low, high)`.

    In the expected SPONGE pencil, the planted vector is the smallest exactly if τ⁻/τ⁺ > low, so
    one vector finds the clusters. The planted and the constant vector are the smallest two exactly
    if τ⁻/τ⁺ < high, so two vectors find them.

    Args:
        n: Number of nodes, an even one.
        eta: Probability that a sign flips, below 1/2.

    Examples:
        >>> [round(bound, 3) for bound in tau_ratio_bounds(5000, 0.125)]
        [0.143, 1.0]
    """
    _check(n, 2, 1, eta, "sponge", 1, 1)
    if eta >= 0.5:
        raise ValueError(f"the conditions on tau hold only for eta below 0.5, got {eta}")
    high = (n / 2 - 1 + eta) / (n / 2 - eta)
    return eta / (1 - eta) * high, high


def sin_theta_distance(first: Tensor, second: Tensor) -> float:
    """The sine of the largest principal angle between the column spaces of two [n, d] matrices.

    It is 0 for equal spaces, and 1 if one holds a direction orthogonal to the other.

    Args:
        first: [n, d], with independent columns, which need not be orthonormal; or a vector [n].
        second: Likewise.

    Examples:
        >>> round(sin_theta_distance(torch.tensor([1.0, 0.0]), torch.tensor([3.0, 4.0])), 6)
        0.8
    """
    basis, other = _orthonormal_basis("first", first), _orthonormal_basis("second", second)
    if basis.shape != other.shape:
        raise ValueError(
            f"both matrices must have one shape, got {list(basis.shape)} and {list(other.shape)}"
        )
    # The residual keeps tiny angles, which sqrt(1 - cos²) would round to zero.
    return min(1.0, float(torch.linalg.matrix_norm(other - basis @ (basis.T @ other), ord=2)))


def _one_sign(n: int, k: int, inside: float, across: float) -> tuple[float, ExpectedSpectrum]:
    """The expected degree and Laplacian eigenvalues of edges drawn with these probabilities."""
    size = n // k
    degree = (size - 1) * inside + (n - size) * across
    return degree, ExpectedSpectrum(planted=n * across, constant=0.0, bulk=degree + inside)


def _orthonormal_basis(name: str, columns: Tensor) -> Tensor:
    matrix = torch.as_tensor(columns, dtype=torch.float64, device="cpu").detach()
    if matrix.ndim == 1:
        matrix = matrix[:, None]
    if matrix.ndim != 2 or matrix.numel() == 0 or not matrix.isfinite().all():
        raise ValueError(f"{name} must be a finite, non-empty matrix [n, d]")
    if torch.linalg.matrix_rank(matrix) < matrix.shape[1]:
        raise ValueError(f"the columns of {name} are linearly dependent; drop the redundant ones")
    return torch.linalg.qr(matrix).Q


def _check(
    n: int, k: int, p: float, eta: float, method: str, tau_pos: float, tau_neg: float
) -> None:
    check_model(n, k, p, eta)
    positive_number("p", p)
    positive_number("tau_pos", tau_pos)
    positive_number("tau_neg", tau_neg)
    if n % k or not 2 <= k < n:
        raise ValueError(
            "the closed forms need two or more equal clusters of two or more nodes, "
            f"so n must be a larger multiple of k; got n={n} and k={k}"
        )
    if method not in ("sponge", "laplacian"):
        raise ValueError(f"method must be 'sponge' or 'laplacian', got {method!r}")
