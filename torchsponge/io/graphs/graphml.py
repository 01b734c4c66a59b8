"""GraphML, through a parser that expands no entities and fetches nothing."""

import io
import re
from typing import Any
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler

import numpy as np

from torchsponge.diagnostics import warn
from torchsponge.io.graphs.edge_columns import SIGN_WORDS, choose_attributes
from torchsponge.io.graphs.edges import Edges
from torchsponge.io.tables.numerals import parse_number
from torchsponge.spelling import clean_name, fold, listing, quote

_NUMERIC_TYPES = ("int", "long", "float", "double")


def read_graphml(data: bytes, weight: str | int | None) -> Edges:
    """Read GraphML from UTF-8 `data`. `weight` names the edge attribute to use."""
    from defusedxml import DefusedXmlException, sax

    document = _Document()
    # The text is decoded already, so the declaration may name the wrong encoding.
    data = re.sub(rb"\A(\s*)<\?xml[^>]*>", rb"\1", data, count=1)
    try:
        sax.parse(io.BytesIO(data), document, forbid_external=False)
    except SAXParseException as error:
        raise ValueError(f"line {error.getLineNumber()}: bad XML ({error.getMessage()})") from None
    except DefusedXmlException:
        raise ValueError("the file declares XML entities, which aren't read") from None
    if not document.edges:
        raise ValueError("found no GraphML <edge> elements")
    position = {node: i for i, node in enumerate(document.nodes)}
    index = []
    for line, ends, _ in document.edges:
        for end in ends:
            if end not in position:
                raise ValueError(f"line {line}: the edge's end {quote(end)} is not a <node>")
        index.append([position[end] for end in ends])
    return Edges(np.array(index).T, _weights(document, weight), len(position), _names(document))


class _Document(ContentHandler):
    """Collects nodes and edges, each with its attributes by name."""

    def __init__(self) -> None:
        super().__init__()
        self.keys: dict[str, str] = {}
        self.edge_types: dict[str, str] = {}
        self.defaults: dict[str, str] = {}
        self.nodes: dict[str, dict[str, str]] = {}
        self.edges: list[tuple[int, tuple[str, str], dict[str, str]]] = []
        self._owners: list[dict[str, str]] = []
        self._key = ""
        self._text: list[str] = []
        self._graphs = 0

    def setDocumentLocator(self, locator: Any) -> None:
        self._line = locator.getLineNumber

    def startElement(self, name: str, attrs: Any) -> None:
        tag = name.rpartition(":")[2]
        if tag == "key":
            self._key = attrs.get("attr.name", attrs.get("id", ""))
            self.keys[attrs.get("id", "")] = self._key
            is_for_edges = attrs.get("for", "all") in ("edge", "all")
            if is_for_edges:
                self.edge_types[self._key] = attrs.get("attr.type", "string")
            self._owners.append(self.defaults if is_for_edges else {})
        elif tag == "node":
            self._owners.append(self.nodes.setdefault(attrs.get("id", ""), {}))
        elif tag == "edge":
            self._owners.append({})
            ends = attrs.get("source", ""), attrs.get("target", "")
            self.edges.append((self._line(), ends, self._owners[-1]))
        elif tag == "data":
            self._key, self._text = self.keys.get(attrs.get("key"), attrs.get("key", "")), []
        elif tag == "default":
            self._text = []
        elif tag == "graph" and not self._owners:
            self._graphs += 1
        if tag == "hyperedge" or self._graphs > 1:
            raise ValueError(f"line {self._line()}: only one graph, of plain edges, can be read")

    def characters(self, content: str) -> None:
        self._text.append(content)

    def endElement(self, name: str) -> None:
        tag = name.rpartition(":")[2]
        if tag in ("key", "node", "edge"):
            self._owners.pop()
        elif tag in ("data", "default") and self._owners:
            self._owners[-1][self._key] = clean_name("".join(self._text))


def _names(document: _Document) -> list[str]:
    """Prefer a name or label that tells all nodes apart, since ids are often just n0, n1."""
    for wanted in ("name", "label"):
        names = [
            next((value for key, value in data.items() if fold(key) == wanted), "")
            for data in document.nodes.values()
        ]
        if all(names) and len(set(names)) == len(names):
            return names
    return list(document.nodes)


def _weights(document: _Document, wanted: str | int | None) -> np.ndarray:
    names = list(dict.fromkeys(key for *_, data in document.edges for key in data))
    names += [key for key in document.defaults if key not in names]
    value: int | None
    if wanted is None:
        numeric = [i for i, n in enumerate(names) if document.edge_types.get(n) in _NUMERIC_TYPES]
        value, sign = choose_attributes(names, list(range(len(names))), numeric)
    else:
        value, sign = (
            next((i for i, n in enumerate(names) if fold(n) == fold(str(wanted))), None),
            None,
        )
        if value is None:
            raise ValueError(f"edges have no attribute {wanted!r}, only {listing(names) or 'none'}")
    if value is None:
        warn("the edges have no weights, so each is +1. To use an attribute, set weight=NAME")
        return np.ones(len(document.edges))
    weights = _attribute(document, names[value])
    if sign is None or (weights < 0).any():
        return weights
    return weights * np.sign(_attribute(document, names[sign]))


def _attribute(document: _Document, name: str) -> np.ndarray:
    values = []
    for line, _, data in document.edges:
        text = data.get(name, document.defaults.get(name))
        if text is None:
            raise ValueError(f"line {line}: the edge has no {name}, and its <key> has no <default>")
        value = SIGN_WORDS.get(fold(text), None if "," in text else parse_number(text))
        if value is None:
            raise ValueError(f"line {line}: the {name} is {quote(text)}, not a finite number")
        values.append(value)
    return np.array(values)
