"""Seeded graphs and options of the kinds that trouble iterative eigensolvers.

`python -m tests.awkward 1000` compares the iterative solver with LAPACK on that many of them. Two
numbers give a range of seeds, and `--dense` keeps the matrices in the dense form.
"""

import sys
import warnings
from contextlib import nullcontext
from unittest import mock

import numpy as np
import scipy.linalg

import torchsponge as ts
from tests import reference


def _symmetric(mask, rng, positive_share=0.5):
    upper = np.triu(mask * np.where(rng.random(mask.shape) < positive_share, 1.0, -1.0), 1)
    return upper + upper.T


def _blocks(n, rng):
    k, degree, eta = rng.integers(2, 9), rng.choice([3, 8, 30]), rng.choice([0, 0.1, 0.5])
    return reference.noisy_blocks(n, k, degree / n, eta, rng.integers(1000), rng.random() < 0.5)[0]


def _hubs(n, rng):
    reach = rng.pareto(1.2, n) + 0.3
    return _symmetric(rng.random((n, n)) < np.outer(reach, reach) / reach.sum() * 2, rng, 0.85)


def _components(n, rng):
    pieces = [_symmetric(np.ones((size, size)), rng) for size in rng.integers(2, 5, n // 3)]
    return scipy.linalg.block_diag(*pieces)


def _geometric(n, rng):
    points = rng.random((n, 2))
    return _symmetric(((points[:, None] - points) ** 2).sum(2) < 3 / n, rng, 0.9)


def _wide_weights(n, rng):
    sizes = np.triu(10 ** rng.uniform(-3, 3, (n, n)), 1)
    return _blocks(n, rng) * (sizes + sizes.T)


def _cliques(n, rng):
    labels = np.arange(n) % rng.integers(2, 9)
    return np.where(labels[:, None] == labels, 1.0, -1.0) - np.eye(n)


def _mask(n, rule):
    return rule(*np.indices((n, n)))


FAMILIES = {
    "blocks": _blocks,
    "hubs": _hubs,
    "components": _components,
    "geometric": _geometric,
    "wide weights": _wide_weights,
    "cliques": _cliques,
    "path": lambda n, rng: reference.signed_path(n, rng.integers(1000)),
    "star": lambda n, rng: _symmetric(_mask(n, lambda i, j: i == 0), rng),
    "bipartite": lambda n, rng: _symmetric(
        _mask(n, lambda i, j: (i < n // 4) & (j >= n // 4)), rng
    ),
    "complete": lambda n, rng: _symmetric(np.ones((n, n)), rng, rng.choice([0, 0.5, 1])),
    "positive": lambda n, rng: np.abs(_blocks(n, rng)),
    "negative": lambda n, rng: -np.abs(_blocks(n, rng)),
    "copies": lambda n, rng: np.kron(np.eye(4), _blocks(n // 4, rng)),
    "strays": lambda n, rng: scipy.linalg.block_diag(
        _blocks(n // 2, rng), _components(n // 2, rng)
    ),
}


def case(seed):
    """(family, matrix, method, count, pencil options, tol)"""
    rng = np.random.default_rng(seed)
    family = list(FAMILIES)[seed % len(FAMILIES)]
    matrix = FAMILIES[family](int(rng.integers(60, 500)), rng)
    method = str(rng.choice(["sponge", "sponge_sym"] * 4 + reference.METHODS))
    tau_pos, tau_neg = rng.choice([1, 1, 1, 1, 0.1, 10, 1e-4, 1e4], 2).tolist()
    options = {"tau_pos": tau_pos, "tau_neg": tau_neg, "regularization": float(rng.integers(2))}
    return family, matrix, method, int(rng.integers(1, 15)), options, rng.choice([1e-4, 1e-4, 1e-8])


def compare(seed, dense=False):
    """The iterative result, and its worst error as a multiple of what its tolerance allows."""
    _, matrix, method, count, options, tol = case(seed)
    model = ts.SignedSpectral(2, method=method, solver="lobpcg", tol=tol, seed=seed, **options)
    # However small and empty the matrix is, this keeps it in the dense form.
    form = mock.patch.multiple("torchsponge.graph.dense", SMALL=0, DENSE_FILL=0)
    with warnings.catch_warnings(), form if dense else nullcontext():
        warnings.simplefilter("ignore", ts.SpongeWarning)
        found = model.spectrum(matrix, count)
    every = reference.eigenvalues(matrix, method, len(matrix) * 3 // 4, **options)
    every = every[np.isfinite(every)]
    # An eigenvalue is within its residual of the truth, on the scale of the spectrum's bulk.
    size = np.abs(every[:count]).max()
    allowed = 10 * tol * (np.median(every) - every[0] + size) + 1e-9 * (1 + size)
    return found, np.abs(found.values.numpy() - every[:count]).max() / allowed


if __name__ == "__main__":
    wrong = unconverged = 0
    for seed in range(*(int(bound) for bound in sys.argv[1:] if bound != "--dense")):
        found, error = compare(seed, "--dense" in sys.argv)
        wrong += found.converged and error > 1
        unconverged += not found.converged
        if error > 1 or not found.converged or found.solver.startswith("dense ("):
            family, matrix, *rest = case(seed)
            print(seed, family, len(matrix), *rest, f"error {error:.2g}", found, flush=True)
    print(f"{wrong} wrong but called converged, {unconverged} reported as not converged")
