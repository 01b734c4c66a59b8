"""The peers that torchsponge is timed against. Each goes from a SciPy matrix to labels."""

import warnings

import numpy as np
import scipy.sparse as sp
import torch
from scipy.sparse.linalg import lobpcg
from sklearn.cluster import KMeans


def paper_pencil(matrix: sp.csr_array, symmetric: bool) -> tuple[sp.csr_array, sp.csr_array]:
    """SPONGE's (P, Q) at τ⁺ = τ⁻ = 1."""
    parts = matrix.maximum(0), (-matrix).maximum(0)
    degrees = [part.sum(axis=1) for part in parts]
    if not symmetric:
        total = sp.diags_array(degrees[0] + degrees[1])
        return (total - parts[0]).tocsr(), (total - parts[1]).tocsr()
    twice = 2 * sp.eye_array(matrix.shape[0])
    roots = [sp.diags_array(np.where(d > 0, d, np.inf) ** -0.5) for d in degrees]
    p, q = (twice - root @ part @ root for root, part in zip(roots, parts, strict=True))
    return p.tocsr(), q.tocsr()


def _start(n: int, columns: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=(n, columns))


def _labels(vectors: np.ndarray, k: int) -> np.ndarray:
    return KMeans(k, random_state=0).fit_predict(vectors)


def recipe(matrix: sp.csr_array, k: int, symmetric: bool) -> np.ndarray:
    """The paper's recipe: float64 `lobpcg` at its default tolerance, then `KMeans`."""
    p, q = paper_pencil(matrix, symmetric)
    n = matrix.shape[0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        _, vectors = lobpcg(p, _start(n, k - 1), B=q, maxiter=n, largest=False)
    return _labels(vectors, k)


class Scaled:
    """The pencil with a unit diagonal of Q, in float32: the best footing for the tuned peers."""

    def __init__(self, matrix: sp.csr_array, symmetric: bool) -> None:
        p, q = paper_pencil(matrix, symmetric)
        self.scale = q.diagonal() ** -0.5
        scaling = sp.diags_array(self.scale)
        self.p, self.q = ((scaling @ m @ scaling).astype(np.float32).tocsr() for m in (p, q))
        self.n = matrix.shape[0]

    def spread(self, value: float) -> float:
        """What torchsponge divides a residual by: the root mean square row norm of P - λQ."""
        return float(np.linalg.norm((self.p - value * self.q).data.astype(float)) / self.n**0.5)

    def residual(self, values: np.ndarray, vectors: np.ndarray) -> float:
        left = self.p @ vectors - (self.q @ vectors) * values
        lengths = np.linalg.norm(left, axis=0) / np.linalg.norm(vectors, axis=0)
        return float(lengths.max()) / self.spread(float(values.max()))

    def labels(self, vectors: np.ndarray, k: int) -> np.ndarray:
        return _labels(vectors * self.scale[:, None].astype(np.float32), k)


# A tuned peer is handed the absolute residual that matches ours, and gives (values, vectors).
Pairs = tuple[np.ndarray, np.ndarray]
_MOST_STEPS = 400


def scipy_float32(pencil: Scaled, count: int, target: float) -> Pairs:
    start = _start(pencil.n, count).astype(np.float32)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return lobpcg(pencil.p, start, B=pencil.q, tol=target, maxiter=_MOST_STEPS, largest=False)


def torch_csr(pencil: Scaled, count: int, target: float) -> Pairs:
    def stop_at_target(worker) -> None:
        lengths = worker.R.norm(dim=0) / worker.X.norm(dim=0)
        worker.bvars["force_stop"] = bool(lengths.max() <= target)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        p, q = (
            torch.sparse_csr_tensor(*map(torch.from_numpy, (m.indptr, m.indices, m.data)), m.shape)
            for m in (pencil.p.sorted_indices(), pencil.q.sorted_indices())
        )
    start = torch.from_numpy(_start(pencil.n, count)).float()
    values, vectors = torch.lobpcg(
        p,
        B=q,
        X=start,
        largest=False,
        niter=_MOST_STEPS,
        tol=target / 20,
        tracker=stop_at_target,
    )
    return values.numpy(), vectors.numpy()


def primme_eigsh(pencil: Scaled, count: int, target: float) -> Pairs:
    import primme

    return primme.eigsh(
        pencil.p,
        count,
        M=pencil.q,
        which="SA",
        convtest=lambda value, vector, residual: residual <= target,
        raise_for_unconverged=False,
    )


TUNED = {"scipy-f32": scipy_float32, "torch.lobpcg": torch_csr, "primme": primme_eigsh}
