"""Options that several commands share, and the groups in which help lists them."""

import re
from collections.abc import Callable
from typing import Any, TypeVar

import click

Function = TypeVar("Function", bound=Callable[..., Any])

GRAPH_FILES, SERIES, TABLES = "Graph files", "Time series", "Files that need a hint"
METHOD_NAMES = (
    "sponge_sym",
    "sponge",
    "bnc",
    "brc",
    "laplacian",
    "laplacian_sym",
    "laplacian_rw",
    "adjacency",
    "bethe_hessian",
)


class Option(click.Option):
    """An option that help lists under the heading `group`."""

    def __init__(self, *args: Any, group: str, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.group = group


class GroupedCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for param in self.get_params(ctx):
            if isinstance(param, click.Option) and (record := param.get_help_record(ctx)):
                sections.setdefault(getattr(param, "group", "Options"), []).append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)


def given(group: str, values: dict[str, Any]) -> dict[str, Any]:
    """The options of `group` that the user set, ready to pass on as keyword arguments."""
    params = click.get_current_context().command.params
    names = [p.name for p in params if getattr(p, "group", None) == group and p.name]
    return {name: values[name] for name in names if values[name] is not None}


def _stack(*decorators: Callable[[Any], Any]) -> Callable[[Function], Function]:
    def apply(function: Function) -> Function:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _in(group: str, flag: str, metavar: str | None, text: str, **settings: Any) -> Any:
    return click.option(flag, cls=Option, group=group, metavar=metavar, help=text, **settings)


def _one_of(group: str, flag: str, choices: str, text: str) -> Any:
    choice = click.Choice(choices.split(), case_sensitive=False)
    return _in(group, flag, None, text, type=choice)


def _size(_: click.Context, __: click.Parameter, text: str | None) -> int | None:
    if text is None:
        return None
    match = re.fullmatch(r"(\d{1,15}(?:\.\d+)?) ?([kmgt]?)i?b?", text.lower())
    if not match:
        raise click.BadParameter(f"{text!r} is not a size such as 500M or 8G.")
    return int(float(match[1]) * 1024 ** " kmgt".index(match[2] or " "))


def _delimiter(_: click.Context, __: click.Parameter, text: str | None) -> str | None:
    return text and {"tab": "\t", "\\t": "\t", "space": " "}.get(text.lower(), text)


seed_option = click.option("--seed", type=int, default=0, metavar="N", help="Random seed (0).")
output_option = click.option(
    "-o", "--output", metavar="FILE", help="Write to FILE, not to standard output."
)

run_options = _stack(
    click.option("--device", default="cpu", metavar="NAME", help="A torch device (cpu)."),
    seed_option,
    output_option,
    click.option("-q", "--quiet", is_flag=True, help="Print no progress and no summary."),
)

model_options = _stack(
    click.option(
        "--method",
        type=click.Choice(("auto", *METHOD_NAMES), case_sensitive=False),
        metavar="NAME",
        help=f"auto (the default), {', '.join(METHOD_NAMES)}.",
    ),
    click.option("--tau-pos", type=float, metavar="X", help="SPONGE's tau+ (1)."),
    click.option("--tau-neg", type=float, metavar="X", help="SPONGE's tau- (1)."),
    click.option(
        "--largest-component", is_flag=True, help="Work on the largest connected component only."
    ),
    click.option("--max-iter", type=int, metavar="N", help="The most steps of the eigensolver."),
    run_options,
)

edge_file_options = _stack(
    click.argument("file"),
    _one_of(GRAPH_FILES, "--format", "edges matrix mtx pajek graphml", "By default, detected."),
    _in(GRAPH_FILES, "--source", "COLUMN", "One end of an edge: a name, or a number from 1."),
    _in(GRAPH_FILES, "--target", "COLUMN", "The other end."),
    _in(GRAPH_FILES, "--weight", "COLUMN", "The weight's column, or GraphML attribute."),
)

table_options = _stack(
    _in(TABLES, "--header/--no-header", None, "Whether the columns have names.", default=None),
    _in(TABLES, "--skip-rows", "N", "Ignore the first N lines.", type=int),
    _in(TABLES, "--delimiter", "CHARACTER", "Also 'tab' or 'space'.", callback=_delimiter),
    _one_of(TABLES, "--decimal", ". ,", "The decimal mark."),
    _in(TABLES, "--encoding", "NAME", "The code page, such as cp1251."),
    _in(TABLES, "--sheet", "NAME", "The sheet of a workbook."),
    _in(TABLES, "--member", "NAME", "The file within an archive."),
    _in(TABLES, "--max-bytes", "SIZE", "The most that FILE may expand to (1G).", callback=_size),
)

input_options = _stack(
    edge_file_options,
    _one_of(GRAPH_FILES, "--symmetrize", "mean sum", "How to merge two directions (mean)."),
    _in(SERIES, "--series", None, "FILE holds time series.", flag_value=True, default=None),
    _one_of(SERIES, "--returns", "log simple raw", "Returns of prices, or the values (log)."),
    _in(SERIES, "--market", "COLUMN|FILE", "The market's prices."),
    _one_of(
        SERIES,
        "--adjust",
        "excess beta factor",
        "Subtract the market (the default with --market), regress on it, or remove the leading "
        "factor.",
    ),
    _one_of(SERIES, "--correlation", "pearson spearman", "By default, pearson."),
    _in(SERIES, "--min-overlap", "N", "The fewest shared observations for an edge.", type=int),
    _in(SERIES, "--p-value", "P", "Keep only significant correlations.", type=float),
    _in(SERIES, "--threshold", "R", "Keep only correlations this strong.", type=float),
    _in(SERIES, "--neighbors", "N", "Keep each series' N strongest correlations.", type=int),
    _in(SERIES, "--time", "COLUMN", "The column of times."),
    _in(SERIES, "--name", "COLUMN", "In a long table, the column that names the series."),
    _in(SERIES, "--value", "COLUMN", "In a long table, the column of values."),
    _in(SERIES, "--date-format", "FORMAT", "How dates are spelled, such as %d/%m/%Y."),
    table_options,
)
