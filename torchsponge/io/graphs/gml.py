"""GML. NetworkX's reader refuses much that Gephi, igraph and yEd write, and so isn't used."""

import html
import re
from collections.abc import Iterator
from typing import NamedTuple

from torchsponge.io.graphs.attributed import Document, Edge
from torchsponge.io.graphs.edges import ReadEdges, ReadRequest
from torchsponge.support.spelling import clean_name, quote

_TOKEN = re.compile(r'(?m)^[ \t]*#.*|"[^"]*"|[\[\]"]|[^\s\[\]"]+|\n')
_ENTITY = re.compile(r"&(?:#\d{1,7}|#x[0-9a-fA-F]{1,6}|\w{2,8});")
# NetworkX writes a NumPy number as it is printed.
_NUMPY_NUMBER = re.compile(r"np\.\w+\((.*)\)", re.IGNORECASE)
_COLOUR = ("graph", "edge", "graphics")


class _List(NamedTuple):
    """A bracketed list: the keys that lead to it, and its plain values."""

    path: tuple[str, ...]
    line: int
    values: dict[str, str]


def read(data: bytes, request: ReadRequest) -> ReadEdges:
    document = Document(lenient=True)
    edges: list[_List] = []
    graphs: list[_List] = []
    for found in _lists(data.decode()):
        if found.path == ("graph",):
            graphs.append(found)
        elif found.path == ("graph", "edge"):
            edges.append(found)
        elif found.path == ("graph", "node"):
            node = found.values.get("id")
            if node is None or node in document.nodes:
                raise ValueError(f"line {found.line}: each node needs an id of its own")
            document.nodes[node] = found.values
    if len(graphs) != 1:
        raise ValueError(f"expected one graph [ ... ], found {len(graphs)}; save each on its own")
    for _, line, values in edges:
        source, target = values.pop("source", ""), values.pop("target", "")
        undirected = values.pop("directed", graphs[0].values.get("directed", "0")) == "0"
        document.edges.append(Edge(line, source, target, undirected, values))
    return document.to_edges(request)


def _lists(text: str) -> Iterator[_List]:
    """Yield each list as it closes."""
    stack = [_List((), 1, {})]
    tokens = _tokens(text)
    for line, key in tokens:
        if key == "]" and len(stack) > 1:
            closed = stack.pop()
            if closed.path == _COLOUR and "fill" in closed.values:
                stack[-1].values.setdefault("fill", closed.values["fill"])
            yield closed
            continue
        _, value = next(tokens, (line, "]"))
        if not key[0].isalpha() and key[0] != "_" or value == "]":
            raise ValueError(f"line {line}: expected a key and its value, found {quote(key)}")
        if value == "[":
            stack.append(_List((*stack[-1].path[:4], key.lower()), line, {}))
        else:
            stack[-1].values[key] = _plain(value)
    if len(stack) > 1:
        raise ValueError(f"line {stack[-1].line}: the [ is never closed; the file may be cut short")


def _tokens(text: str) -> Iterator[tuple[int, str]]:
    line = 1
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token == '"':
            raise ValueError(f'line {line}: a quote (") opens here and is not closed')
        if token != "\n" and not token.lstrip().startswith("#"):
            yield line, token
        line += token.count("\n")


def _plain(value: str) -> str:
    if value.startswith('"'):
        return clean_name(_ENTITY.sub(lambda entity: html.unescape(entity[0]), value[1:-1]))
    return _NUMPY_NUMBER.sub(r"\1", value)
