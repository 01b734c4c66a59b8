"""From a path or a stream to the bytes of one file, unpacked within a size limit."""

import bz2
import gzip
import io
import lzma
import os
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import IO, Any

from torchsponge.io.options import ReadOptions

Source = str | os.PathLike[str] | IO[bytes] | IO[str]

_CHUNK = 1 << 24
_MAX_NESTING = 4
_DAMAGED = (
    EOFError,
    OSError,
    RuntimeError,  # An encrypted member, or an unknown compression method.
    OverflowError,
    UnicodeDecodeError,
    lzma.LZMAError,
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
)


@contextmanager
def naming_errors(source: Source) -> Iterator[None]:
    """Put the file's name before every complaint about its content."""
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    try:
        yield
    except ValueError as error:
        if name is None:
            raise
        raise ValueError(f"{'standard input' if name == '-' else name}: {error}") from None


def load_bytes(source: Source, options: ReadOptions) -> bytes:
    """Read `source` and undo its compression. Content decides, since names often lie."""
    if isinstance(source, str | os.PathLike):
        if source == "-":
            data = _drain(sys.stdin.buffer, options, "it must be read whole")
        else:
            with open(os.path.expanduser(source), "rb") as stream:
                size = os.fstat(stream.fileno()).st_size
                options.require_room(size, f"it holds {size:,} bytes")
                data = _drain(stream, options, "it must be read whole")
    elif hasattr(source, "read"):
        data = _drain(source, options, "the stream must be read whole")
    else:
        raise ValueError(f"expected a path or an open file, got {type(source).__name__}")
    for _ in range(_MAX_NESTING):
        if not data:
            raise ValueError("the file is empty")
        try:
            inner = _unpack(data, options)
        except _DAMAGED as error:
            raise ValueError(f"the archive can't be unpacked ({error})") from error
        if inner is None:
            return data
        data = inner
    raise ValueError("archives are nested too deeply; unpack the file first")


def container_kind(data: bytes) -> str | None:
    """Name the binary format of unpacked `data`; `None` means text."""
    if data.startswith(b"\x93NUMPY"):
        return "npy"
    if data.startswith(b"PAR1") and data.endswith(b"PAR1"):
        return "parquet"
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old or password-protected workbook; save it as .xlsx or CSV")
    if data[:2] in (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"):
        raise ValueError("this is a pickle, which could run code; save it as CSV or .npz")
    if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = archive.namelist()
    if "xl/workbook.xml" in names:
        return "xlsx"
    if "content.xml" in names or any(name.endswith(("/data.pkl", ".bin")) for name in names):
        raise ValueError("this kind of document isn't read; save it as .xlsx, CSV or .npz")
    return "npz" if names and all(name.endswith(".npy") for name in names) else "zip"


def _unpack(data: bytes, options: ReadOptions) -> bytes | None:
    """Take off one layer of packing, or return `None` if there is none."""
    packed = io.BytesIO(data)
    expands = "the archive must be expanded"
    if data.startswith(b"\x1f\x8b"):
        return _drain(gzip.GzipFile(fileobj=packed), options, expands)
    if data.startswith(b"BZh") and data[4:10] == b"1AY&SY":
        return _drain(bz2.BZ2File(packed), options, expands)
    if data.startswith(b"\xfd7zXZ\x00"):
        return _drain(lzma.LZMAFile(packed), options, expands)
    if data[257:263] in (b"ustar\x00", b"ustar ") and b"\x00" in data[:100]:
        with tarfile.open(fileobj=packed, mode="r:") as tar:
            name = _choose_member([entry.name for entry in tar if entry.isfile()], options)
            return _drain(tar.extractfile(name), options, expands)
    kind = container_kind(data)
    if kind not in ("zip", "xlsx", "npz"):
        return None
    with zipfile.ZipFile(packed) as archive:
        entries = [entry for entry in archive.infolist() if not entry.filename.endswith("/")]
        if kind == "zip":
            entries = [archive.getinfo(_choose_member([e.filename for e in entries], options))]
        # zipfile never yields more than a member's declared size.
        size = sum(entry.file_size for entry in entries)
        options.require_room(size, f"the archive expands to {size:,} bytes")
        if any(entry.header_offset < 0 for entry in entries):
            raise zipfile.BadZipFile("a member starts before the file does")
        return _drain(archive.open(entries[0]), options, expands) if kind == "zip" else None


def _drain(stream: Any, options: ReadOptions, what: str) -> bytes:
    collected = io.BytesIO()
    while chunk := stream.read(min(_CHUNK, options.max_bytes + 1)):
        collected.write(chunk.encode() if isinstance(chunk, str) else chunk)
        options.require_room(collected.tell(), what)
    return collected.getvalue()


def _choose_member(names: list[str], options: ReadOptions) -> str:
    base = {name: PurePosixPath(name).name for name in names}
    if options.member is not None:
        found = [name for name in names if options.member in (name, base[name])]
    else:
        notes = (".", "readme", "license", "licence")
        found = [name for name in names if not base[name].lower().startswith(notes)]
        # KONECT keeps the edges in out.*, and SuiteSparse in NAME/NAME.mtx, beside other files.
        found = [
            name
            for name in found
            if base[name].startswith("out.") or name.endswith(f"{PurePosixPath(name).parent}.mtx")
        ] or found
    if len(found) != 1:
        raise ValueError(
            f"the archive holds {', '.join(names[:10]) or 'no file'}; choose one with member=NAME"
        )
    return found[0]
