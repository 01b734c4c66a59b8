"""GEXF, Gephi's format. NetworkX's reader expands XML entities, and so isn't used."""

from typing import Any

from torchsponge.diagnostics import warn
from torchsponge.io.graphs.attributed import Document, Edge
from torchsponge.io.graphs.edges import ReadEdges, ReadRequest
from torchsponge.io.graphs.safe_xml import Handler
from torchsponge.support.spelling import clean_name, fold, quote


def read(data: bytes, request: ReadRequest) -> ReadEdges:
    handler = _Gexf()
    handler.parse(data)
    document = handler.document
    _check_times(handler.timed)
    if any("weight" in edge.attributes for edge in document.edges):
        document.defaults.setdefault("weight", "1")  # Gephi doesn't write a weight of 1.
    return document.to_edges(request)


def _check_times(timed: list[Edge]) -> None:
    """Repeats of an edge add up, which is wrong for its states at different times."""
    earlier: dict[tuple[str, ...], Edge] = {}
    repeats = 0
    for edge in timed:
        ends = edge.source, edge.target
        first = earlier.setdefault(tuple(sorted(ends)) if edge.undirected else ends, edge)
        repeats += first is not edge
        if first.attributes.get("weight", "1") != edge.attributes.get("weight", "1"):
            raise ValueError(
                f"line {edge.line}: the weight between {quote(edge.source)} and "
                f"{quote(edge.target)} changes over time. Export the graph at one time"
            )
    if repeats:
        warn(f"{repeats:,} edge(s) repeat a pair at another time, and their weights were added up")


class _Gexf(Handler):
    def __init__(self) -> None:
        super().__init__()
        self.document = Document(lenient=True)
        # The title of each attribute, by its class (node or edge) and its id.
        self.titles: dict[tuple[str, str], str] = {}
        self.declared = ("", "")
        self.edge_type: str | None = None
        self.owners: list[tuple[str, dict[str, str]]] = []
        self.changing: set[str] = set()
        self.timed: list[Edge] = []

    def open(self, tag: str, attributes: Any) -> None:
        get = attributes.get
        if tag == "graph":
            if self.edge_type is not None:
                raise ValueError(f"line {self.line()}: only one graph can be read")
            self.edge_type = get("defaultedgetype", "undirected")
        elif tag == "attributes":
            self.declared = get("class", ""), ""
        elif tag == "attribute":
            self.declared = self.declared[0], get("id", "")
            title = get("title", get("id", ""))
            self.titles[self.declared] = "weight" if fold(title) == "weight" else title
        elif tag == "default":
            self.take_text()
        elif tag in ("node", "edge"):
            own = {key: clean_name(get(key)) for key in ("label", "weight", "kind") if get(key)}
            self.owners.append((tag, own))
            self.changing = set()
            if tag == "node":
                self.document.nodes[get("id", "")] = own
            else:
                undirected = get("type", self.edge_type) != "directed"
                edge = Edge(self.line(), get("source", ""), get("target", ""), undirected, own)
                self.document.edges.append(edge)
                self.timed += [edge] * any(map(get, ("start", "end", "timestamp", "timestamps")))
        elif tag == "spells" and self.owners and self.owners[-1][0] == "edge":
            self.timed += self.document.edges[-1:]
        elif tag == "attvalue" and self.owners:
            self._set(get("for", get("id", "")), clean_name(get("value", "")))
        elif tag == "color" and self.owners:
            self.owners[-1][1].setdefault(
                "color", get("hex") or " ".join(get(c, "") for c in "rgb")
            )

    def close(self, tag: str) -> None:
        if tag in ("node", "edge"):
            self.owners.pop()
        elif tag == "default" and self.declared[0] == "edge" and self.declared in self.titles:
            self.document.defaults[self.titles[self.declared]] = self.take_text()

    def _set(self, key: str, value: str) -> None:
        kind, own = self.owners[-1]
        title = self.titles.get((kind, key), key)
        # A value that changes with time is no one number, and is refused if it is needed as one.
        if title in self.changing and own[title] != value:
            value = f"{own[title][:40]}, later {value}"
        own[title] = value
        self.changing.add(title)
