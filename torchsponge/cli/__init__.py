"""The `torchsponge` command. Its modules import torch and pandas only once there is work to do."""

import click

from torchsponge import __version__
from torchsponge.cli.cluster import cluster
from torchsponge.cli.console import OneLineErrors
from torchsponge.cli.demo import demo
from torchsponge.cli.embed import embed
from torchsponge.cli.generate import generate
from torchsponge.cli.predict import predict
from torchsponge.cli.sweep import sweep
from torchsponge.cli.track import track
from torchsponge.native.library import library

_EXAMPLES = """\b
Examples:
  torchsponge demo
  torchsponge cluster edges.csv -k 3 --plot clusters.png
  torchsponge cluster prices.xlsx --series --market SPY -o clusters.csv
  torchsponge generate -n 1000 -k 4 | torchsponge cluster - -k auto
"""


def _show_version(ctx: click.Context, _: click.Parameter, is_wanted: bool) -> None:
    if is_wanted and not ctx.resilient_parsing:
        click.echo(f"torchsponge {__version__}\n{library().description}")
        ctx.exit()


@click.group(
    cls=OneLineErrors,
    commands=[cluster, track, embed, predict, generate, sweep, demo],
    epilog=_EXAMPLES,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version, and whether the compiled loops are in use.",
)
def main() -> None:
    """Find the groups in a signed graph, or in a table of prices, measurements or votes."""
