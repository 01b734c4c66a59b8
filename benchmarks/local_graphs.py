"""Graphs whose ties are local: made-up images and volumes, and the real ones of fields/."""

from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.spatial import KDTree

Labelled = tuple[sp.csr_array, np.ndarray]


def load(folder: Path, name: str) -> tuple[sp.csr_array, np.ndarray | None]:
    """Not all have known groups."""
    path = folder / "fields" / name
    upper = sp.triu(sp.load_npz(path.with_suffix(".npz")), 1)
    matrix, groups = sp.csr_array(upper + upper.T), path.with_suffix(".csv")
    return matrix, pd.factorize(pd.read_csv(groups).iloc[:, -1])[0] if groups.exists() else None


def picture(name: str, side: int = 40) -> np.ndarray:
    """Each pixel's segment."""
    y, x = np.indices((side, side)) / side
    discs = [np.hypot(x - centre, y - centre) < 0.18 for centre in (0.28, 0.72)]
    return {
        "discs": discs[0] + 2 * discs[1],
        "quadrants": (x >= 0.5) + 2 * (y >= 0.5),
        "stripes": (5 * x).astype(int),
        "rings": np.digitize(np.hypot(x - 0.49, y - 0.49), [0.15, 0.3, 0.42]),
    }[name]


def pairs_at(shape: tuple[int, ...], offset: int) -> np.ndarray:
    """[2, m]: the pixels that lie so far apart along one axis."""
    numbers = np.arange(np.prod(shape)).reshape(shape)
    views = (np.moveaxis(numbers, axis, 0) for axis in range(len(shape)))
    return np.hstack([np.stack([each[:-offset].ravel(), each[offset:].ravel()]) for each in views])


def _matrix(ends: np.ndarray, weights: np.ndarray, size: int) -> sp.csr_array:
    upper = sp.coo_array((weights.astype(np.float32), tuple(ends)), (size, size))
    return sp.csr_array(upper + upper.T)


def image(name: str, noise: float = 0.0, side: int = 40, seed: int = 0) -> Labelled:
    """Adjacent pixels have ±1, and pixels six apart -1 if their segments differ."""
    truth = picture(name, side).ravel()
    near, far = pairs_at((side, side), 1), pairs_at((side, side), 6)
    ends = np.hstack([near, far[:, truth[far[0]] != truth[far[1]]]])
    weights = np.where(truth[ends[0]] == truth[ends[1]], 1.0, -1.0)
    weights += np.random.default_rng(seed).normal(0, noise, len(weights))
    return _matrix(ends, weights, len(truth)), truth


def volume(edges: int, noise: float = 0.6, cell: int = 500, seed: int = 0) -> Labelled:
    """Voronoi cells of about `cell` voxels. Voxels one or three apart have ±1, plus noise."""
    random, side = np.random.default_rng(seed), round((edges / 6) ** (1 / 3) + 0.7)
    voxels = np.indices((side,) * 3).reshape(3, -1).T
    truth = KDTree(random.uniform(0, side, (max(len(voxels) // cell, 2), 3))).query(voxels)[1]
    ends = np.hstack([pairs_at((side,) * 3, offset) for offset in (1, 3)])
    weights = np.where(truth[ends[0]] == truth[ends[1]], 1.0, -1.0)
    return _matrix(ends, weights + random.normal(0, noise, len(weights)), len(truth)), truth
