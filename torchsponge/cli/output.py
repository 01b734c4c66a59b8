"""Results, to standard output or atomically to a file."""

import gzip
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING

import click

if TYPE_CHECKING:
    import pandas as pd

_BINARY_SUFFIXES = (".xlsx", ".xls", ".parquet", ".npy", ".npz", ".pt", ".zip", ".png", ".pdf")
_FOREIGN_SUFFIXES = (*_BINARY_SUFFIXES, ".mat", ".gml", ".sif")
_GRAPH_SUFFIXES = (".graphml", ".gexf")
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


def suffix_of(path: str | None) -> str:
    """The ending that names a file's format, which stands before any .gz."""
    return Path((path or "").lower().removesuffix(".gz")).suffix


def is_graph_name(path: str | None) -> bool:
    return suffix_of(path) in _GRAPH_SUFFIXES


def check_text_name(path: str | None, *, graphs: bool = False) -> None:
    """Refuse a name that promises another format. With `graphs`, JSON and graph files do."""
    is_structured = is_graph_name(path) or suffix_of(path) == ".json"
    if suffix_of(path) in _FOREIGN_SUFFIXES or (is_structured and not graphs):
        endings = ".csv, .tsv, .json, .graphml or .gexf" if graphs else ".csv, .tsv or .csv.gz"
        raise click.UsageError(f"{path} would hold a table as text. End its name in {endings}.")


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
    write_tables([table], path)


def write_tables(tables: Iterable["pd.DataFrame"], path: str | None) -> None:
    """As one. Cells of text get an apostrophe where a spreadsheet would run them as a formula."""
    mark = "\t" if suffix_of(path) == ".tsv" else ","
    with open_output(path) as stream:
        for number, table in enumerate(tables):
            texts = [name for name, dtype in table.dtypes.items() if dtype.kind == "O"]
            table = table.assign(**{name: [*map(_as_text, table[name].tolist())] for name in texts})
            table.to_csv(
                stream, sep=mark, header=not number, index=False, lineterminator="\n", mode="wb"
            )


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
