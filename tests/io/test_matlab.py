import io
import sys

import h5py
import numpy as np
import pytest
import scipy.io
from scipy import sparse

from torchsponge.io import read_graph, read_series

MATRIX = np.array([[0, 2, -1], [0, 0, 0.5], [0, 0, 0]])
GRAPH = MATRIX + MATRIX.T
NAMES = ("Ann", "Zoë", "Cy")


def saved(variables, **options):
    stream = io.BytesIO()
    scipy.io.savemat(stream, variables, **options)
    return io.BytesIO(stream.getvalue())


def saved_as_hdf5(fill):
    """The layout of version 7.3: HDF5, columns first, behind MATLAB's own header."""
    stream = io.BytesIO()
    with h5py.File(stream, "w", userblock_size=512) as file:
        fill(file)
    return io.BytesIO(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM" + stream.getvalue()[128:])


def with_names(file):
    file["A"] = MATRIX.T
    cells = []
    for i, name in enumerate(NAMES):
        cell = file.create_dataset(f"#refs#/{i}", data=np.array([[ord(c)] for c in name], "u2"))
        cell.attrs["MATLAB_class"] = np.bytes_("char")
        cells.append([cell.ref])
    file.create_dataset("names", data=cells, dtype=h5py.ref_dtype)


def sparse_in_a_struct(file):
    matrix, group = sparse.csc_array(MATRIX), file.create_group("Problem/A")
    group.attrs["MATLAB_sparse"] = 3
    group.update(data=matrix.data, ir=matrix.indices.astype("u8"), jc=matrix.indptr.astype("u8"))


FILES = {
    "dense": lambda: saved({"A": MATRIX, "n": 3j, "y": [1, 1, 2], "xy": np.ones((3, 2))}),
    "compressed": lambda: saved({"A": MATRIX.astype("f4"), "note": "x"}, do_compression=True),
    "sparse": lambda: saved({"A": sparse.csc_array(MATRIX)}),
    "struct": lambda: saved({"Problem": {"name": "x", "A": sparse.csc_array(MATRIX)}}),
    "edges": lambda: saved({"E": [[1, 2, 2], [1, 3, -1], [2, 3, 0.5], [3, 3, 0]]}),
    "version 4": lambda: saved({"A": MATRIX}, format="4"),
    "version 7.3 sparse": lambda: saved_as_hdf5(sparse_in_a_struct),
    "named by cells": lambda: saved({"A": MATRIX, "who": np.array(NAMES, dtype=object)}),
    "named by characters": lambda: saved({"A": MATRIX, "who": NAMES}),
    "named in version 7.3": lambda: saved_as_hdf5(with_names),
}


@pytest.mark.parametrize("form", FILES)
def test_the_matrix_is_found(form):
    graph = read_graph(FILES[form]())
    assert graph.names == (NAMES if "named" in form else ("1", "2", "3"))
    np.testing.assert_array_equal(graph.to_dense(), GRAPH)


def test_rows_and_columns_are_not_swapped():
    table = np.arange(12, dtype=np.int16).reshape(4, 3)
    series = read_series(saved({"X": table, "who": NAMES}))
    assert (tuple(series), series.to_numpy().tolist()) == (NAMES, table.tolist())
    assert read_series(saved({"X": table.T}), rows="series").to_numpy().tolist() == table.tolist()
    assert read_series(saved_as_hdf5(with_names)).to_numpy().tolist() == MATRIX.tolist()


def test_several_matrices_are_a_choice():
    variables = {"Ap": GRAPH.clip(min=0), "An": sparse.csc_array(-GRAPH.clip(max=0))}
    with pytest.raises(ValueError, match="'Ap', 'An'.*member=NAME"):
        read_graph(saved(variables))
    assert read_graph(saved(variables), member="An").num_edges == 1
    np.testing.assert_array_equal(read_graph(saved(variables), negative="An").to_dense(), GRAPH)


def huge(file):
    file.create_dataset("A", (10**6, 10**6), "f8", chunks=(10, 10))


def linked(file):
    file["A"] = h5py.ExternalLink("other.h5", "A")


def stored_elsewhere(file):
    file.create_dataset("A", (2, 2), "f8", external=[("other.bin", 0, 32)])


@pytest.mark.parametrize(
    ("stream", "problem"),
    [
        (lambda: saved({"A": np.zeros((400, 400))}, do_compression=True), "limit of 1,000,000"),
        (lambda: saved({"A": np.zeros((400, 400), "u1")}), "limit of 1,000,000"),
        (lambda: saved({"A": sparse.csc_array((10**4, 10**4))}), "declares 10,000 nodes"),
        (lambda: saved_as_hdf5(huge), "declares"),
        (lambda: saved_as_hdf5(linked), "link"),
        (lambda: saved_as_hdf5(stored_elsewhere), "another file"),
        (lambda: saved({"A": MATRIX * 1j}), "complex"),
        (lambda: saved({"A": np.ones((2, 2, 2))}), "two-dimensional.*\\(2, 2, 2\\)"),
        (lambda: io.BytesIO(saved({"A": MATRIX}).getvalue()[:-8]), "damaged"),
    ],
)
def test_faults(stream, problem):
    with pytest.raises(ValueError, match=problem):
        read_graph(stream(), max_bytes=10**6)


def test_version_7_3_names_the_package_that_it_needs(monkeypatch):
    stream = saved_as_hdf5(with_names)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match="pip install h5py"):
        read_graph(stream)
