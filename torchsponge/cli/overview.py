"""The picture that `--plot` and the demo save."""

import io
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import click

from torchsponge.cli.console import ending_at_once
from torchsponge.cli.findings import Findings
from torchsponge.support.spelling import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SPARE_EIGENVALUES = 8


def check_picture_name(path: str | None) -> None:
    if path and Path(path).suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg"):
        raise click.UsageError(f"The picture's name, {path}, must end in .png, .pdf, .svg or .jpg.")


def save_overview(
    path: str, title: str, found: Findings, categories: list[str | None] | None = None
) -> None:
    # A bare Figure needs no display, and leaves pyplot's state alone.
    from matplotlib.figure import Figure

    from torchsponge import plot
    from torchsponge.plot.stability import stability_bars
    from torchsponge.results import is_contracted

    result, graph, of_graph = found.result, found.graph, found.of_graph
    is_directed = result.blocks is not None
    names = ["blocks" if is_directed else "spectrum", *["choice"] * bool(result.k_evidence)]
    names += ["embedding"]
    names += ["stability"] * bool(found.stability) + ["composition"] * (categories is not None)
    columns = (len(names) + 1) // 2
    top, bottom = names[:columns], names[columns:]
    mosaic = [["matrix", *[*row, row[-1]][:columns]] for row in (top, bottom)]
    widths = [7, *[5 if columns == 1 else 4] * columns]
    figure = Figure(figsize=(sum(widths) + 1, 6.8), layout="constrained")
    panels = figure.subplot_mosaic(mosaic, width_ratios=widths)  # type: ignore[arg-type]
    plot.adjacency(graph, labels=of_graph, ax=panels["matrix"])
    if result.sample is not None:
        panels["matrix"].set_title(f"a sample of {len(result.sample):,} series", size="medium")
    if is_directed:
        plot.blocks(result, ax=panels["blocks"])
    else:
        _draw_spectrum(found, panels["spectrum"])
    plot.embedding(result, ax=panels["embedding"])
    if result.k_evidence:
        plot.k_scores(result, ax=panels["choice"])
    if found.stability:
        stability_bars(of_graph, found.stability, panels["stability"])
    if categories is not None:
        plot.composition(result, categories=categories, ax=panels["composition"])
    method = "contraction" if is_contracted(result) else result.method
    figure.suptitle(f"{printable(title)}: {method}, k = {result.k}", parse_math=False)
    save_figure(figure, path)


def _draw_spectrum(found: Findings, ax: "Axes") -> None:
    from torchsponge import plot
    from torchsponge.cluster import longer_spectrum
    from torchsponge.diagnostics import SpongeWarning
    from torchsponge.results import is_contracted

    used = found.result.embedding.shape[1]
    count = min(used + _SPARE_EIGENVALUES, found.graph.num_nodes - len(found.of_graph.isolated))
    with warnings.catch_warnings(), ending_at_once():
        # The graph's faults have been reported, and the spare values need only be fit to draw.
        warnings.simplefilter("ignore", SpongeWarning)
        spectrum = longer_spectrum(found.graph, found.of_graph, count)
    plot.spectrum(spectrum, used=None if is_contracted(found.result) else used, ax=ax)


def save_figure(figure: "Figure", path: str) -> None:
    from torchsponge.io.atomic import atomic_path

    # Drawn in memory, since matplotlib's PDF writer hides a failed write behind errors of its own.
    picture = io.BytesIO()
    figure.savefig(picture, format=Path(path).suffix[1:].lower(), dpi=120)
    with atomic_path(path) as temporary:
        temporary.write_bytes(picture.getvalue())
