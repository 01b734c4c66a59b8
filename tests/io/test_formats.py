import bz2
import gzip
import io
import lzma
import pickle
import tarfile
import zipfile

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
from scipy import sparse

from torchsponge import SpongeWarning
from torchsponge.io import read_graph

MATRIX = np.array([[0, 2, -1, 0], [2, 0, 0.5, 0], [-1, 0.5, 0, 0], [0, 0, 0, 0]])
TABLE = pd.DataFrame({"source": ["a", "007"], "target": ["007", "7"], "weight": [1.234, -2.0]})
EDGES = {"007 a": 1.234, "007 7": -2}
CSV = TABLE.to_csv(index=False).encode()


def zipped(**members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_compression_is_told_by_content(pack, save, edges_of):
    assert edges_of(save(pack(CSV), "misnamed.CSV")) == EDGES


def test_zip_members(save, edges_of):
    extras = {"__MACOSX/._a.csv": b"x", "README.txt": b"x"}
    assert edges_of(save(zipped(**{"a.csv": CSV}, **extras))) == EDGES
    path = save(zipped(first=b"a b 1", second=CSV))
    with pytest.raises(ValueError, match="first, second.*member=NAME"):
        read_graph(path)
    assert edges_of(path, member="second") == EDGES


def test_a_konect_download(tmp_path, save, edges_of):
    with tarfile.open(tmp_path / "x.tar.bz2", "w:bz2") as archive:
        archive.add(save("name: x"), "x/meta.x")
        archive.add(save("% sym signed\n1 2 -1"), "x/out.x")
    assert edges_of(tmp_path / "x.tar.bz2") == {"1 2": -1}


def test_workbooks(tmp_path, edges_of):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame(["Some notes"]).to_excel(book, sheet_name="Notes", index=False)
        TABLE.to_excel(book, sheet_name="Edges", index=False, startrow=2, startcol=1)
    assert edges_of(tmp_path / "a.xlsx") == edges_of(tmp_path / "a.xlsx", sheet="edges") == EDGES
    with pytest.raises(ValueError, match="'Notes', 'Edges'"):
        read_graph(tmp_path / "a.xlsx", sheet="other")


def test_parquet(tmp_path, edges_of):
    TABLE.to_parquet(tmp_path / "a")
    assert edges_of(tmp_path / "a") == EDGES
    pd.DataFrame(MATRIX, list("abcd"), list("abcd")).to_parquet(tmp_path / "b")
    np.testing.assert_array_equal(read_graph(tmp_path / "b").to_dense(), MATRIX)
    TABLE.assign(weight=[1, None]).to_parquet(tmp_path / "c")
    with pytest.raises(ValueError, match="row 2: the weight is empty"):
        read_graph(tmp_path / "c")


WRITERS = {
    "npy": lambda f: np.save(f, MATRIX),
    "npz": lambda f: np.savez_compressed(f, adjacency=MATRIX, labels=np.arange(4)),
    "csr": lambda f: sparse.save_npz(f, sparse.csr_array(MATRIX)),
    "coo": lambda f: sparse.save_npz(f, sparse.coo_matrix(MATRIX)),
    "mtx": lambda f: scipy.io.mmwrite(f, sparse.coo_array(MATRIX), symmetry="general"),
    "mtx symmetric": lambda f: scipy.io.mmwrite(f, sparse.coo_array(MATRIX), comment="note"),
    "mtx array": lambda f: scipy.io.mmwrite(f, MATRIX, symmetry="general"),
    "mtx symmetric array": lambda f: scipy.io.mmwrite(f, MATRIX, symmetry="symmetric"),
    "pajek": lambda f: nx.write_pajek(nx.from_numpy_array(MATRIX), f),
    "graphml": lambda f: nx.write_graphml(nx.from_numpy_array(MATRIX), f),
}


@pytest.mark.parametrize("form", WRITERS)
def test_what_other_libraries_write(form):
    stream = io.BytesIO()
    WRITERS[form](stream)
    np.testing.assert_array_equal(read_graph(io.BytesIO(stream.getvalue())).to_dense(), MATRIX)


def test_arrays_of_edges(tmp_path, edges_of):
    np.save(tmp_path / "a.npy", [[0, 1, -1], [1, 2, 0.5]])
    np.savez(tmp_path / "a.npz", edge_index=[[0, 1], [1, 2]], edge_weight=[-1, 0.5])
    assert edges_of(tmp_path / "a.npy") == edges_of(tmp_path / "a.npz") == {"0 1": -1, "1 2": 0.5}


def test_pajek_sections(save, edges_of):
    text = '*vertices 4\n1 "a b" 0.1 0.2\n2 c\n*Arcs\n1 2 -2 c Red\n2 3 c Blue\n*Edgeslist\n4 1 -2'
    assert edges_of(save(text)) == {"a b c": -2, "3 c": 1, "4 a b": 1, "4 c": -1}


GRAPHML = """<graphml><key id="n" for="node" attr.name="name"/>
<key id="s" for="edge" attr.name="sign" attr.type="int"><default>1</default></key><graph>
<node id="n0"><data key="n">x</data></node><node id="n1"><data key="n">y</data></node>
<node id="n2"><data key="n">z</data></node><edge source="n0" target="n1"/>
<edge source="n1" target="n2"><data key="s">-1</data></edge></graph></graphml>"""


def test_graphml_names_and_defaults(save, edges_of):
    assert edges_of(save(GRAPHML)) == {"x y": 1, "y z": -1}


MTX = "%%MatrixMarket matrix coordinate real general\n"


@pytest.mark.parametrize(("field", "value"), [("real", "0.15D+02"), ("unsigned-integer", "15")])
def test_matrix_market_from_fortran_and_scipy(field, value, save, edges_of):
    assert edges_of(save(MTX.replace("real", field) + f"2 2 1\n1 2 {value}")) == {"1 2": 15}


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        ("", "empty"),
        ("# only a note", "no data"),
        (MTX + "2 3 1\n1 2 1", "line 2.*square"),
        (MTX + "3 3 2\n1 2 1", "2 entries are declared, but 1"),
        (MTX + "3 3 1\n1 4 1", "line 3.*from 1 to 3"),
        (MTX + "3 3 1\n1 2 1,5", "line 3.*'1,5'"),
        (MTX.replace("real", "complex") + "3 3 0", "real, integer or pattern"),
        ("*Vertices 2\n*Edges\n1 3 1", "line 3.*'3' is not a vertex"),
        ("*Vertices 2\n*Edges\n1 2 x", "line 3.*'x'"),
        ("*Vertices 2\n*Matrix\n0 1\n1", "3 entries"),
        (GRAPHML.replace(">-1<", ">bad<"), "line 5.*'bad'"),
        (GRAPHML.replace('target="n2"', 'target="n9"'), "line 5.*'n9'"),
        (GRAPHML[:-5], "line 5: bad XML"),
        ('<!DOCTYPE g [<!ENTITY a "aaaa">]>' + GRAPHML, "entities"),
        ('{"nodes": []}', "JSON"),
        (gzip.compress(CSV)[:-9], "can't be unpacked"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\x01", "neither text"),
        (pickle.dumps(MATRIX), "pickle"),
    ],
    ids=lambda value: ascii(value[-20:]),
)
def test_faults(content, problem, save):
    with pytest.raises(ValueError, match=problem):
        read_graph(save(content))


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


@pytest.mark.parametrize("write", [np.save, np.savez])
def test_nothing_is_unpickled(write, tmp_path):
    with open(tmp_path / "a", "wb") as stream:
        write(stream, np.array([[Trap(tmp_path / "sprung")]]))
    with pytest.raises(ValueError, match="pickled"):
        read_graph(tmp_path / "a")
    assert not (tmp_path / "sprung").exists()


def huge_npy():
    stream = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(stream, header)
    return stream.getvalue()


def huge_npz():
    stream = io.BytesIO()
    sparse.save_npz(stream, sparse.coo_matrix(([1.0], ([0], [1])), shape=(10**11, 10**11)))
    return stream.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        MTX + f"{10**11} {10**11} 1\n1 2 1",
        f"*Vertices {10**11}\n*Edges\n1 2 1",
        f"% sym signed\n% 1 {10**11} {10**11}\n1 2 1",
        huge_npy(),
        huge_npz(),
    ],
    ids=["mtx", "pajek", "konect", "npy", "npz"],
)
def test_a_huge_declared_size_is_refused(content, save):
    with pytest.raises(ValueError, match="declares"):
        read_graph(save(content))


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped(a=data)])
def test_the_limit_on_expansion_is_stated_and_adjustable(pack, save, edges_of):
    path = save(pack(CSV + b"\n" * 50_000))
    with pytest.raises(ValueError, match="limit of 10,000 bytes.*max_bytes="):
        read_graph(path, max_bytes=10_000)
    assert edges_of(path, max_bytes=60_000) == EDGES


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("out.ucidata-gama", {"sep": r"\s+"}),
        ("out.convote", {"sep": r"\s+"}),
        ("out.moreno_sampson_sampson", {"sep": r"\s+"}),
        ("highlandtribes.csv", {}),
        ("soc-sign-bitcoinalpha.csv.gz", {}),
        ("wikirfa.csv", {}),
    ],
)
def test_public_edge_lists_agree_with_pandas(name, options, data_dir):
    path = data_dir / "graphs" / name
    source, target, weight = pd.read_csv(path, header=None, comment="%", **options).to_numpy().T[:3]
    ids, index = np.unique([source, target], return_inverse=True)
    directed = sparse.csr_array((weight, tuple(index.reshape(2, -1))), shape=(len(ids),) * 2)
    difference = read_graph(path, symmetrize="sum").to_scipy() - directed - directed.T
    assert sparse.triu(difference, 1).count_nonzero() == 0
    assert read_graph(path, symmetrize="sum").names == tuple(map(str, ids))


def test_public_formats_agree_with_their_own_libraries(data_dir):
    folder = data_dir / "graphs"
    parties = scipy.io.mmread(folder / "Stranke94.mtx").toarray()
    for name in ("Stranke94.mtx", "Stranke94.net"):
        np.testing.assert_array_equal(read_graph(folder / name).to_dense(), parties)
    assert read_graph(folder / "Stranke94.net").names[:2] == ("SKD", "ZLSD")
    monks = nx.to_numpy_array(nx.read_graphml(folder / "sampson.graphml"))
    np.testing.assert_array_equal(read_graph(folder / "sampson.graphml").to_dense(), monks)
    with pytest.warns(SpongeWarning, match="directions disagree"):
        assert read_graph(folder / "out.moreno_sampson_sampson").num_nodes == len(monks)
