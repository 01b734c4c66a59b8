import pytest

from torchsponge.io import read_graph


@pytest.fixture
def save(tmp_path):
    def write(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def edges_of():
    """A file's edges as {"a b": weight}, with the names of each pair in order."""

    def read(path, **options):
        graph = read_graph(path, **options)
        names = graph.names or [str(i) for i in range(graph.num_nodes)]
        entries = zip(*graph.edge_index.tolist(), graph.edge_weight.tolist(), strict=True)
        return {f"{names[i]} {names[j]}": w for i, j, w in entries if names[i] < names[j]}

    return read
