"""Results, to standard output or atomically to a file."""

import gzip
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING

import click

if TYPE_CHECKING:
    import pandas as pd

_BINARY_SUFFIXES = (".xlsx", ".xls", ".parquet", ".npy", ".npz", ".pt", ".zip", ".png", ".pdf")
_FORMULA = re.compile(r"(?![-+]?\d+(?:\.\d+)?\Z)[=+\-@\t\r]")


def check_destinations(*paths: str | None, inputs: tuple[str | None, ...] = ()) -> None:
    """Find out before the work, and not after it, that a result can't be saved."""
    taken = {os.path.realpath(path) for path in inputs if path and os.path.isfile(path)}
    for path in filter(None, paths):
        target = Path(os.path.realpath(path))
        if path == "-" or target.is_char_device():
            continue
        if str(target) in taken:
            raise click.UsageError(f"{path} would be overwritten. Give each file its own name.")
        if target.is_dir():
            raise click.UsageError(f"{path} is a folder. Give the name of a file.")
        if not target.parent.is_dir() and not os.path.exists(path):
            raise click.UsageError(f"The folder of {path} doesn't exist.")
        taken.add(str(target))


def check_text_name(path: str | None) -> None:
    if path and path.lower().endswith(_BINARY_SUFFIXES):
        raise click.UsageError(f"{path} would hold text. End its name in .csv, .tsv or .csv.gz.")


@contextmanager
def open_output(path: str | None) -> Iterator[IO[bytes]]:
    """Bytes, so that the output is UTF-8 whatever the locale."""
    if path in (None, "-", "/dev/stdout"):
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    from torchsponge.io.atomic import atomic_path

    with atomic_path(str(path)) as temporary, temporary.open("wb") as stream:
        if temporary.suffix.lower() != ".gz":
            yield stream
            return
        with gzip.GzipFile(filename="", fileobj=stream, mode="wb", mtime=0) as packed:
            yield packed  # type: ignore[misc]


def write_table(table: "pd.DataFrame", path: str | None) -> None:
    is_tsv = (path or "").lower().removesuffix(".gz").endswith(".tsv")
    with open_output(path) as stream:
        table.to_csv(
            stream, sep="\t" if is_tsv else ",", index=False, lineterminator="\n", mode="wb"
        )


def as_text(names: list[str]) -> list[str]:
    """Put an apostrophe before each name that a spreadsheet would run as a formula."""
    return [f"'{name}" if _FORMULA.match(name) else name for name in names]
