"""What the user knows of the nodes, in side files: their groups, their sources, and pairs."""

import os
import re
from typing import Any

import click

from torchsponge.cli.flags import Flags, flag
from torchsponge.cli.loading import Input
from torchsponge.cli.options import GraphInput
from torchsponge.cli.results import NO_CLUSTER
from torchsponge.io.options import ReadOptions
from torchsponge.support.spelling import listing


class KnowledgeFlags(Flags):
    heading = "What you know"

    known: str | None = flag(
        "--known", "FILE", "A table of some nodes and their groups, which the others then join."
    )
    known_column: str | None = flag("--known-column", "COLUMN", "Its column of groups.")
    must_link: str | None = flag("--must-link", "FILE", "Pairs of nodes that share a cluster.")
    cannot_link: str | None = flag("--cannot-link", "FILE", "Pairs of nodes that don't.")
    sources: str | None = flag(
        "--sources",
        "FILE",
        "A table of nodes and their sources. A cluster gets at most one node of each. For pairs "
        "that name their tables, as splink's do, give that same file.",
    )
    sources_column: str | None = flag("--sources-column", "COLUMN", "Its column of sources.")

    @property
    def files(self) -> list[str]:
        return list(self.given("known", "must_link", "cannot_link", "sources").values())

    def check(self) -> None:
        for name in ("known", "sources"):
            if getattr(self, f"{name}_column") and not getattr(self, name):
                raise click.UsageError(f"--{name}-column needs --{name} FILE.")


def read_known(flags: KnowledgeFlags, loaded: Input, hints: ReadOptions) -> dict[str, int | str]:
    """Groups stay numbers if all are plain ones. As in the output, -1 is no group."""
    if flags.known is None:
        return {}
    from torchsponge.io.groups import read_groups

    table = read_groups(
        flags.known,
        loaded.names,
        column=flags.known_column,
        option="known_column",
        strict=True,
        hints=hints,
    )
    groups = {node: group for node, group in table.groups.items() if group != str(NO_CLUSTER)}
    if not groups.keys() & set(loaded.nodes):
        raise ValueError(f"{flags.known} gives no group to any node that is being clustered.")
    are_numbers = all(re.fullmatch("0|[1-9][0-9]{0,14}", group) for group in groups.values())
    return {node: int(group) if are_numbers else group for node, group in groups.items()}


def read_constraints(flags: KnowledgeFlags, loaded: Input, source: GraphInput) -> dict[str, Any]:
    """The arguments of `analyze`."""
    constraints: dict[str, Any] = {
        name: _read_links(path, loaded, source.hints.options())
        for name, path in flags.given("must_link", "cannot_link").items()
    }
    if flags.sources is not None:
        constraints["sources"] = _read_sources(flags, flags.sources, loaded, source)
    return constraints


def _read_links(path: str, loaded: Input, hints: ReadOptions) -> list[list[Any]]:
    from torchsponge.io.pairs import read_pairs
    from torchsponge.io.side_table import find_node

    names, nodes = set(loaded.names), loaded.in_graph()
    pairs = list(zip(*read_pairs(path, names, loaded.origin, hints), strict=True))
    matches = {end: find_node(end, names) for pair in pairs for end in pair}
    strangers = [end for end, match in matches.items() if match is None]
    if strangers:
        raise ValueError(
            f"{path}: {len(strangers):,} name(s) are no nodes of the graph: "
            f"{listing(strangers)}. Mend or remove their rows"
        )
    found = [[str(matches[end]) for end in pair] for pair in pairs]
    outside = [end for pair in found for end in pair if end not in nodes]
    if outside:
        raise ValueError(
            f"{path} names nodes outside the largest component: {listing(dict.fromkeys(outside))}. "
            "Remove their rows, or drop --largest-component"
        )
    return [[nodes[end] for end in pair] for pair in found]


def _read_sources(
    flags: KnowledgeFlags, path: str, loaded: Input, source: GraphInput
) -> list[str | None]:
    if os.path.realpath(path) == os.path.realpath(source.file) and not flags.sources_column:
        if loaded.origin.tables is None:
            raise ValueError(
                f"{path} has no columns such as source_dataset_l and source_dataset_r. Give "
                "--sources a table of the nodes and their sources"
            )
        return [loaded.origin.tables[node] for node in loaded.positions]
    from torchsponge.io.groups import read_sources

    sources = read_sources(path, loaded.names, flags.sources_column, source.hints.options())
    return list(map(sources.get, loaded.nodes))
