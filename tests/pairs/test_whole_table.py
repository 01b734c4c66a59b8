"""What only the whole table shows, and what the workers do with its files."""

import dask
import dask.dataframe as dd
import distributed
import numpy as np
import pandas as pd
import pytest
from dask.sizeof import sizeof

import torchsponge as ts
from benchmarks.pairs import excess, record_pairs
from tests.local_dask import two_workers
from tests.reference import same_partition
from torchsponge.pairs import evidence, spread
from torchsponge.support.progress import reporting

pytestmark = pytest.mark.filterwarnings("ignore:The graph has .* components")
CHAIN = {"source": [1, 3, 2], "target": [2, 4, 3]}


@pytest.fixture(autouse=True)
def in_this_thread(request, monkeypatch):
    monkeypatch.setattr(evidence, "SAMPLED_ROWS", 50)
    scheduler = {} if "worker" in request.node.name else {"scheduler": "sync"}
    with dask.config.set({**scheduler, "dataframe.convert-string": False}):
        yield


def clusters(table, partitions=2, **options):
    table = (
        dd.from_pandas(pd.DataFrame(table), partitions)
        if not dask.is_dask_collection(table)
        else table
    )
    return ts.cluster_edges(table, **options).compute().set_index("node")["cluster"].sort_index()


def test_signs_that_the_first_partition_lacks():
    found = clusters(CHAIN | {"weight": [1, 1, 5], "sign": [1, 1, -1]})
    assert same_partition(found.to_numpy(), np.array([0, 0, 1, 1]))
    found = clusters(
        CHAIN | {"kind": ["match", "match", "nomatch"]}, sign="kind", negative="nomatch"
    )
    assert same_partition(found.to_numpy(), np.array([0, 0, 1, 1]))


@pytest.mark.parametrize("signs", [(1, -1), ("activates", "inhibits")])
def test_one_negative_row_among_many(signs):
    rows = np.arange(5000)
    table = pd.DataFrame({"source": rows, "target": rows + 1, "weight": 1 + rows % 7 / 3})
    table["sign"] = np.where(rows == 3111, *signs[::-1])
    assert sorted(clusters(table, 5).value_counts()) == [1889, 3112]


def test_a_sign_that_contradicts_its_weight_far_down():
    rows = np.arange(5000)
    table = pd.DataFrame({"source": rows, "target": rows + 1, "sign": 1 - 2 * (rows % 2)})
    table["weight"] = table["sign"] * np.where(rows == 3112, -1.0, 1 + rows / 9)
    with pytest.raises(ValueError, match="Row 3112 .* negative but the sign is not"):
        clusters(table, 5)


@pytest.mark.parametrize("targets", [[2.0, 3.0, 4.0], ["2", "3", "4"], ["2.0", "3.0", "4.0"]])
def test_ids_of_two_types(targets):
    found = clusters({"source": [1, 2, 3], "target": targets, "weight": [3, 1, 5]})
    assert list(map(int, found.index)) == [1, 2, 3, 4] and found.nunique() == 1


def test_long_ids_keep_their_digits_beside_floats():
    table = pd.DataFrame({"source": [2**60, 2**60 + 1], "target": [2.0, 3.0], "weight": [3, -1]})
    assert len(clusters(table)) == ts.as_graph(table).num_nodes == 4


@pytest.mark.parametrize("step", ["shuffle", "groupby"])
def test_each_partition_is_read_once(step):
    reads, pairs = [], record_pairs(0, 40, 40)

    def partition(number):
        reads.append(number)
        return pairs.iloc[number::24]

    table = dd.from_map(partition, range(24), meta=pairs[:0])
    if step == "shuffle":
        table = table.shuffle("unique_id_l")
    else:
        table = table.groupby(["unique_id_l", "unique_id_r"]).sum(split_out=24)
    found = ts.cluster_edges(table).compute()
    assert sorted(reads) == list(range(24)) and excess(pairs, found) < 1.005


@pytest.mark.parametrize("protocol", ["inproc://", "tcp://"])
def test_a_retired_worker_takes_no_other_workers_files(protocol, tmp_path, monkeypatch):
    monkeypatch.setattr(spread, "PARTITION_ROWS", 3000)
    options = two_workers() | {"protocol": protocol, "local_directory": tmp_path}
    if protocol == "inproc://":
        del options["host"]
    pairs = record_pairs(0, 100, 100)
    with distributed.Client(processes=False, silence_logs=50, **options) as client:
        leaving, sizes = list(client.nthreads())[:1], []

        def retire(stage, _):
            if stage == "sorting" and leaving:
                sizes.extend(client.nbytes(summary=False).values())
                # Files count as what a transfer takes, but are never spilled.
                assert max(client.run(held_in_memory).values()) < 10_000
                client.retire_workers([leaving.pop()], close_workers=True)

        with reporting(retire):
            found = ts.cluster_edges(dd.from_pandas(pairs, npartitions=3))
        assert not leaving and max(sizes) > 20_000 and excess(pairs, found.compute()) < 1.005
        assert any(path.is_file() for path in tmp_path.rglob("torchsponge-*/*"))


def held_in_memory(dask_worker):
    stored = [each for each in dask_worker.data.values() if isinstance(each, spread.Stored)]
    return sum(map(sizeof, stored))
