"""Write a file so that a reader sees the old content or the new, and never a part."""

import errno
import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

# These end a process without running its `finally` clauses, unless it handles them.
_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_unfinished: set[Path] = set()


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path beside `path`, with its suffix, and rename it on success."""
    if os.path.isdir(path):
        raise IsADirectoryError(errno.EISDIR, "Is a folder, not a file", str(path))
    is_descriptor = os.path.abspath(path).startswith(("/dev/std", "/dev/fd/", "/proc/self/fd/"))
    if is_descriptor or (os.path.exists(path) and not os.path.isfile(path)):
        # A pipe, a device, or the file that the shell has opened is written to, never replaced.
        with _naming(path, None):
            yield Path(path)
        return
    target = Path(os.path.realpath(path))  # Write through a link, as open() does.
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "No such folder", str(Path(path).parent))
    temporary = target.with_name(f".{target.stem[:50]}.{secrets.token_hex(4)}{Path(path).suffix}")
    with _naming(path, temporary), _removed_at_the_end(temporary):
        yield temporary
        with temporary.open("r+b") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)


@contextmanager
def _naming(path: str | os.PathLike[str], temporary: Path | None) -> Iterator[None]:
    """A failed write, as on a full disk, names no file, or one that the user never asked for."""
    try:
        yield
    except OSError as error:
        if error.errno and (error.filename is None or str(error.filename) == str(temporary)):
            error.filename = str(path)
        raise


@contextmanager
def _removed_at_the_end(temporary: Path) -> Iterator[None]:
    can_handle = threading.current_thread() is threading.main_thread()
    taken = [n for n in _ENDINGS if can_handle and signal.getsignal(n) == signal.SIG_DFL]
    _unfinished.add(temporary)
    for number in taken:
        signal.signal(number, _tidy_and_end)
    try:
        yield
    finally:
        temporary.unlink(missing_ok=True)
        _unfinished.discard(temporary)
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


def _tidy_and_end(number: int, _: FrameType | None) -> None:
    for path in list(_unfinished):
        path.unlink(missing_ok=True)
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    os._exit(128 + number)  # The first process of a container ignores its own signals.
