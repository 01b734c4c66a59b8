"""`torchsponge cluster FOLDER`: the fewest conflicts in Parquet files of pairs, on Dask."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from torchsponge.cli import console, output
from torchsponge.cli.options import CHOICE_FLAGS, GraphInput, RunFlags
from torchsponge.io.origin import Origin, counted
from torchsponge.support.progress import report, shown_progress

_ANY_VALUE = (*CHOICE_FLAGS, "file", "scheduler", "seed", "output", "quiet")
# These may be given too, since they say what is done anyway.
_IMPLIED = {"k": "auto", "max_k": "none", "refine": "violations", "symmetrize": "mean"}


def cluster_folder(source: GraphInput, run: RunFlags, scheduler: str | None) -> None:
    _refuse_other_flags(source.file)
    files = _parquet_files(Path(source.file))
    _check_output(run.output, Path(source.file))
    from torchsponge.pairs import checked_link, require_dask
    from torchsponge.support.workers import connect

    dd = require_dask()
    with ExitStack() as stack:
        if scheduler:
            stack.enter_context(stack.enter_context(connect(scheduler)).as_current())
        stack.enter_context(shown_progress(False if run.quiet else None))
        found = checked_link(dd.read_parquet(files), source.graph.choices(), run.seed)
        report("writing", f"{found.nodes:,} nodes")
        _write(found.table, run.output)
    if not run.quiet:
        origin = Origin(counted(len(files), "Parquet file"), found.roles)
        console.note(
            origin.describe(f"{counted(found.nodes, 'node')}, {counted(found.edges, 'edge')}")
        )
        console.note(
            f"The search for the fewest conflicts found {counted(found.clusters, 'cluster')}."
        )


def _refuse_other_flags(folder: str) -> None:
    context = click.get_current_context()
    for option in context.command.params:
        name = str(option.name)
        is_given = context.get_parameter_source(name) is ParameterSource.COMMANDLINE
        if is_given and name not in _ANY_VALUE and context.params[name] != _IMPLIED.get(name):
            raise click.UsageError(
                f"{folder} is a folder, whose pairs get the fewest conflicts in any number of "
                f"clusters. That can't follow {option.opts[-1]}: drop it, or give a single file."
            )


def _parquet_files(folder: Path) -> list[str]:
    """Spark and Hive may leave files without an ending, and hide their own with _ or a dot."""
    files = []
    for path in sorted(folder.rglob("*")):
        is_hidden = any(part[0] in "_." for part in path.relative_to(folder).parts)
        if path.is_file() and not is_hidden:
            with path.open("rb") as file:
                if file.read(4) == b"PAR1" or path.suffix.lower() == ".parquet":
                    files.append(str(path.resolve()))
    if not files:
        raise ValueError(
            f"{folder}: this is a folder without Parquet files. Give the name of a file."
        )
    return files


def _check_output(path: str | None, folder: Path) -> None:
    output.check_destinations(path)
    if path and path != "-" and folder.resolve() in Path(path).resolve().parents:
        raise click.UsageError(f"{path} would lie among the pairs. Save it outside {folder}.")
    if output.suffix_of(path) == ".json" or output.is_graph_name(path):
        raise click.UsageError(f"For a folder, end the name of {path} in .csv, .tsv or .parquet.")
    if output.suffix_of(path) != ".parquet":
        output.check_text_name(path)


def _write(table: Any, path: str | None) -> None:
    """One partition at a time, from this process, so that the workers need not share its disk."""
    frames = (partition.compute() for partition in table.to_delayed())
    if output.suffix_of(path) != ".parquet":
        output.write_tables(frames, path)
        return
    import pyarrow as pa
    from pyarrow.parquet import ParquetWriter

    parts = (pa.Table.from_pandas(frame, preserve_index=False) for frame in frames if len(frame))
    first = next(parts)
    with output.open_output(path) as stream, ParquetWriter(stream, first.schema) as writer:
        writer.write_table(first)
        for part in parts:
            writer.write_table(part)
