"""The table of nodes and their clusters, and the formats in which it is written."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import click

from torchsponge.cli import console, output
from torchsponge.cli.findings import Findings
from torchsponge.cli.loading import Input, Loaded

if TYPE_CHECKING:
    import pandas as pd

    from torchsponge.results import Clustering

NO_CLUSTER = -1


def check_result_name(path: str | None, as_json: bool) -> None:
    output.check_text_name(path, graphs=True)
    if as_json and output.is_graph_name(path):
        raise click.UsageError(f"{path} would hold JSON. Leave out --json, or end it in .json.")


def node_table(loaded: Input, findings: Findings, known: Mapping[str, int | str]) -> "pd.DataFrame":
    """A row for every node of the input. The `known` keep their groups, even if left out."""
    import pandas as pd

    from torchsponge.results import named_labels

    result = findings.result
    clusters: Any = loaded.for_every_node(result.labels, NO_CLUSTER)
    confidence = loaded.for_every_node(result.confidence, 0).astype(float).round(4)
    if known:
        # A column holds either names or numbers.
        spell = type(next(iter(known.values())))
        found = dict(zip(loaded.nodes, named_labels(result).tolist(), strict=True)) | dict(known)
        clusters = [spell(found.get(node, NO_CLUSTER)) for node in loaded.names]
        confidence[[node in known for node in loaded.names]] = 1
    table = pd.DataFrame({"node": loaded.names, "cluster": clusters, "confidence": confidence})
    if (stability := findings.node_stability()) is not None:
        table["stability"] = loaded.for_every_node(stability, 0).astype(float).round(4)
    return table


def write_results(
    path: str | None,
    as_json: bool,
    table: "pd.DataFrame",
    loaded: Input,
    result: "Clustering",
    extras: dict[str, Any],
) -> None:
    """Write `table` in the format that `path` names. Only JSON has room for the `extras`."""
    if output.is_graph_name(path):
        from torchsponge.io.graphs.writing import write_graph

        assert isinstance(loaded, Loaded)
        with output.open_output(path) as stream:
            write_graph(stream, output.suffix_of(path), loaded.whole, table)
    elif as_json or output.suffix_of(path) == ".json":
        document = {
            "input": loaded.describe(),
            **result.to_dict(),
            **extras,
            "warnings": console.shown_warnings(click.get_current_context()),
            "nodes": table.astype(object).where(table.notna(), None).to_dict("records"),
        }
        with output.open_output(path) as stream:
            stream.write(json.dumps(document, ensure_ascii=False, indent=1).encode() + b"\n")
    else:
        output.write_table(table, path)
