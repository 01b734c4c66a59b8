"""Find the compiled library, and load it. This imports nothing heavy, so `--version` is quick."""

import ctypes
import os
import zlib
from functools import cache
from pathlib import Path
from typing import NamedTuple

_FOLDER = Path(__file__).parent
_SWITCH = "TORCHSPONGE_NATIVE"


class Library(NamedTuple):
    """The compiled loops, or None, and a few words on how they were built or why there are none."""

    loops: ctypes.CDLL | None
    description: str


@cache
def library() -> Library:
    """Load the fastest build that this processor can run."""
    if os.environ.get(_SWITCH, "").lower() in ("0", "off", "false", "no"):
        return Library(None, f"PyTorch only: {_SWITCH} turns the compiled loops off")
    baseline = _load("_baseline")
    if isinstance(baseline, str):
        return Library(None, f"PyTorch only: the compiled loops {baseline}")
    loops, features = baseline, []
    if baseline.processor_has_avx2() and not isinstance(fast := _load("_avx2"), str):
        loops, features = fast, ["AVX2"]
    features.append("OpenMP" if loops.has_openmp() else "one thread")
    return Library(loops, f"compiled loops: {', '.join(features)}")


def _load(name: str) -> ctypes.CDLL | str:
    """Return one build, or else what is wrong with it."""
    path = next(_FOLDER.glob(f"{name}.*so"), None)
    if path is None:
        return "were not built; reinstall with a C++ compiler"
    try:
        loops = ctypes.CDLL(str(path))
    except OSError as error:
        return f"can't be loaded ({error}); reinstall"
    sources = sorted(_FOLDER.glob("*.cpp")) + sorted(_FOLDER.glob("*.h"))
    loops.source_checksum.restype = ctypes.c_uint32
    if loops.source_checksum() != zlib.crc32(b"".join(each.read_bytes() for each in sources)):
        return "were built from other sources; reinstall"
    return loops
