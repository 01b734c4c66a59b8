"""The table of graph formats. To add one, write a module with a `read` function, and a row here.

The command line lists these names in its help, so nothing heavy may be imported.
"""

import re
from typing import NamedTuple

_COMMENTS = rb"(?:\s*+[%#][^\n]*+)*+\s*+"
_XML_ROOT = rb"\s*+(?:<\?.*?\?>\s*+|<!--.*?-->\s*+|<!doctype[^\[>]*+(?:\[.*?\]\s*+)?>\s*+)*+<"


class Format(NamedTuple):
    """`module.read(data, request)` returns `Edges`. A file is known by its start, or its suffix."""

    title: str
    module: str | None = None
    signature: bytes | None = None
    suffix: str | None = None

    def matches(self, start: bytes) -> bool:
        return bool(self.signature and re.match(self.signature, start, re.IGNORECASE | re.DOTALL))


FORMATS = {
    "edges": Format("an edge list", "tables"),
    "matrix": Format("a matrix", "tables"),
    "mtx": Format("a Matrix Market file", "matrix_market", rb"\s*%%?MatrixMarket"),
    "pajek": Format(
        "a Pajek file",
        "pajek",
        _COMMENTS + rb"(?:[^\n*<][^\n]*+\s++){0,5}?" + _COMMENTS + rb"\*(?:vertices|network)\b",
    ),
    "graphml": Format("a GraphML file", "graphml", _XML_ROOT + rb"(?:\w+:)?graphml"),
    "gexf": Format("a GEXF file", "gexf", _XML_ROOT + rb"(?:\w+:)?gexf"),
    "gml": Format(
        "a GML file", "gml", _COMMENTS + rb'(?:\w++[ \t]++(?:"[^"]*+"|\S++)\s++){0,9}?graph\s*\['
    ),
    "sif": Format("a SIF file", "sif", rb"\s*+(?:[^\t\n]++\tp[pd]\t|\S++ ++p[pd] )", ".sif"),
    "dl": Format(
        "a UCINET DL file",
        "ucinet",
        _COMMENTS
        + rb"dl[\s,]+(?:n[rcm]?\s*=|n[rcm]?\s+\d+[\s,]+[a-z]+\s*[=:]|format|labels|title)",
    ),
    "mat": Format("a MATLAB file", "arrays"),
}

# These are known only so that they can be refused by name.
UNREAD = (
    Format("an XGMML file", None, _XML_ROOT + rb"graph\b"),
    Format("an HTML page", None, rb"\s*<!doctype html|" + _XML_ROOT + rb"(?:html|table)\b"),
    Format("an XML file, but neither GraphML nor GEXF", None, rb"\s*<(?:\?xml|!--|!doctype)"),
    Format("a JSON file", None, rb'\s*(?:\{\s*"|\[\s*[\[{])'),
    Format(
        "a DOT file",
        None,
        rb"(?:\s*+(?:/\*.*?\*/|//[^\n]*+))*+\s*(?:strict +)?(?:di)?graph\b[^\n',]*\n?\{",
    ),
    Format("a GDF file", None, rb"\s*nodedef>"),
    Format("a Tulip file", None, rb"\s*\(tlp\b"),
    Format("a NetDraw VNA file", None, rb"\s*\*(?:node|tie) (?:data|properties)"),
    Format("a LEDA file", None, _COMMENTS + rb"LEDA\.GRAPH"),
    Format("a DIMACS file", None, rb"(?:c(?: [^\n]*+)?\n)*+p (?:edge|sp|max|min|col) \d+ \d+"),
    Format("a graph6 or sparse6 file", None, rb">>(?:graph|sparse)6<<", ".g6"),
    Format("an LGL file", None, None, ".lgl"),
    Format("a NetworkX adjacency list", None, None, ".adjlist"),
)


def recognize(start: bytes, suffix: str) -> Format:
    """The format of a text that begins with `start`. What has no mark of its own is a table."""
    known = (*FORMATS.values(), *UNREAD)
    by_content = (format for format in known if format.matches(start))
    by_name = (format for format in known if format.suffix == suffix)
    return next(by_content, None) or next(by_name, FORMATS["edges"])
