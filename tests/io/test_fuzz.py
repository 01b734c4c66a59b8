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

from torchsponge.io import read_graph, read_series

ROUNDS = int(os.environ.get("TORCHSPONGE_FUZZ_ROUNDS", 60))
TOKENS = [
    *(bytes([byte]) for byte in b',;\t |"\n\r#%*-+.0e<>&\0\xff'),
    *(b"", b"\n\n", b",,", b"nan", b"inf", b"1e999", b"9" * 25, b"-1", b"1,5", b"2024-13-45"),
    *(b"Total", b"date", b"1/2/2024", b"\n*Matrix\n", b"\n*Edges\n", b"\n% bip\n", b"</edge>"),
    *(text.encode() for text in "−²٣\ufeff\xa0"),
]


def written(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def zipped(stream):
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("a.csv"), "a,b,1\nb,c,-1")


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
        for read in (read_graph, read_series):
            try:
                result = read(io.BytesIO(data), max_bytes=10**6)
            except ValueError as error:
                assert is_ours(error), f"{read.__name__} let {error!r} through for {data!r}"
            except Exception as error:
                pytest.fail(f"{read.__name__} raised {error!r} for {data!r}")
            else:
                values = result.edge_weight.numpy() if read is read_graph else result.fillna(0)
                assert np.isfinite(values).all(axis=None), data


def is_ours(error):
    """Whether a `raise` of ours made the error, and not an accident in NumPy or Python."""
    last = pytest.ExceptionInfo.from_exception(error).traceback[-1]
    module = last.frame.f_globals["__name__"]
    line = str(last.frame.code.fullsource[last.lineno]).strip()
    return module.startswith("torchsponge") and line.startswith("raise")
