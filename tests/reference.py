"""Dense NumPy and LAPACK references, which share no code with the package."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
import torch

METHODS = [
    "sponge",
    "sponge_sym",
    "adjacency",
    "laplacian",
    "laplacian_sym",
    "laplacian_rw",
    "brc",
    "bnc",
    "bethe_hessian",
]


def triangles(count):
    """+1 inside each triangle, -1 between all other pairs."""
    labels = np.repeat(np.arange(count), 3)
    return np.where(labels[:, None] == labels, 1.0, -1.0) - np.eye(3 * count)


def noisy_blocks(n, k, p=0.3, eta=0.1, seed=0, weighted=True):
    """A dense signed block matrix, and its labels."""
    rng = np.random.default_rng(seed)
    labels = np.arange(n) % k
    signs = np.where(labels[:, None] == labels, 1.0, -1.0) * np.where(
        rng.random((n, n)) < eta, -1, 1
    )
    sizes = rng.uniform(0.5, 1.5, (n, n)) if weighted else 1
    upper = np.triu(signs * sizes * (rng.random((n, n)) < p), 1)
    return upper + upper.T, labels


def signed_path(n, seed=0):
    signs = np.random.default_rng(seed).choice([-1.0, 1.0], n - 1)
    return np.diag(signs, 1) + np.diag(signs, -1)


def edges_of(matrix):
    """(edge_index, edge_weight), each edge once."""
    index = np.array(np.nonzero(np.triu(matrix, 1)))
    return torch.tensor(index), torch.tensor(matrix[tuple(index)])


def pencil(a, method, tau_pos=1.0, tau_neg=1.0, regularization=0.0):
    eye = np.eye(len(a))
    if method == "bethe_hessian":
        a = a / np.abs(a[a != 0]).mean()
    pos, neg = np.maximum(a, 0), np.maximum(-a, 0)
    d_pos, d_neg = (x.sum(1) + regularization * x.sum(1).mean() for x in (pos, neg))
    total = np.diag(d_pos + d_neg)

    def normalized(matrix, degrees):
        root = np.where(degrees > 0, degrees, np.inf) ** -0.5
        return eye - root[:, None] * matrix * root

    if method == "bethe_hessian":
        degrees = np.abs(a).sum(1)
        r_squared = max((degrees**2).mean() / degrees.mean() - 1, 1)
        return (r_squared - 1) * eye - r_squared**0.5 * a + total, eye
    return {
        "sponge": lambda: (
            np.diag(d_pos + tau_neg * d_neg) - pos,
            np.diag(d_neg + tau_pos * d_pos) - neg,
        ),
        "sponge_sym": lambda: (
            normalized(pos, d_pos) + tau_neg * eye,
            normalized(neg, d_neg) + tau_pos * eye,
        ),
        "adjacency": lambda: (-a, eye),
        "laplacian": lambda: (total - a, eye),
        "laplacian_sym": lambda: (normalized(a, d_pos + d_neg), eye),
        "laplacian_rw": lambda: (total - a, total),
        "brc": lambda: (np.diag(d_pos) - a, eye),
        "bnc": lambda: (np.diag(d_pos) - a, total),
    }[method]()


def eigenvalues(a, method, count, **options):
    """The smallest, without isolated nodes. SPONGE's Q may be singular, but not P + Q."""
    kept = np.abs(a).sum(1) > 0
    p, q = pencil(a[np.ix_(kept, kept)], method, **options)
    if method != "sponge":
        return scipy.linalg.eigh(p, q, eigvals_only=True)[:count]
    shares = scipy.linalg.eigh(p, p + q, eigvals_only=True)[:count]
    return shares / (1 - shares)


def same_partition(first, second):
    pairs = set(zip(np.asarray(first).tolist(), np.asarray(second).tolist(), strict=True))
    return len(pairs) == len({a for a, _ in pairs}) == len({b for _, b in pairs})


def factor_model(sizes, days=250, strength=1.0, market=0.0, seed=0):
    """Correlations of series that follow their group and, unequally, a market; and the groups."""
    rng, labels = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    series = rng.normal(size=(days, len(labels)))
    series += strength * rng.normal(size=(days, len(sizes)))[:, labels]
    series += market * rng.normal(size=(days, 1)) * rng.uniform(0.8, 1.2, len(labels))
    return np.corrcoef(series.T), labels


def net_weights_between(matrix, labels):
    """Of each two clusters that an edge joins, and a zero."""
    labels = np.asarray(labels)
    members = sp.csr_array((np.ones(len(labels)), (np.arange(len(labels)), labels)))
    return np.append(sp.triu(members.T @ sp.csr_array(matrix) @ members, 1).data, 0)


def every_partition(n):
    """Labels [count, n] of all partitions of n nodes, each once."""
    partitions = [[0]]
    for _ in range(n - 1):
        partitions = [[*labels, new] for labels in partitions for new in range(max(labels) + 2)]
    return np.array(partitions)


def sums_inside(matrix, labels):
    """For each row of `labels`, the sum of the `matrix` over the pairs that share a cluster."""
    labels = np.atleast_2d(labels)
    return ((labels[:, :, None] == labels[:, None]) * matrix).sum((1, 2))
