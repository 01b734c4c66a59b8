"""The groups of flags that several commands share."""

import csv
import re
from typing import TYPE_CHECKING, Any

import click

from torchsponge.cli.flags import Flags, argument, flag, one_of, switch
from torchsponge.io.graphs.formats import FORMATS
from torchsponge.io.options import ReadOptions
from torchsponge.option_types import Symmetrize

if TYPE_CHECKING:
    from torchsponge.graph.columns import Choices

CHOICE_FLAGS = ("source", "target", "weight", "sign", "negative", "meaning", "neutral")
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
    "geometric_mean",
    "sdp",
)


def _size(_: click.Context, __: click.Parameter, text: str | None) -> int | None:
    if text is None:
        return None
    match = re.fullmatch(r"(\d{1,15}(?:\.\d+)?) ?([kmgt]?)i?b?", text.lower())
    if not match:
        raise click.BadParameter(f"{text!r} is not a size such as 500M or 8G.")
    return int(float(match[1]) * 1024 ** " kmgt".index(match[2] or " "))


def _delimiter(_: click.Context, __: click.Parameter, text: str | None) -> str | None:
    return text and {"tab": "\t", "\\t": "\t", "space": " "}.get(text.lower(), text)


def _listed(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> tuple[str, ...]:
    rows = csv.reader((text.strip("[]{}") for text in texts), skipinitialspace=True)
    return tuple(part.strip() for row in rows for part in row)


def _codes(
    context: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, float] | None:
    codes = {}
    for entry in _listed(context, option, texts):
        if not (match := re.fullmatch(r"(.+?) *[=:] *([-+]?(?:\d*\.?\d+|nan|NaN))", entry)):
            raise click.BadParameter(f"{entry!r} is not a code with its value, such as 6=-1.")
        codes[match[1]] = float(match[2])
    return codes or None


class RunFlags(Flags):
    device: str = flag("--device", "NAME", "A torch device (cpu).", default="cpu")
    seed: int = flag("--seed", "N", "Random seed (0).", default=0)
    output: str | None = flag("-o --output", "FILE", "Write to FILE, not to standard output.")
    quiet: bool = switch("-q --quiet", "Print no progress and no summary.")


class ModelFlags(Flags):
    """Each is the argument of that name, of `SignedSpectral` and of `SPONGEEmbedding`."""

    method: str | None = one_of(
        "--method",
        " ".join(["auto", *METHOD_NAMES]),
        f"auto (the default), {', '.join(METHOD_NAMES)}.",
        "NAME",
    )
    tau_pos: float | None = flag("--tau-pos", "X", "SPONGE's tau+ (1).", type=float)
    tau_neg: float | None = flag("--tau-neg", "X", "SPONGE's tau- (1).", type=float)
    solver: str | None = one_of("--solver", "auto lobpcg dense", "The eigensolver (auto).")
    tol: float | None = flag("--tol", "X", "The relative residual that it must reach.", type=float)
    max_iter: int | None = flag("--max-iter", "N", "The most steps of the eigensolver.", type=int)

    def arguments(self) -> dict[str, Any]:
        # Left out, "auto" is each command's own default.
        return {name: value for name, value in self.given().items() if value != "auto"}


class EdgeFlags(Flags):
    heading = "Graph files"

    format: str | None = one_of(
        "--format", " ".join(FORMATS), f"{', '.join(FORMATS)}. By default, detected.", "NAME"
    )
    source: str | None = flag(
        "--source", "COLUMN", "One end of an edge: a name, or a number from 1."
    )
    target: str | None = flag("--target", "COLUMN", "The other end.")
    weight: str | None = flag("--weight", "COLUMN", "The column, or attribute, of weights.")
    sign: str | None = flag("--sign", "COLUMN", "The one that gives each weight its sign.")
    negative: tuple[str, ...] = flag(
        "--negative",
        "VALUE",
        "A value, or a relation, that means negative. May be repeated.",
        multiple=True,
    )

    def choices(self, two_mode: bool = False) -> "Choices":
        from torchsponge.graph.columns import Choices

        given = {name: value for name, value in self.given().items() if name in CHOICE_FLAGS}
        return Choices(**given, two_mode=two_mode)


class GraphFlags(EdgeFlags):
    symmetrize: Symmetrize | None = one_of(
        "--symmetrize", "mean sum", "How to merge two directions (mean)."
    )
    directed: bool | None = flag(
        "--directed", None, "Use the edges' directions.", flag_value=True, default=None
    )
    meaning: str | None = one_of(
        "--meaning",
        "probability distance precision weight",
        "Convert weights that are a probability, a distance or a precision to signed ones.",
        "NAME",
    )
    neutral: float | None = flag(
        "--neutral", "X", "The weight that means neither alike nor unlike: a threshold.", type=float
    )


class LayoutFlags(Flags):
    """Each but the first is the argument of that name of `read_series`."""

    heading = "Tables of series: prices, measurements or votes"

    series: bool | None = flag(
        "--series", None, "FILE holds series.", flag_value=True, default=None
    )
    rows: str | None = one_of(
        "--rows",
        "times series",
        "'series' if each row, and not each column, is a thing to cluster.",
    )
    time: str | None = flag("--time", "COLUMN", "The column of times.")
    name: str | None = flag("--name", "COLUMN", "The column that names each row's series.")
    value: str | None = flag("--value", "COLUMN", "In a long table, the column of values.")
    date_format: str | None = flag(
        "--date-format", "FORMAT", "How dates are spelled, such as %d/%m/%Y."
    )
    missing: tuple[str, ...] = flag(
        "--missing",
        "VALUE,...",
        "Numbers or words that mark a gap, such as -99.99.",
        multiple=True,
        callback=_listed,
    )
    drop: tuple[str, ...] = flag(
        "--drop", "COLUMN,...", "Columns to leave out.", multiple=True, callback=_listed
    )
    recode: dict[str, float] | None = flag(
        "--recode",
        "CODE=VALUE,...",
        "The value of each code, such as 1=1,6=-1. Other numbers become gaps.",
        multiple=True,
        callback=_codes,
    )


class CorrelationFlags(Flags):
    """Each is the argument of that name of `correlation_graph`."""

    heading = LayoutFlags.heading

    returns: str | None = one_of(
        "--returns", "log simple raw", "Returns of prices, or the values (log)."
    )
    market: str | None = flag("--market", "COLUMN|FILE", "The market's prices.")
    adjust: str | None = one_of(
        "--adjust",
        "excess beta factor",
        "Subtract the market (the default with --market), regress on it, or remove the leading "
        "factor.",
    )
    correlation: str | None = one_of("--correlation", "pearson spearman", "By default, pearson.")
    min_overlap: int | None = flag(
        "--min-overlap", "N", "The fewest shared observations for an edge.", type=int
    )
    p_value: float | None = flag(
        "--p-value", "P", "Keep only significant correlations.", type=float
    )
    threshold: float | None = flag(
        "--threshold", "R", "Keep only correlations this strong.", type=float
    )
    neighbors: int | None = flag(
        "--neighbors", "N", "Keep each series' N strongest correlations.", type=int
    )


class HintFlags(Flags):
    """Each is the field of that name of `ReadOptions`."""

    heading = "Files that need a hint"

    header: bool | None = flag(
        "--header/--no-header", None, "Whether the columns have names.", default=None
    )
    skip_rows: int | None = flag("--skip-rows", "N", "Ignore the first N lines.", type=int)
    delimiter: str | None = flag(
        "--delimiter", "CHARACTER", "Also 'tab' or 'space'.", callback=_delimiter
    )
    decimal: str | None = one_of("--decimal", ". ,", "The decimal mark.")
    encoding: str | None = flag("--encoding", "NAME", "The code page, such as cp1251.")
    sheet: str | None = flag("--sheet", "NAME", "The sheet of a workbook.")
    member: str | None = flag(
        "--member", "NAME", "The file in an archive, or the network or matrix in a file."
    )
    max_bytes: int | None = flag(
        "--max-bytes", "SIZE", "The most that FILE may expand to (1G).", callback=_size
    )

    def options(self) -> ReadOptions:
        return ReadOptions(**self.given())


class EdgeInput(Flags):
    """A file of edges, taken as it lists them."""

    file: str = argument()
    edges: EdgeFlags
    hints: HintFlags


class GraphInput(Flags):
    """A file that holds a graph, or series from which to build one."""

    file: str = argument()
    largest_component: bool = switch(
        "--largest-component", "Work on the largest connected component only."
    )
    graph: GraphFlags
    layout: LayoutFlags
    correlation: CorrelationFlags
    hints: HintFlags
