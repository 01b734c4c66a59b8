"""Unsigned random edge sets, drawn in time and memory proportional to their size.

Every function returns an int64 array [2, E] that lists each edge once, with no self-loops.
"""

import math
import random
from array import array

import numpy as np
from numpy.random import Generator


def block_edges(blocks: np.ndarray, p_in: float, p_out: float, rng: Generator) -> np.ndarray:
    """Join each pair with probability `p_in` inside a block, `p_out` across. `blocks` is sorted."""
    nodes = np.arange(len(blocks))
    return _edges_between(nodes, nodes, _block_ends(blocks), p_in, p_out, rng)


def weighted_block_edges(
    blocks: np.ndarray, p_in: float, p_out: float, propensity: np.ndarray, rng: Generator
) -> np.ndarray:
    """As `block_edges`, with each pair's probability times both propensities, capped at 1."""
    # Propensities in one tier differ at most twofold, so drawing at the tiers' highest rate and
    # then thinning is exact, and keeps at least a quarter of the draws.
    level = np.floor(np.log2(propensity))
    tiers = [np.flatnonzero(level == value) for value in np.unique(level)]
    ends = _block_ends(blocks)
    found = []
    for rows in tiers:
        for columns in tiers:
            peak = propensity[rows].max() * propensity[columns].max()
            edges = _edges_between(
                rows, columns, ends, min(1, p_in * peak), min(1, p_out * peak), rng
            )
            base = np.where(blocks[edges[0]] == blocks[edges[1]], p_in, p_out)
            wanted = np.minimum(1, base * propensity[edges].prod(axis=0))
            found.append(edges[:, rng.random(len(base)) * np.minimum(1, base * peak) < wanted])
    return np.concatenate(found, axis=1)


def directed_edges(blocks: np.ndarray, chances: np.ndarray, rng: Generator) -> np.ndarray:
    """Draw an edge from i to j with the probability `chances[blocks[i], blocks[j]]`."""
    sizes = np.bincount(blocks)
    starts, found = sizes.cumsum() - sizes, [np.empty((2, 0), dtype=np.int64)]
    for source, target in np.argwhere(chances > 0):
        hits = _successes(int(sizes[source] * sizes[target]), min(chances[source, target], 1), rng)
        found.append(np.stack(np.divmod(hits, sizes[target])) + starts[[source, target], None])
    edges = np.concatenate(found, axis=1)
    return edges[:, edges[0] != edges[1]]


def mixed_edges(
    blocks: np.ndarray, count: int, inside: float, propensity: np.ndarray, rng: Generator
) -> np.ndarray:
    """Draw `count` pairs by `propensity`, a share `inside` of them within the first end's block."""
    bounds, ends = np.concatenate([[0], np.cumsum(propensity)]), _block_ends(blocks)
    first = np.searchsorted(bounds[1:-1], rng.uniform(0, bounds[-1], count), side="right")
    stays = rng.random(count) < inside
    low = np.where(stays, bounds[np.searchsorted(blocks, blocks[first])], 0)
    high = np.where(stays, bounds[ends[first]], bounds[-1])
    second = np.searchsorted(bounds[1:-1], rng.uniform(low, high), side="right")
    pairs = np.sort([first, second], axis=0)[:, first != second]
    return np.stack(np.divmod(np.unique(pairs[0] * len(blocks) + pairs[1]), len(blocks)))


def preferential_edges(n: int, links: int, rng: Generator) -> np.ndarray:
    """Grow a Barabási–Albert graph from a clique: each new node picks `links` others by degree."""
    # A node appears in `endpoints` once per edge, so a uniform pick is a pick by degree.
    clique = np.stack(np.triu_indices(links + 1, 1), axis=1)
    endpoints = array("q", clique.ravel().tolist())
    # Each pick depends on the last, and one at a time `random` is far faster than NumPy.
    uniform = random.Random(int(rng.integers(2**63))).random
    for node in range(links + 1, n):
        size = len(endpoints)
        targets: dict[int, None] = {}
        while len(targets) < links:
            targets[endpoints[int(uniform() * size)]] = None
        for target in targets:
            endpoints.extend((node, target))
    # Early nodes become the hubs; renumber, or they would all sit in the first cluster.
    return rng.permutation(n)[np.array(endpoints, dtype=np.int64).reshape(-1, 2).T]


def regular_edges(n: int, degree: int, rng: Generator) -> np.ndarray:
    """Give every node `degree` neighbours, by pairing stubs at random. `n * degree` is even."""
    if 2 * degree > n - 1:
        # Random pairing stalls on a nearly full graph, whose complement is easy.
        absent = np.eye(n, dtype=bool)
        absent[tuple(regular_edges(n, n - 1 - degree, rng))] = True
        return np.stack(np.nonzero(np.triu(~absent)))
    stubs = np.repeat(np.arange(n), degree)
    codes = np.empty(0, dtype=np.int64)  # low * n + high of each edge so far, sorted
    while len(stubs):
        pairs = np.sort(rng.permutation(stubs).reshape(-1, 2), axis=1)
        offered, first = np.unique(pairs[:, 0] * n + pairs[:, 1], return_index=True)
        place = np.searchsorted(codes, offered)
        is_new = place == np.searchsorted(codes, offered, side="right")
        accepted = is_new & (pairs[first, 0] != pairs[first, 1])
        codes = np.insert(codes, place[accepted], offered[accepted])
        stubs = np.delete(pairs, first[accepted], axis=0).ravel()
        if len(codes) and not accepted.any():
            # The stubs left may have no valid pairing: free an edge to give them new partners.
            freed = rng.integers(len(codes))
            stubs = np.append(stubs, divmod(codes[freed], n))
            codes = np.delete(codes, freed)
    return np.stack(np.divmod(codes, n))


def _block_ends(blocks: np.ndarray) -> np.ndarray:
    """For each node, the first node after its block."""
    return np.cumsum(np.bincount(blocks))[blocks]


def _edges_between(
    rows: np.ndarray,
    columns: np.ndarray,
    block_ends: np.ndarray,
    p_in: float,
    p_out: float,
    rng: Generator,
) -> np.ndarray:
    """Draw pairs i < j with i in `rows` and j in `columns`, both sorted."""
    # The partners of a row form two runs of columns: the rest of its block, and all that follows.
    start = np.searchsorted(columns, rows, side="right")
    border = np.searchsorted(columns, block_ends[rows])
    found = []
    for first, stop, p in ((start, border, p_in), (border, len(columns), p_out)):
        run_ends = np.cumsum(stop - first)
        hits = _successes(int(run_ends[-1]), p, rng)
        row = np.searchsorted(run_ends, hits, side="right")
        found.append(np.stack([rows[row], columns[hits + (stop - run_ends)[row]]]))
    return np.concatenate(found, axis=1)


def _successes(trials: int, p: float, rng: Generator) -> np.ndarray:
    """The sorted positions of the successes among Bernoulli trials, by skipping the failures."""
    found = [np.empty(0, dtype=np.int64)]
    last = -1
    while p > 0 and last < trials - 1:
        expected = (trials - 1 - last) * p
        gaps = rng.geometric(p, size=int(expected + 4 * math.sqrt(expected)) + 1)
        # At a tiny p a gap can be near the int64 limit, and the sum would wrap around.
        positions = last + np.cumsum(np.minimum(gaps, trials + 1))
        last = int(positions[-1])
        found.append(positions[: np.searchsorted(positions, trials)])
    return np.concatenate(found)
