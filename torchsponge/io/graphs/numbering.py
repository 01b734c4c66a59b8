"""Number the nodes at the ends of edges: sorted, so that the order of rows is no matter."""

import secrets
from functools import reduce

import numpy as np
import pandas as pd

from torchsponge.io.tables.text import warn_of_twins
from torchsponge.support.spelling import clean_name, is_bare, respell_ids

# Rows at a time, so that temporaries stay in the cache.
_STEP = 1 << 15
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def number_ends(source: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The index [2, E] and the names, for columns of integers, packed bytes or strings."""
    if source.dtype.kind == target.dtype.kind == "i":
        index, ids = _number_integers(np.stack([source, target], dtype=np.int64))
        return index, list(map(str, ids.tolist()))
    if source.dtype.kind == "S":
        return number_names(*_number_packed(source, target), is_sorted=True)
    (first, sources), (second, targets) = (pd.factorize(np.asarray(e)) for e in (source, target))
    spelled = list(map(str, sources.tolist() + targets.tolist()))
    return number_names(np.stack([first, second + len(sources)]), spelled)


def number_names(
    index: np.ndarray, spelled: list[str], *, is_sorted: bool = False
) -> tuple[np.ndarray, list[str]]:
    """Renumber `index`, which points into `spelled`, once equal names are joined and all sorted."""
    cleaned = spelled if is_bare("".join(spelled)) else list(map(clean_name, spelled))
    ids = respell_ids(cleaned)
    if ids is None and is_sorted and cleaned == spelled:
        names = cleaned
    else:
        names = sorted(set(cleaned)) if ids is None else sorted(set(ids), key=int)
        number = {name: i for i, name in enumerate(names)}
        index = np.array([number[name] for name in ids or cleaned])[index]
    if ids is None:
        warn_of_twins(names)
    return index, names


def _number_integers(ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if ids.min() < 0 or (largest := ids.max()) > 4 * ids.size:
        codes, distinct = pd.factorize(ids.ravel(), sort=True)
        return codes.reshape(ids.shape), distinct
    present = np.zeros(largest + 1, dtype=bool)
    present[ids] = True
    if not present.all():
        _renumber(ids, present.cumsum() - 1)
    return ids, np.flatnonzero(present)


def _number_packed(source: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Names of one width are rows of 64-bit words, which are far quicker to number than strings."""
    index = np.empty((2, len(source)), dtype=np.int64)
    ends = [end.view(np.uint64).reshape(len(end), -1) for end in (source, target)]
    parts = [slice(start, start + _STEP) for start in range(0, len(source), _STEP)]
    waiting = [
        (words[part], row[part]) for words, row in zip(ends, index, strict=True) for part in parts
    ]
    distinct = _number_rows(waiting, 0)
    # UTF-8 sorts as its characters do, and big-endian words as their bytes do.
    order = np.lexsort(distinct.view(">u8").astype(np.uint64).T[::-1])
    _renumber(index, np.argsort(order))
    return index, list(map(bytes.decode, distinct[order].view(source.dtype).ravel().tolist()))


def _number_rows(parts: list[tuple[np.ndarray, np.ndarray]], first: int) -> np.ndarray:
    """Number the rows of each part from `first`, into its second array. Return the distinct ones.

    Rows are hashed to the slots of a table, and each slot is numbered for one of its rows. The
    few rows that lose their slot to another go into a further round, with another hash.
    """
    bits = (sum(len(words) for words, _ in parts) // 3 + 1).bit_length()
    salt = np.uint64(secrets.randbits(64))  # So that no file can make its names collide.
    table: np.ndarray = np.full(1 << bits, -1, dtype=np.int32 if bits < 31 else np.int64)
    winners, count = [], 0
    for words, slots in parts:
        slots[:] = _hash(words, salt) >> np.uint64(64 - bits)
        fresh = np.flatnonzero(table.take(slots) < 0)
        table[slots[fresh]] = fresh
        fresh = fresh[table[slots[fresh]] == fresh]
        table[slots[fresh]] = np.arange(count, count + len(fresh))
        winners.append(words[fresh])
        count += len(fresh)
    distinct, losers = np.concatenate(winners), []
    for words, numbers in parts:
        numbers[:] = table.take(numbers)
        differences = distinct.take(numbers, axis=0) ^ words
        losers.append(np.flatnonzero(reduce(np.bitwise_or, differences.T)))
        numbers += first
    if not any(map(len, losers)):
        return distinct
    again = [
        (words[lost], np.empty_like(lost)) for (words, _), lost in zip(parts, losers, strict=True)
    ]
    distinct = np.concatenate([distinct, _number_rows(again, first + count)])
    for (_, numbers), lost, (_, found) in zip(parts, losers, again, strict=True):
        numbers[lost] = found
    return distinct


def _hash(words: np.ndarray, salt: np.uint64) -> np.ndarray:
    hashed = np.full(len(words), salt)
    for word in words.T:
        hashed ^= word
        hashed *= _MIXER
        hashed ^= hashed >> np.uint64(29)
    return hashed * _MIXER


def _renumber(index: np.ndarray, numbers: np.ndarray) -> None:
    """In place, since fresh memory costs more than the look-up."""
    numbers = numbers.astype(np.int32) if len(numbers) < 2**31 else numbers
    flat = index.reshape(-1)
    for start in range(0, len(flat), _STEP):
        flat[start : start + _STEP] = numbers.take(flat[start : start + _STEP])
