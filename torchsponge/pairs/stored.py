"""A partition that a Dask worker holds as a file on its own disk."""

import asyncio
import os
import tempfile
import weakref
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from typing import Any

import dask
import numpy as np
from distributed import get_worker
from distributed.diskutils import WorkSpace


class Stored:
    """Pickled frames in a local file, which goes when this does. It travels with its contents."""

    def __init__(self, blobs: Iterable[bytes], rows: int, scratch: str | None = None) -> None:
        """`scratch` is where the sender kept it. No worker can be asked while a file arrives."""
        self._scratch, self._rows = _scratch_space(scratch), rows
        folder = dask.config.get("temporary-directory", None)
        if self._scratch is not None:
            # Two threads may each make one at first, and a folder goes with its last reference.
            self._folder = _own_folder(self._scratch, os.getpid())
            folder = self._folder.dir_path
        handle, self._path = tempfile.mkstemp(prefix="torchsponge-", dir=folder)
        weakref.finalize(self, _remove, self._path)
        with open(handle, "wb") as file:
            self._ends = np.cumsum([0, *map(file.write, blobs)]).tolist()

    def __len__(self) -> int:
        return self._rows

    def __sizeof__(self) -> int:
        """Dask asks twice, and needs two answers.

        A task's thread asks what a transfer would take, so that only a few files travel at a time.
        The worker's event loop asks what to spill, and this is on disk already.
        """
        try:
            asyncio.get_running_loop()
        except RuntimeError:
            return self._ends[-1]
        return super().__sizeof__()

    def __reduce__(self) -> tuple[Any, ...]:
        return Stored, ([*map(self.blob, range(len(self._ends) - 1))], self._rows, self._scratch)

    def blob(self, number: int) -> bytes:
        with open(self._path, "rb") as file:
            file.seek(self._ends[number])
            return file.read(self._ends[number + 1] - self._ends[number])


def _scratch_space(senders: str | None) -> str | None:
    """The folder that holds the workers' own folders, or None outside a cluster."""
    try:
        return os.path.dirname(get_worker().local_directory)
    except ValueError:
        return senders if senders and os.access(senders, os.W_OK) else None


@cache
def _own_folder(scratch: str, process: int) -> Any:
    """The workers of one process share files, so those must outlive any one worker's folder.

    Dask clears this one after a crash.
    """
    return WorkSpace(scratch).new_work_dir(prefix="torchsponge-")


def _remove(path: str) -> None:
    with suppress(FileNotFoundError):
        os.remove(path)
