"""From a path or a stream to the bytes of one file, unpacked within a size limit."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import PurePosixPath
from typing import IO, Any, NamedTuple

from torchsponge.io.options import ReadOptions

Source = str | os.PathLike[str] | IO[bytes] | IO[str]

_CHUNK = 1 << 24
_MAX_NESTING = 4
# Files that have members of their own, such as the networks of a Pajek project.
_WITH_MEMBERS = (".paj", ".net", ".dl", ".dat", ".mat", ".npz")
_UNREAD = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected workbook; save it as .xlsx or CSV",
    rb"\x80[\x02-\x05]": "a pickle, which could run code; save it as CSV or .npz",
    rb"RD[ABX][23]\n|X\n\0\0\0[\x02\x03]": "an R data file; save it with write.csv",
    rb"\x89HDF\r\n": "an HDF5 file; save it as CSV, Parquet or .npz",
    rb"ARROW1\0|FEA1\0": "a Feather or Arrow file; save it as Parquet or CSV",
    rb"SQLite format 3\0": "an SQLite database; export the table as CSV",
    rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\0": "a Stata file; export it as CSV",
    rb"\$FL[23]@": "an SPSS file; export it as CSV",
    rb"\xe2\x9b\xbe gt": "a graph-tool file; save it as GraphML",
    rb"%PDF-": "a PDF document; save its table as CSV",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive; unpack it first",
    rb"7z\xbc\xaf": "a 7-Zip archive; unpack it first",
    rb"Rar!\x1a": "a RAR archive; unpack it first",
}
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


class Content(NamedTuple):
    """An unpacked file. Its `options` keep the part of `member` that is still to be found."""

    data: bytes
    suffix: str
    options: ReadOptions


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


def load(source: Source, options: ReadOptions) -> Content:
    """Read `source` and undo its compression. Content decides, since names often lie."""
    if isinstance(source, str | os.PathLike):
        if source == "-":
            data = _drain(sys.stdin.buffer, options, "it must be read whole")
        else:
            with open(os.path.expanduser(source), "rb") as stream:
                size = os.fstat(stream.fileno()).st_size
                options.require_room(size, f"it holds {size:,} bytes")
                # One read spares a copy. A pipe has no size, and a file may still be growing.
                data = stream.read(size)
                if stream.peek(1):
                    data = _drain(stream, options, "it must be read whole", data)
    elif hasattr(source, "read"):
        data = _drain(source, options, "the stream must be read whole")
    else:
        raise ValueError(f"expected a path or an open file, got {type(source).__name__}")
    name = str(source if isinstance(source, str | os.PathLike) else getattr(source, "name", ""))
    for _ in range(_MAX_NESTING):
        if not data:
            raise ValueError("the file is empty")
        try:
            inner = _unpack(data, options)
        except _DAMAGED as error:
            raise ValueError(f"the archive can't be unpacked ({error})") from error
        if inner is None:
            plain = re.sub(r"\.(gz|bz2|xz)$", "", name.lower())
            return Content(data, PurePosixPath(plain).suffix, options)
        data, entry = inner
        if entry:
            name, options = entry, replace(options, member=_rest_of(options.member, entry))
    raise ValueError("archives are nested too deeply; unpack the file first")


def container_kind(data: bytes) -> str | None:
    """Name the binary format of unpacked `data`; `None` means text."""
    if data.startswith(b"\x93NUMPY"):
        return "npy"
    if data.startswith(b"PAR1") and data.endswith(b"PAR1"):
        return "parquet"
    if data[124:128] in (b"\0\x01IM", b"\x01\0MI", b"\0\x02IM") or _is_matlab_4(data):
        return "mat"
    for signature, description in _UNREAD.items():
        if re.match(signature, data):
            raise ValueError(f"this is {description}")
    if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = archive.namelist()
    if "xl/workbook.xml" in names:
        return "xlsx"
    if "Project_xml" in names or any(
        name.startswith("Workspace_") and name.endswith("_xml") for name in names
    ):
        raise ValueError("this is a Gephi project; export its graph as GEXF or GraphML")
    if any(name.startswith("CytoscapeSession") for name in names):
        raise ValueError("this is a Cytoscape session; export its network as GraphML or SIF")
    if "content.xml" in names or any(name.endswith(("/data.pkl", ".bin")) for name in names):
        raise ValueError("this kind of document isn't read; save it as .xlsx, CSV or .npz")
    return "npz" if names and all(name.endswith(".npy") for name in names) else "zip"


def _is_matlab_4(data: bytes) -> bool:
    """This version has no signature, but starts with a small type code and a variable's name."""
    return bool(re.match(rb"(?s)[\0-\x34]\0\0\0.{8}[\0\x01]\0\0\0[\x02-\x40]\0\0\0\w+\0", data))


def _unpack(data: bytes, options: ReadOptions) -> tuple[bytes, str] | None:
    """Take off one layer of packing, if there is one, and name the archive's entry."""
    packed = io.BytesIO(data)
    expands = "the archive must be expanded"
    if data.startswith(b"\x1f\x8b"):
        return _drain(gzip.GzipFile(fileobj=packed), options, expands), ""
    if data.startswith(b"BZh") and data[4:10] == b"1AY&SY":
        return _drain(bz2.BZ2File(packed), options, expands), ""
    if data.startswith(b"\xfd7zXZ\x00"):
        return _drain(lzma.LZMAFile(packed), options, expands), ""
    if data[257:263] in (b"ustar\x00", b"ustar ") and b"\x00" in data[:100]:
        with tarfile.open(fileobj=packed, mode="r:") as tar:
            name = _choose_member([entry.name for entry in tar if entry.isfile()], options)
            return _drain(tar.extractfile(name), options, expands), name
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
        if kind != "zip":
            return None
        return _drain(archive.open(entries[0]), options, expands), entries[0].filename


def _drain(stream: Any, options: ReadOptions, what: str, start: bytes = b"") -> bytes:
    collected = io.BytesIO()
    collected.write(start)
    while chunk := stream.read(min(_CHUNK, options.max_bytes + 1)):
        collected.write(chunk.encode() if isinstance(chunk, str) else chunk)
        options.require_room(collected.tell(), what)
    return collected.getvalue()


def _choose_member(names: list[str], options: ReadOptions) -> str:
    base = {name: PurePosixPath(name).name for name in names}
    notes = (".", "readme", "license", "licence")
    found = [name for name in names if not base[name].lower().startswith(notes)]
    # KONECT keeps the edges in out.*, and SuiteSparse in NAME/NAME.mtx, beside other files.
    found = [
        name
        for name in found
        if base[name].startswith("out.") or name.endswith(f"{PurePosixPath(name).parent}.mtx")
    ] or found
    if (member := options.member) is not None:
        named = [name for name in names if _rest_of(member, name) != member]
        found = named or [name for name in found if name.lower().endswith(_WITH_MEMBERS)]
    if len(found) != 1:
        raise ValueError(
            f"the archive holds {', '.join(names[:10]) or 'no file'}; choose one with member=NAME"
        )
    return found[0]


def _rest_of(member: str | None, entry: str) -> str | None:
    """What is left of a member such as data.paj/late once the archive's `entry` is taken off."""
    for name in (entry, PurePosixPath(entry).name):
        if member is not None and f"{member}/".startswith(f"{name}/"):
            return member[len(name) + 1 :] or None
    return member
