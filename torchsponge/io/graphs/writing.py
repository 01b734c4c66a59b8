"""A graph with a table of its nodes, as GraphML or GEXF, for Gephi and Cytoscape."""

import re
from collections.abc import Callable, Iterator
from itertools import count
from typing import IO, TYPE_CHECKING, Any
from xml.sax.saxutils import escape

import pandas as pd

if TYPE_CHECKING:
    from torchsponge.graph import SignedGraph

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# Beside ASCII, the Latin letters and the basic Greek, Cyrillic and Chinese ones of XML 1.0.
_NOT_IN_TOKEN = re.compile("[^-.:_0-9A-Za-zÀ-ÖØ-öø-ıĴ-ľŁ-ňŊ-žΑ-ΡΣ-ώА-я一-龥]")
_ENTITIES = {'"': "&quot;", "\n": "&#10;", "\r": "&#13;", "\t": "&#9;"}
_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'
_EDGES_AT_ONCE = 1 << 16

Node = tuple[str, str, list[str]]
Edge = tuple[str, str, str, int]


def write_graph(stream: IO[bytes], format: str, graph: "SignedGraph", nodes: pd.DataFrame) -> None:
    """`nodes` has a row for each node: its name, and then attributes. `format` is a suffix."""
    names = list(map(_text, nodes.iloc[:, 0]))
    attributes = nodes.iloc[:, 1:]
    rows = ([*map(_text, row)] for row in attributes.itertuples(index=False, name=None))
    kinds = {str(title): dtype.kind for title, dtype in attributes.dtypes.items()}
    ids = _tokens(list(map(str, nodes.iloc[:, 0]))) if format == ".graphml" else names
    way = "directed" if graph.directed else "undirected"
    lines = _WRITERS[format](kinds, zip(ids, names, rows, strict=True), _edges(graph, ids), way)
    stream.writelines(line.encode() for line in lines)


def _text(value: Any) -> str:
    """XML can't hold most control characters, so they are spelled out."""
    return escape(_NOT_IN_XML.sub(lambda found: ascii(found[0])[1:-1], str(value)), _ENTITIES)


def _tokens(names: list[str]) -> list[str]:
    """GraphML's ids are name tokens, which have no spaces and few signs."""
    ids, taken = [], set(names)
    for name in names:
        if (token := _NOT_IN_TOKEN.sub("_", name) or "_") != name:
            token = next(new for i in count() if (new := f"{token}{i or ''}") not in taken)
            taken.add(token)
        ids.append(token)
    return ids


def _edges(graph: "SignedGraph", names: list[str]) -> Iterator[Edge]:
    """Each edge once: its two names, its weight, and its sign, by which a viewer can colour it."""
    index, weight = graph.edge_index.numpy(force=True), graph.edge_weight.numpy(force=True)
    for start in range(0, len(weight), _EDGES_AT_ONCE):
        part = slice(start, start + _EDGES_AT_ONCE)
        once = (index[0, part] < index[1, part]) | graph.directed
        for i, j, value in zip(*index[:, part][:, once].tolist(), weight[part][once], strict=True):
            yield names[i], names[j], str(value), 1 if value > 0 else -1


def _graphml(
    kinds: dict[str, str], nodes: Iterator[Node], edges: Iterator[Edge], way: str
) -> Iterator[str]:
    yield _DECLARATION + '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
    # Cytoscape and igraph show a node's name, and Gephi its label.
    types = {"name": "string", "label": "string"}
    types |= {key: {"i": "int", "f": "double"}.get(kind, "string") for key, kind in kinds.items()}
    for owner, keys in (("node", types), ("edge", {"weight": "double", "sign": "int"})):
        for key, kind in keys.items():
            yield f'<key id="{key}" for="{owner}" attr.name="{key}" attr.type="{kind}"/>\n'
    yield f'<graph edgedefault="{way}">\n'
    for node, name, row in nodes:
        cells = zip(types, [name, name, *row], strict=True)
        data = "".join(f'<data key="{key}">{cell}</data>' for key, cell in cells)
        yield f'<node id="{node}">{data}</node>\n'
    for source, target, weight, sign in edges:
        yield (
            f'<edge source="{source}" target="{target}"><data key="weight">{weight}</data>'
            f'<data key="sign">{sign}</data></edge>\n'
        )
    yield "</graph>\n</graphml>\n"


def _gexf(
    kinds: dict[str, str], nodes: Iterator[Node], edges: Iterator[Edge], way: str
) -> Iterator[str]:
    yield _DECLARATION + '<gexf xmlns="http://www.gexf.net/1.2draft" version="1.2">\n'
    yield f'<graph defaultedgetype="{way}" mode="static">\n<attributes class="node">\n'
    for key, kind in kinds.items():
        declared = {"i": "integer", "f": "double"}.get(kind, "string")
        yield f'<attribute id="{key}" title="{key}" type="{declared}"/>\n'
    yield '</attributes>\n<attributes class="edge">\n'
    yield '<attribute id="sign" title="sign" type="integer"/>\n</attributes>\n<nodes>\n'
    for node, name, row in nodes:
        cells = zip(kinds, row, strict=True)
        data = "".join(f'<attvalue for="{key}" value="{cell}"/>' for key, cell in cells)
        yield f'<node id="{node}" label="{name}"><attvalues>{data}</attvalues></node>\n'
    yield "</nodes>\n<edges>\n"
    for number, (source, target, weight, sign) in enumerate(edges):
        yield (
            f'<edge id="{number}" source="{source}" target="{target}" weight="{weight}">'
            f'<attvalues><attvalue for="sign" value="{sign}"/></attvalues></edge>\n'
        )
    yield "</edges>\n</graph>\n</gexf>\n"


_WRITERS: dict[str, Callable[..., Iterator[str]]] = {".graphml": _graphml, ".gexf": _gexf}
