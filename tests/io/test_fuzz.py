"""Any input gives a result or a ValueError. Set TORCHSPONGE_FUZZ_ROUNDS for a longer run."""

import gzip
import io
import os
import random
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import savemat

from torchsponge.io import read_graph, read_series
from torchsponge.io.groups import read_groups

ROUNDS = int(os.environ.get("TORCHSPONGE_FUZZ_ROUNDS", 60))
TOKENS = [
    *(bytes([byte]) for byte in b',;\t |"\n\r#%*-+.0e<>&\0\xff'),
    *(b"", b"\n\n", b",,", b"nan", b"inf", b"1e999", b"9" * 25, b"-1", b"1,5", b"2024-13-45"),
    *(b"Total", b"date", b"1/2/2024", b"\n*Matrix\n", b"\n*Edges\n", b"\n% bip\n", b"</edge>"),
    *(
        b"[",
        b"]",
        b"!",
        b"\x0e",
        b"\x05",
        b"yes",
        b"inhibits",
        b"\n*Network\n",
        b" labels embedded ",
    ),
    *(text.encode() for text in "−²٣\ufeff\xa0"),
]


def written(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def zipped(stream):
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("a.csv"), "a,b,1\nb,c,-1")


def matlab(variables, **options):
    data = written(lambda stream: savemat(stream, variables, **options))
    return data if "format" in options else bytes(116) + data[116:]  # Without the time of day.


def read_rows(stream, **options):
    return read_series(stream, rows="series", **options)


SQUARE = pd.DataFrame(np.eye(3) - 0.5, list("abc"), list("abc"))
SEEDS = {
    "edges": b"source,target,weight\na,b,1\nb,c,-1.5\nc,a,2\n",
    "long edges": "".join(f"{i} {i + 1} -1\n" for i in range(70)).encode(),
    "konect": b"% sym signed\n% 2 3 3\n1 2 1\n2 3 -1\n",
    "matrix": SQUARE.to_csv().encode(),
    "bare matrix": b"0 1 -1\n1 0 2\n-1 2 0\n",
    "mtx": b"%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 1\n2 3 -1\n",
    "mtx array": b"%%MatrixMarket matrix array real symmetric\n2 2\n0\n-1\n0\n",
    "pajek": b'*Vertices 2\n1 "a"\n2 b\n*Arcs\n1 2 -1\n*Matrix\n0 1\n1 0\n',
    "graphml": b'<graphml><key id="w" for="edge" attr.name="weight"/><graph><node id="a"/>\n'
    b'<node id="b"/><edge source="a" target="b"><data key="w">-1</data></edge></graph></graphml>',
    "signs apart": b"from,to,type,weight,kind\na,b,Undirected,1,+\nb,c,Directed,2,-\n# a,c,x,1,+\n",
    "counted edges": b"4 2\n0 1 0.5\n1 2 -0.5\n",
    "pandas edges": b",0,1,2\n0,1,2,1\n1,2,3,-1\n2,1,3,-1\n3,3,4,1\n",
    "long named edges": "".join(f"n{i},n{i + 1},-1\n" for i in range(70)).encode(),
    "networkx": b"a b {'weight': 1, 'sign': '-'}\nb c {}\n",
    "project": b'*Network a\n*Vertices 2\n1 "&#34;"\n*Arcs :1 "x"\n1 2 1 c Red\n1: 2 1 l "-"\n',
    "gexf": b'<gexf><graph><attributes class="edge"><attribute id="0" title="sign"><default>1'
    b'</default></attribute></attributes><node id="a"/><node id="b"/><edge source="a" target="b" '
    b'weight="2"><attvalue for="0" value="-1"/></edge></graph></gexf>',
    "gml": b'graph [ node [ id 0 label "&amp;" ] node [ id 1 ]\n'
    b"edge [ source 0 target 1 value -1 ] ]",
    "sif": b"a pp b c\nb pd c\nd\n",
    "dl": b"DL N=3 NM=1 DIAGONAL ABSENT\nLABELS:\na b c\nDATA:\n1 -1\n1 .\n-1 0\n",
    "dl embedded": b"dl nr=2 nc=2 format=lh labels embedded data:\na b\na 0\nb -1 0\n",
    "dl list": b"dl n=3 format=edgelist1\nlabels embedded:\ndata:\na b 1\nb c -1\n",
    "mat": matlab({"S": {"A": SQUARE.to_numpy()}, "names": np.array(list("abc"), object)}),
    "mat sparse": matlab({"A": sparse.csc_array(SQUARE.to_numpy())}),
    "mat compressed": matlab({"A": SQUARE.to_numpy()}, do_compression=True),
    "mat version 4": matlab({"A": sparse.csc_array(SQUARE.to_numpy())}, format="4"),
    "votes": b"name,party,v1,v2,v3\na,x,yes,no,absent\nb,y,no,abstain,yes\nc,x,no,no,yes\n",
    "ids": b"101,205,317\n1,1,-1\n-1,,1\n1,1,-1\n1,-1,0\n",
    "prices": b"Date;A;B\n02.01.2024;1,5;2\n03.01.2024;;3\n04.01.2024;2;4\n",
    "counted prices": b"time,A,B\n20240101,1.5,2\n20240102,,3\n20240103,2,4\n",
    "long prices": b"date,name,close\n1/13/24 9:30,A,1\n1/13/24 9:30,B,2\n1/14/24 9:30,A,3\n",
    "gzip": gzip.compress(b"a,b,1\nb,c,-1", mtime=0),
    "zip": written(zipped),
    "npy": written(lambda stream: np.save(stream, SQUARE)),
    "npz": written(lambda stream: sparse.save_npz(stream, sparse.csr_array(SQUARE.to_numpy()))),
    "xlsx": written(SQUARE.to_excel),
    "parquet": SQUARE.to_parquet(),
}


def mutate(data, generator):
    for _ in range(generator.choice([1, 1, 2, 4, 8])):
        at = generator.randrange(len(data) + 1)
        end = at + generator.choice([0, 0, 1, 1, 3, 20, len(data)])
        piece = generator.choice([generator.choice(TOKENS)] * 4 + [data[at // 2 : at]])
        keeps_length = generator.random() < 0.3  # So that the offsets in binary files still hold.
        data = data[:at] + piece + data[at + len(piece) if keeps_length else end :]
    return data


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", SEEDS)
def test_damaged_files(kind):
    generator = random.Random(kind)
    for _ in range(ROUNDS):
        data = mutate(SEEDS[kind], generator)
        for read in (read_graph, read_series, read_rows):
            try:
                result = read(io.BytesIO(data), max_bytes=10**6)
            except ValueError as error:
                assert is_ours(error), f"{read.__name__} let {error!r} through for {data!r}"
            except Exception as error:
                pytest.fail(f"{read.__name__} raised {error!r} for {data!r}")
            else:
                values = result.edge_weight.numpy() if read is read_graph else result.fillna(0)
                assert np.isfinite(values).all(axis=None), data


@pytest.mark.filterwarnings("ignore")
def test_damaged_tables_of_groups():
    generator = random.Random(0)
    for _ in range(3 * ROUNDS):
        data = mutate(SEEDS["votes"], generator)
        try:
            assert set(read_groups(io.BytesIO(data), list("abc")).groups) <= set("abc")
        except ValueError as error:
            assert is_ours(error), f"let {error!r} through for {data!r}"


def is_ours(error):
    """Whether a `raise` of ours made the error, and not an accident in NumPy or Python."""
    while (
        error.__suppress_context__
        and isinstance(error.__context__, ValueError)
        and not error.__cause__
    ):
        error = error.__context__  # Raised again, with the name of its file or its line.
    last = pytest.ExceptionInfo.from_exception(error).traceback[-1]
    module = last.frame.f_globals["__name__"]
    line = str(last.frame.code.fullsource[last.lineno]).strip()
    return module.startswith("torchsponge") and line.startswith("raise")
