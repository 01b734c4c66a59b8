"""GraphML, as NetworkX, igraph, Gephi, Cytoscape and yEd write it."""

from typing import Any

from torchsponge.io.graphs.attributed import Document, Edge
from torchsponge.io.graphs.edges import ReadEdges, ReadRequest
from torchsponge.io.graphs.safe_xml import Handler

_OWNERS = ("key", "graph", "node", "edge", "port")


def read(data: bytes, request: ReadRequest) -> ReadEdges:
    handler = _GraphML()
    handler.parse(data)
    return handler.document.to_edges(request)


class _GraphML(Handler):
    def __init__(self) -> None:
        super().__init__()
        self.document = Document()
        self.keys: dict[str, str] = {}
        self.key = ""
        self.graphs = 0
        # For each open element, where its <data> go; and for each open graph, its default.
        self.owners: list[dict[str, str]] = []
        self.undirected = [False]

    def open(self, tag: str, attributes: Any) -> None:
        get, owner = attributes.get, {}
        if tag == "key":
            self.key = self.keys[get("id", "")] = get("attr.name", get("id", ""))
            owner = self.document.defaults if get("for", "all") in ("edge", "all") else {}
        elif tag == "graph":
            self.graphs += not self.owners
            self.undirected.append(get("edgedefault") == "undirected")
        elif tag == "node":
            owner = self.document.nodes.setdefault(get("id", ""), {})
        elif tag == "edge":
            directed = get("directed")
            undirected = self.undirected[-1] if directed is None else directed in ("false", "0")
            edge = Edge(self.line(), get("source", ""), get("target", ""), undirected, owner)
            self.document.edges.append(edge)
        elif tag in ("data", "default"):
            self.take_text()
            self.key = self.keys.get(get("key"), get("key", "")) if tag == "data" else self.key
        if tag in _OWNERS:
            self.owners.append(owner)
        if tag == "hyperedge" or self.graphs > 1:
            raise ValueError(f"line {self.line()}: only one graph, of plain edges, can be read")

    def close(self, tag: str) -> None:
        if tag in _OWNERS:
            self.owners.pop()
        if tag == "graph":
            self.undirected.pop()
        elif tag in ("data", "default") and self.owners:
            self.owners[-1][self.key] = self.take_text()
