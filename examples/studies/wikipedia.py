"""Factions in Wikipedia's votes on requests for adminship.

FILE is SNAP's wiki-RfA.txt.gz (https://snap.stanford.edu/data/wiki-RfA.html), or any edge list
of voter, candidate and vote.
"""

import gzip
import re
from pathlib import Path

from comparison import cluster_all, parser, print_table, save_figure

import torchsponge as ts


def read_votes(path: Path) -> ts.SignedGraph:
    """Add up all votes between two users, in either direction, as the paper does."""
    data = path.read_bytes()
    text = (gzip.decompress(data) if path.suffix == ".gz" else data).decode(errors="replace")
    # SNAP gives each vote as a record of several lines, which is no table.
    votes = re.findall(r"^SRC:([^\r\n]+)\r?\nTGT:([^\r\n]+)\r?\nVOT:(-?[01])", text, re.MULTILINE)
    if not votes:
        return ts.read_graph(path, symmetrize="sum")
    names = sorted({name for vote in votes for name in vote[:2]})
    number = {name: i for i, name in enumerate(names)}
    ends = [[number[vote[end]] for vote in votes] for end in (0, 1)]
    return ts.SignedGraph(ends, [int(vote[2]) for vote in votes], names=names, symmetrize="sum")


def main() -> None:
    options = parser(__doc__, [6, 50], "wikipedia.png")
    options.add_argument("file", type=Path)
    arguments = options.parse_args()
    graph = read_votes(arguments.file).largest_component()
    results = cluster_all(graph, arguments)
    print_table(graph, results)
    save_figure(results, lambda r, ax: ts.plot.adjacency(graph, labels=r, ax=ax), arguments.plot)


if __name__ == "__main__":
    main()
