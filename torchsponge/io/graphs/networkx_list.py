"""The edge lists of `networkx.write_edgelist`, whose lines are like `a b {'weight': -1}`."""

import re

import numpy as np

from torchsponge.io.graphs.attributed import weigh
from torchsponge.io.graphs.edges import ReadEdges, ReadRequest
from torchsponge.io.graphs.numbering import number_ends
from torchsponge.io.origin import Origin
from torchsponge.io.tables.delimited import split_line
from torchsponge.support.spelling import quote

_LINE = re.compile(r"(.+?)[ \t,;]\{(.*)\}")
_ITEM = re.compile(r"'([^']{1,100})': (?:np\.\w+\()?(?:'([^']*)'|([^\s,)]+))")


def read(data: bytes, request: ReadRequest) -> ReadEdges:
    pairs, lines, attributes, comments = [], [], [], 0
    for number, line in enumerate(map(str.strip, data.decode().split("\n")), 1):
        if not line or number <= request.options.skip_rows:
            continue
        match = _LINE.fullmatch(line) if line.endswith("}") else None
        if not match and line.startswith(("#", "%")):
            comments += 1
            continue
        splits = (split_line(match[1][:10_000], mark) for mark in "\t ,;") if match else ()
        ends = next((cells for cells in splits if len(cells) == 2), None)
        if not match or not ends:
            raise ValueError(
                f"line {number}: expected two nodes and their attributes, found {quote(line)}. "
                "If names hold spaces, write the list with a tab for its delimiter"
            )
        pairs.append(ends)
        lines.append(number)
        attributes.append({key: text or value for key, text, value in _ITEM.findall(match[2])})
    if not pairs:
        raise ValueError("the list has no edges")
    weight, roles = weigh(lines, attributes, {}, request, lenient=True)
    index, names = number_ends(*np.array(pairs, dtype=object).T)
    origin = Origin("a NetworkX edge list", roles, {"comment": comments})
    return ReadEdges(index, weight, len(names), names, origin=origin)
