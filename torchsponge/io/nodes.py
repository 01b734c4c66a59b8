"""Match the names in a second table, of groups or of pairs, to the nodes of a graph."""

from collections.abc import Collection

from torchsponge.io.tables.numerals import parse_id
from torchsponge.spelling import clean_name


def find_node(cell: str, nodes: Collection[str]) -> str | None:
    """The node that `cell` names, even if a spreadsheet or our own CSV has respelled it."""
    name = clean_name(cell)
    if name in nodes:
        return name
    # An apostrophe keeps a name such as @ann from being a formula, and 7 may have become 7.0.
    plain = name[1:] if name.startswith("'") else str(parse_id(name))
    return plain if plain in nodes and (name.startswith("'") or plain != "None") else None
