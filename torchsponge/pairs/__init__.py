"""`cluster_edges`: the fewest conflicts in a table of pairs that no one process could hold."""

from typing import TYPE_CHECKING, Any

from torchsponge.diagnostics import require
from torchsponge.graph import as_graph, check_meaning
from torchsponge.graph.columns import Choices
from torchsponge.option_types import Meaning
from torchsponge.support.checks import whole_number
from torchsponge.support.docstrings import documented
from torchsponge.support.progress import shown_progress
from torchsponge.support.workers import check_workers, client_of

if TYPE_CHECKING:
    from torchsponge.pairs.solve import Linked


@documented(as_graph)
def cluster_edges(
    table: Any,
    *,
    source: str | int | None = None,
    target: str | int | None = None,
    weight: str | int | None = None,
    sign: str | int | None = None,
    negative: Any = None,
    meaning: Meaning = None,
    neutral: float | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Any:
    """Find the clusters with the fewest conflicts, on the Dask scheduler that is in use.

    This is `SPONGE("auto", refine="violations", max_k=None)` for more pairs than one process can
    hold. The work is done before the call returns.

    Args:
        table: A Dask DataFrame with a row for each pair. Its ids may be of any type.
        seed: Seeds the search.
        progress: Show a line of progress; by default only on a terminal.

    Returns:
        A Dask DataFrame with a row for each `node`, and its `cluster`, numbered from 0 in no order.
        It lies on the workers' disks, so save it before you close the client.

    Examples:
        >>> import dask.dataframe as dd
        >>> pairs = {"left": ["a", "b", "a"], "right": ["b", "c", "c"], "weight": [3, 1, -2]}
        >>> cluster_edges(dd.from_dict(pairs, npartitions=2)).compute()["cluster"].nunique()
        2
    """
    choices = Choices(
        source=source,
        target=target,
        weight=weight,
        sign=sign,
        negative=negative,
        meaning=meaning,
        neutral=neutral,
    )
    with shown_progress(progress):
        return checked_link(table, choices, seed).table


def checked_link(table: Any, choices: Choices, seed: int) -> "Linked":
    dd = require_dask()
    if not isinstance(table, dd.DataFrame):
        raise ValueError(
            f"table must be a Dask DataFrame, not a {type(table).__name__}. For pairs that fit in "
            'memory, use SPONGE("auto", refine="violations", max_k=None).cluster(table).'
        )
    check_meaning(choices.meaning, choices.neutral)
    if choices.meaning == "precision":
        raise ValueError('meaning="precision" needs a whole matrix. Pass partial correlations.')
    if choices.meaning == "distance" and choices.neutral is None:
        raise ValueError(
            'With meaning="distance", say up to which distance two records are alike, as neutral=X.'
        )
    client = client_of(table)
    if client is not None:
        check_workers(client)
    from torchsponge.pairs.solve import link

    return link(table, choices, whole_number("seed", seed, least=0))


def require_dask() -> Any:
    package = "'dask[dataframe,distributed]'"
    require("distributed", package=package, purpose="Clustering pairs on Dask")
    return require("dask.dataframe", package=package, purpose="Clustering pairs on Dask")
