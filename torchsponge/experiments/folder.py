"""A sweep's folder: its config, and the table that doubles as the record of finished runs.

docs/experiments.md describes the format. Every later release must open version 1.
"""

import csv
import io
import json
import os
import platform
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from filelock import FileLock, Timeout

from torchsponge import __version__
from torchsponge.diagnostics import warn
from torchsponge.experiments.grid import Row, Run, keys_of
from torchsponge.io.atomic import atomic_path

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
MANIFEST, RESULTS, SUMMARY, FIGURES = "config.json", "results.csv", "summary.csv", "figures"

_MEASURED = ("ari", "seconds", "converged", "eigenvalues", "warnings", "error")
_TEXT_COLUMNS = ("label", "eigenvalues", "warnings", "error")


def read_results(folder: str | os.PathLike[str]) -> "pd.DataFrame":
    """The rows of a sweep in run order, whether it is done, running or was killed.

    Args:
        folder: The `out` of `run_sweep`.

    Examples:
        >>> read_results("quick").groupby("label")["ari"].mean()  # doctest: +SKIP
    """
    import pandas as pd

    _read_manifest(Path(folder))
    table = pd.read_csv(
        io.StringIO(_whole_lines(Path(folder) / RESULTS) or ",".join(["run", *_MEASURED])),
        dtype=dict.fromkeys(_TEXT_COLUMNS, str),
        keep_default_na=False,  # A label may be "None" or "NA".
        na_values=[""],
        converters={"ari": lambda text: float(text or "nan")},  # Exact, to the last digit.
        low_memory=False,
    )
    return table.sort_values("run", ignore_index=True)


def library_versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("torch", "numpy", "scipy", "scikit-learn")}
    return {"torchsponge": __version__, "python": platform.python_version(), **libraries}


def config_of(manifest: Any) -> dict[str, Any]:
    """The config inside a parsed config.json."""
    fields = {"format_version": int, "config": dict, "versions": list}
    if isinstance(manifest, dict) and manifest.get("format_version") not in (None, FORMAT_VERSION):
        raise ValueError(
            f"the sweep has format version {manifest['format_version']}, and this release reads "
            f"version {FORMAT_VERSION}; upgrade torchsponge"
        )
    if not isinstance(manifest, dict) or not all(
        isinstance(manifest.get(field), kind) for field, kind in fields.items()
    ):
        raise ValueError(f"this is not the {MANIFEST} of a sweep; choose another folder")
    return manifest["config"]


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create the folder and keep other sweeps out. The lock ends with the process."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; name a folder for the results")
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise ValueError(
            f"another sweep is running in {folder}; wait for it, or choose another folder"
        ) from None
    try:
        yield
    finally:
        lock.release()


def check_belongs(
    folder: Path, config: dict[str, Any], resolve: Callable[[dict[str, Any]], dict[str, Any]]
) -> None:
    """Refuse a folder that holds anything but this sweep. Its figures are free to change."""
    if not (folder / MANIFEST).exists():
        for name in (RESULTS, SUMMARY, FIGURES):
            if (folder / name).exists():
                raise ValueError(f"{folder} has {name} but no {MANIFEST}; choose another folder")
        return
    # Resolved again, so that keys added since the folder was made get their defaults.
    stored = resolve(_read_manifest(folder)["config"])
    if changed := [key for key in config if key != "figures" and config[key] != stored[key]]:
        raise ValueError(
            f"{folder} holds a sweep with a different config (see {' and '.join(changed)} in "
            f"{folder / MANIFEST}); choose another folder, or give that file as the config"
        )
    _warn_of_other_releases(folder)


def _warn_of_other_releases(folder: Path) -> None:
    if others := _other_releases(_read_manifest(folder)["versions"]):
        warn(
            f"The sweep in {folder} began under other library versions: its rows came from "
            f"torchsponge {' and '.join(others)}, and this is {__version__}. Defaults change "
            "between versions, so only rows with paper = true are sure to compare with new ones. "
            "For one version throughout, use a new folder."
        )


def _other_releases(versions: list[dict[str, str]]) -> list[str]:
    return sorted({each.get("torchsponge", "unknown") for each in versions} - {__version__})


def write_manifest(folder: Path, config: dict[str, Any], *, adds_rows: bool) -> None:
    versions = _read_manifest(folder)["versions"] if (folder / MANIFEST).exists() else []
    if adds_rows and (current := library_versions()) not in versions:
        if versions and not _other_releases(versions):
            warn(
                f"The sweep in {folder} began under other library versions, so old and new rows "
                f"may not compare. {MANIFEST} lists both."
            )
        versions.append(current)
    manifest = {"format_version": FORMAT_VERSION, "versions": versions, "config": config}
    with atomic_path(folder / MANIFEST) as path:
        path.write_text(json.dumps(manifest, indent=2) + "\n", encoding="utf-8")


class ResultsTable:
    """results.csv. A run is done exactly if it has a whole line there."""

    def __init__(self, folder: Path, runs: list[Run]) -> None:
        self._path = folder / RESULTS
        lines = csv.reader(io.StringIO(_whole_lines(self._path)))
        planned = keys_of(run.graph for run in runs) + keys_of(run.method for run in runs)
        self._columns = next(lines, ["run", *planned, "repetition", "seed", *_MEASURED])
        self.rows: dict[int, Row] = {}
        if missing := [name for name in ("run", "seed", *_MEASURED) if name not in self._columns]:
            raise ValueError(f"{self._path} has lost its column {missing[0]!r}; restore the file")
        for line, values in enumerate(lines, start=2):
            if not values:
                continue
            row = dict(zip(self._columns, values, strict=False))
            number = int(row["run"]) if row.get("run", "").isdecimal() else len(runs)
            if (
                len(values) != len(self._columns)
                or number >= len(runs)
                or number in self.rows
                or row["seed"] != str(runs[number].seed)
            ):
                raise ValueError(
                    f"line {line} of {self._path} is damaged, repeated or from another sweep; "
                    "delete that line, and any run that is then missing is done again"
                )
            self.rows[number] = row

    def forget_failures(self) -> None:
        self.rows = {number: row for number, row in self.rows.items() if not row.get("error")}

    def append(self, row: Row) -> None:
        # One line for each row, or a cut-off write could not be told from a whole one.
        row = {**row, **{key: " ".join(row.get(key, "").split()) for key in ("warnings", "error")}}
        with self._path.open("a", encoding="utf-8", errors="replace", newline="") as file:
            self._writer(file).writerow(row)
            file.flush()
            os.fsync(file.fileno())
        self.rows[row["run"]] = row

    def rewrite(self) -> None:
        """Put the rows in run order. This also drops a last line that a kill cut short."""
        with (
            atomic_path(self._path) as path,
            path.open("w", encoding="utf-8", errors="replace", newline="") as file,
        ):
            writer = self._writer(file)
            writer.writeheader()
            writer.writerows(self.rows[number] for number in sorted(self.rows))

    def _writer(self, file: Any) -> "csv.DictWriter[str]":
        return csv.DictWriter(file, self._columns, extrasaction="ignore", lineterminator="\n")


def _read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if not path.is_file():
        raise ValueError(f"{folder} is not a sweep folder: it has no {MANIFEST}")
    try:
        manifest = json.loads(path.read_text(encoding="utf-8"))
        config_of(manifest)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return manifest


def _whole_lines(path: Path) -> str:
    content = path.read_bytes() if path.exists() else b""
    return content[: content.rfind(b"\n") + 1].decode("utf-8-sig", errors="replace")
