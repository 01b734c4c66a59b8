"""The formats of Gephi, Cytoscape, Pajek and UCINET."""

import io
import zipfile

import igraph
import networkx as nx
import pytest

from torchsponge import SpongeWarning
from torchsponge.io import read_graph

EDGES = {"a b": 1, "a c": -2, "b c": -1}
NAMES = ["a b", 'c"d', "é & <f>", "lone"]

GEPHI_GEXF = """<?xml version="1.0" encoding="UTF-8"?>
<gexf xmlns="http://gexf.net/1.3" xmlns:viz="http://gexf.net/1.3/viz" version="1.3">
<graph defaultedgetype="undirected"><attributes class="node"><attribute id="0" title="size"/>
</attributes><attributes class="edge"><attribute id="0" title="relation"><default>ally</default>
</attribute></attributes><nodes><node id="1" label="a"><viz:color r="1" g="2" b="3"/></node>
<node id="2" label="b"><attvalues><attvalue for="0" value="7"/></attvalues></node>
<node id="3" label="c"/></nodes><edges><edge id="0" source="1" target="2"/>
<edge id="1" source="1" target="3" weight="2.0"><attvalues><attvalue for="0" value="enemy"/>
</attvalues></edge><edge source="3" target="2"><attvalues><attvalue for="0" value="enemy"/>
</attvalues></edge></edges></graph></gexf>"""
GEPHI_GML = """graph
[
  Creator Gephi
  # a comment
  node [ id "x" label "a" graphics [ x -1.5 fill "#999999" ] ]
  node [ id "y" label "b" ] node [ id "z" label "c" ]
  edge [ id 0 source "x" target "y" value 1.0 directed 0 ]
  edge [ id 1 source "x" target "z" value -2.0 directed 0 ]
  edge [ id 2 source "y" target "z" value NP.FLOAT64(-1.0) directed 1 ]
]"""
DL = 'DL N=3\nLABELS:\na,b\n"c"\n'
SAVED = {
    "gephi.gexf": GEPHI_GEXF,
    "gephi.gml": GEPHI_GML,
    "several targets.sif": "a activates b\nc inhibits a b a\nd",
    "header.sif": "source\tinteraction\ttarget\na\t1\tb\na\t-2\tc\nb\t-1\tc",
    "edge list.sif": "a b 1\na c -2\nb c -1",
    "full.dl": DL + "DATA:\n0 1 -2 1 0 -1\n-2 -1 0",
    "lower.dl": DL + "FORMAT=LOWERHALF DIAGONAL ABSENT\nDATA:\n1\n-2 -1",
    "upper.dl": DL + "format = uh\ndata:\n0 1 -2\n0 -1\n0",
    "embedded.dl": "dl n=3 labels embedded\ndata:\nc a b\na -2 0 1\nb -1 1 0\nc 0 -2 -1",
    "rows and columns.dl": "DL NR=3, NC=3\nROW LABELS:\na b c\nCOLUMN LABELS:\nc b a\n"
    "DATA:\n-2 1 0\n-1 0 1\n0 -1 -2",
    "gephi.dl": "dl\nformat = edgelist1\nn = 3\nlabels embedded:\ndata:\na b\nA c -2\nb c -1.0",
    "labels.net": '*Vertices 3\n1 a\n2 b\n3 c\n*Edges\n1 2 1 l "+"\n1 3 2 w 2 l "-"\n2 3 l "-"',
    "one relation.net": '*Vertices 3\n1 a\n2 b\n3 c\n*Arcs :1 "x"\n1 2\n*Edges :1\n1 3 -2\n2 3 -1',
    "project.paj": "*Network n\n*Vertices 3\n1 a\n2 b\n3 c\n*Arcs\n1 2\n1 3 -2 [1-5]\n2 3 -1\n"
    "*Partition p\n*Vertices 3\n1\n1\n2",
}


@pytest.mark.parametrize("name", SAVED)
def test_what_the_programs_save(name, save, edges_of):
    assert edges_of(save(SAVED[name], name)) == EDGES


@pytest.mark.parametrize(
    "writer", ["nx gexf", "nx gml", "nx graphml", "igraph gml", "igraph graphml", "igraph pajek"]
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_names_and_weights_from_other_libraries(writer, tmp_path):
    library, format = writer.split()
    graph = igraph.Graph(4, [(0, 1), (1, 2)], edge_attrs={"weight": [1e-5, -1.5]})
    graph.vs["id" if format == "pajek" else "name"] = graph.vs["name"] = NAMES
    if library == "igraph":
        graph.write(str(tmp_path / "a"), format)
    else:
        network = nx.empty_graph(NAMES)
        network.add_weighted_edges_from([(*NAMES[:2], 1e-5), (*NAMES[1:3], -1.5)])
        getattr(nx, f"write_{format}")(network, tmp_path / "a")
    found = read_graph(tmp_path / "a")
    assert (found.names, found.to_dense()[1].tolist()) == (tuple(NAMES), [1e-5, 0, -1.5, 0])


def both_ways(write, kind):
    stream = io.BytesIO()
    write(kind([("1", "2", {"weight": 1}), ("2", "1", {"weight": 1})]), stream)
    return stream.getvalue()


@pytest.mark.parametrize("symmetrize", ["mean", "sum"])
@pytest.mark.parametrize(
    "content",
    [
        "% sym signed\n1 2 1\n2 1 1",
        "Source,Target,Type,Weight\n1,2,Undirected,1\n2,1,Undirected,1",
        "*Vertices 2\n*Edgeslist\n1 2\n2 1",
        "*Vertices 2\n*Edges\n2 1 1\n*Arcs\n1 2 {0}\n2 1 {0}",
        both_ways(nx.write_graphml, nx.MultiDiGraph).replace(b'"directed"', b'"undirected"'),
        both_ways(nx.write_gexf, nx.DiGraph).replace(b'"directed"', b'"undirected"'),
        both_ways(nx.write_gml, nx.DiGraph).replace(b"directed 1", b""),
    ],
    ids=["konect", "gephi table", "pajek", "beside arcs", "graphml", "gexf", "gml"],
)
def test_an_undirected_edge_adds_up_whichever_end_comes_first(content, symmetrize, save, edges_of):
    if isinstance(content, str):
        content = content.format(1 if symmetrize == "mean" else 0.5)
    assert edges_of(save(content), symmetrize=symmetrize) == {"1 2": 2}


@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gexf, nx.write_gml])
def test_two_directions_are_averaged(write, save, edges_of):
    assert edges_of(save(both_ways(write, nx.DiGraph))) == {"1 2": 1}


def test_a_nested_graph_does_not_rename_its_node(save):
    text = """<graphml><key id="n" attr.name="name"/><key id="w" attr.name="weight"/><graph>
    <node id="0"><data key="n">outer</data><graph><data key="n">group</data>
    <node id="1"><data key="n">inner</data></node></graph></node>
    <edge source="0" target="1"><data key="w">-1</data></edge></graph></graphml>"""
    assert read_graph(save(text)).names == ("outer", "inner")


RELATIONS = {
    "pajek": '*Vertices 3\n*Arcs :1 "like"\n1 2 1\n*Arcs :2 "dislike"\n2 3 2',
    "pajek by row": '*Vertices 3\n*Arcs :1 "like"\n*Arcs :2 "dislike"\n*Arcs\n1: 1 2\n2: 2 3 2',
    "dl matrices": "DL N=3 NM=2\nLEVEL LABELS:\nLIKE\nDISLIKE\nDATA:\n"
    "0 1 0\n1 0 0\n0 0 0\n0 0 0\n0 0 2\n0 2 0",
    "dl lists": "dl n=3 nm=2 format=el1\nmatrix labels: like,dislike\ndata:\n1 2\n!\n2 3 2\n!",
}


@pytest.mark.parametrize("form", RELATIONS)
def test_several_relations_are_a_choice(form, save, edges_of):
    path = save(RELATIONS[form])
    with pytest.raises(ValueError, match="(?i)'like', 'dislike'.*member=NAME.*negative=NAME"):
        read_graph(path)
    assert edges_of(path, member="dislike") == edges_of(path, member="2") == {"2 3": 2}
    assert edges_of(path, negative="dislike") == {"1 2": 1, "2 3": -2}
    with pytest.raises(ValueError, match="no 'love'"):
        read_graph(path, member="love")


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def test_a_member_reaches_through_an_archive_and_a_project(save, edges_of):
    project = f"*Network early\n*Vertices 2\n*Edges\n1 2\n*Network late\n{RELATIONS['pajek']}"
    assert edges_of(save(zipped({"a.paj": project})), member="late/like") == {"1 2": 1}
    both = save(zipped({"a.paj": project, "b.paj": project}))
    assert edges_of(both, member="b.paj/late/dislike") == {"2 3": 2}


def test_sif_keeps_lone_nodes_and_spaces_in_names(save):
    graph = read_graph(save("a b\tinhibits\tc d\te\nlone one", "a.sif"))
    assert (graph.names, graph.edge_weight.max()) == (("a b", "c d", "e", "lone one"), -1)


def test_sif_interactions_that_are_no_signs(save, edges_of):
    with pytest.warns(SpongeWarning, match="every edge is \\+1.*'interaction'.*negative=VALUE"):
        assert edges_of(save("a pp b c\nb pd c")) == {"a b": 1, "a c": 1, "b c": 1}
    assert edges_of(save("a pp b c\nb pd c"), negative="pd")["b c"] == -1
    with pytest.raises(ValueError, match="line 2.*'binds'.*negative=VALUE"):
        read_graph(save("a inhibits b\nb binds c", "a.sif"))


def test_dl_node_lists_two_modes_and_gaps(save, edges_of):
    assert edges_of(save("dl n=3 format=nodelist1\ndata:\n1 2 3\n2")) == {"1 2": 1, "1 3": 1}
    with pytest.warns(SpongeWarning, match="1 gap.*line 3"):
        found = edges_of(save("dl nr=1 nc=3\ndata:\n1 . -1"))
    assert found == {"left 1 right 1": 1, "left 1 right 3": -1}


def test_a_gml_edge_without_its_weight_gets_one_aloud(save, edges_of):
    with pytest.warns(SpongeWarning, match="1 edge.*line 7.*no 'value'"):
        assert edges_of(save(GEPHI_GML.replace("value 1.0", ""))) == EDGES


CHANGING = '<attvalue for="weight" value="1" end="1"/><attvalue for="weight" value="-1" start="1"/>'


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        ('<!DOCTYPE g [<!ENTITY a "aaaa">]>' + GEPHI_GEXF.partition("\n")[2], "entities"),
        (GEPHI_GEXF.replace('target="2"/>', f'target="2">{CHANGING}</edge>'), "line 7.*later -1"),
        (GEPHI_GEXF.replace('target="3"', 'target="9"'), "line 8.*'9' is no node"),
        (GEPHI_GML[:-1], "line 1.*never closed"),
        (GEPHI_GML.replace('id "z"', 'id "y"'), "line 6.*id of its own"),
        (GEPHI_GML.replace("-2.0", "NAN"), "line 8.*'NAN', not a finite number"),
        (GEPHI_GML + "\ngraph [ ]", "one graph"),
        ("a pp b\nc pp", "line 2.*a source, an interaction and targets"),
        (DL + "DATA:\n0 1 -2 1 0 -1", "end before the 3 x 3"),
        (DL + "DATA:\n0 1 -2 1 0 -1 -2 -1 0\n5", "line 7.*more values"),
        (DL + "DATA:\n0 x -2 1 0 -1 -2 -1 0", "line 6.*'x'"),
        (DL + "FORMAT=BLOCKMATRIX\nDATA:\n", "'blockmatrix' isn't read"),
        ("dl n=2 format=el1\ndata:\n1 3", "line 3.*'3' is none of the 2 nodes"),
        (f"dl n={10**11} format=el1\ndata:\n1 2", "declares"),
        (f"dl n=1 nm={10**17} diagonal absent\ndata:\n1", "1 x 1 fullmatrix is no network"),
        (f"dl n={10**6} nm={10**9}\ndata:\n1 2", "end before"),
    ],
    ids=lambda value: ascii(value[-20:]),
)
def test_faults(content, problem, save):
    with pytest.raises(ValueError, match=problem):
        read_graph(save(content))


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ('<?xml version="1.0"?>\n<graph label="a" xmlns="http://www.cs.rpi.edu/XGMML">', "XGMML"),
        ("<!DOCTYPE html><html>", "HTML"),
        ('<?xml version="1.0"?><Workbook>', "XML"),
        ("/* igraph */\ngraph {\n0 -- 1\n}", "DOT"),
        ("nodedef>name VARCHAR\na", "GDF"),
        ('(tlp "2.0"', "Tulip"),
        ("*Node data\nID\na", "VNA"),
        ("LEDA.GRAPH\nvoid", "LEDA"),
        ("c note\np edge 2 1\ne 1 2", "DIMACS"),
        (b"RDX3\nX\n\0\0\0\3", "R data"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (b"ARROW1\0\0", "Feather"),
        (b"<stata_dta>", "Stata"),
        (zipped({"Project_xml": "", "Workspace_1_xml": ""}), "Gephi project"),
        (zipped({"CytoscapeSession-2024/3.0.0.version": ""}), "Cytoscape session"),
    ],
    ids=lambda value: value if len(value) < 18 and isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_refused_by_name(content, name, save):
    with pytest.raises(ValueError, match=f"this is an? .*{name}"):
        read_graph(save(content))


@pytest.mark.parametrize("first", ["dl", "graph", "c", "Creator"])
def test_a_node_with_the_name_of_a_keyword_starts_no_other_format(first, save, edges_of):
    assert edges_of(save(f"{first} n 1\nn z -1")) == {f"{first} n": 1, "n z": -1}
