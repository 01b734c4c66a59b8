"""Number the nodes at the ends of edges: sorted, so that the order of rows is no matter."""

import numpy as np
import pandas as pd

from torchsponge.io.tables.numerals import respell_ids
from torchsponge.io.tables.text import warn_of_twins
from torchsponge.spelling import clean_name

# Rows at a time, so that temporaries stay in the cache.
_STEP = 1 << 15
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def number_ends(source: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The index [2, E] and the names, for columns of integers, packed bytes or strings."""
    if source.dtype.kind == target.dtype.kind == "i":
        index, ids = _number_integers(np.stack([source, target], dtype=np.int64))
        return index, list(map(str, ids.tolist()))
    if source.dtype.kind == "S" and (packed := _number_packed(source, target)):
        return number_names(*packed, is_sorted=True)
    (first, sources), (second, targets) = pd.factorize(source), pd.factorize(target)
    names = sources.tolist() + targets.tolist()
    spelled = [name.decode() if isinstance(name, bytes) else str(name) for name in names]
    return number_names(np.stack([first, second + len(sources)]), spelled)


def number_names(
    index: np.ndarray, spelled: list[str], *, is_sorted: bool = False
) -> tuple[np.ndarray, list[str]]:
    """Renumber `index`, which points into `spelled`, once equal names are joined and all sorted."""
    cleaned = list(map(clean_name, spelled))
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


def _number_packed(source: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, list[str]] | None:
    """Number names by a 64-bit hash, which is far quicker than as strings. None if two collide."""
    ends = [end.view(np.uint64).reshape(len(end), -1) for end in (source, target)]
    parts = [slice(start, start + _STEP) for start in range(0, len(source), _STEP)]
    hashes = np.empty((2, len(source)), dtype=np.uint64)
    for words, hashed in zip(ends, hashes, strict=True):
        for part in parts:
            hashed[part] = _hash(words[part])
    codes, found = pd.factorize(hashes.ravel(), size_hint=min(len(source), 1 << 20))
    del hashes
    index = codes.reshape(2, -1)
    distinct = np.empty((len(found), ends[0].shape[1]), dtype=np.uint64)
    known = 0
    for words, numbers in zip(ends, index, strict=True):
        for part in parts:
            # Numbers are given out in order of appearance, so the new ones are the high ones.
            fresh = np.flatnonzero(numbers[part] >= known)
            distinct[numbers[part][fresh]] = words[part][fresh]
            known = max(known, numbers[part].max() + 1)
            if not np.array_equal(distinct.take(numbers[part], axis=0), words[part]):
                return None
    # UTF-8 sorts as its characters do, and big-endian words as their bytes do.
    order = np.lexsort(distinct.view(">u8").astype(np.uint64).T[::-1])
    _renumber(index, np.argsort(order))
    return index, list(map(bytes.decode, distinct[order].view(source.dtype).ravel().tolist()))


def _hash(words: np.ndarray) -> np.ndarray:
    hashed = np.zeros(len(words), dtype=np.uint64)
    for word in words.T:
        hashed = (hashed ^ word) * _MIXER
        hashed ^= hashed >> np.uint64(32)
    return hashed


def _renumber(index: np.ndarray, numbers: np.ndarray) -> None:
    """In place, since fresh memory costs more than the look-up."""
    numbers = numbers.astype(np.int32) if len(numbers) < 2**31 else numbers
    flat = index.reshape(-1)
    for start in range(0, len(flat), _STEP):
        flat[start : start + _STEP] = numbers.take(flat[start : start + _STEP])
