import pickle
from itertools import islice

import pytest
import torch
from torch.utils.data import DataLoader

import torchsponge as ts
from torchsponge.datasets import regular_ssbm

MODEL = {"n": (10, 30), "k": (2, 4), "p": (0.3, 0.6), "eta": 0.1, "num_features": 2}


def same(first, second):
    fields = ("edge_index", "edge_weight", "x", "y")
    return all(torch.equal(getattr(first, name), getattr(second, name)) for name in fields)


def test_an_item_depends_only_on_the_seed_and_its_index():
    short = ts.SSBMDataset(5, **MODEL, seed=1)
    long = ts.SSBMDataset(500, **dict(reversed(MODEL.items())), seed=1)
    assert same(short[3], long[3]) and same(short[-2], long[3])
    assert same(short[3], pickle.loads(pickle.dumps(short))[3])
    assert same(short[3], ts.SSBMStream(**MODEL, seed=1)[3])
    assert same(short[3], ts.ssbm(**short.arguments(3)))


def test_datasets_with_neighbouring_seeds_share_no_graph():
    datasets = [ts.SSBMDataset(50, **MODEL, seed=seed) for seed in range(4)]
    assert len({dataset.arguments(i)["seed"] for dataset in datasets for i in range(50)}) == 200


def test_ranges_cover_both_ends_and_keep_their_type():
    dataset = ts.SSBMDataset(300, n=(8, 10), k=2, p=(0, 1), eta=0.1, eta_out=(0.2, 0.3))
    drawn = [dataset.arguments(i) for i in range(300)]
    assert {item["n"] for item in drawn} == {8, 9, 10}
    assert len({item["p"] for item in drawn}) == 300
    assert all(0.2 <= item["eta_out"] <= 0.3 for item in drawn)


def test_two_explicit_sizes_are_not_a_range():
    dataset = ts.SSBMDataset(1, n=10, k=2, p=1, eta=0, sizes=(3, 7))
    assert dataset[0].y.bincount().tolist() == [3, 7]


def test_other_generators():
    regular = ts.SSBMDataset(1, n=21, k=2, p=0.2, eta=0, generator=regular_ssbm)
    assert regular[0].edge_index[0].bincount().tolist() == [4] * 21
    doubled = ts.SSBMDataset(1, n=5, k=2, p=1, eta=0, generator=lambda n, **a: ts.ssbm(2 * n, **a))
    assert doubled[0].num_nodes == 10


def test_a_dataset_ends_and_a_stream_does_not():
    dataset, stream = ts.SSBMDataset(3, **MODEL), ts.SSBMStream(**MODEL)
    assert len(list(dataset)) == 3
    assert len(list(islice(stream, 20))) == 20
    assert not same(stream[10**15], stream[0])
    with pytest.raises(IndexError, match="out of range for 3 graphs"):
        dataset[3]
    with pytest.raises(IndexError, match="no last item"):
        stream[-1]


def test_start_and_step_split_a_stream_between_ranks():
    dataset = ts.SSBMDataset(6, **MODEL)
    for rank in range(2):
        share = islice(ts.SSBMStream(**MODEL, start=rank, step=2), 3)
        assert all(same(graph, dataset[rank + 2 * i]) for i, graph in enumerate(share))


@pytest.mark.parametrize(
    ("context", "endless"), [("fork", False), ("fork", True), ("spawn", True)], ids=str
)
@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
def test_workers_change_no_batch(context, endless):
    dataset = ts.SSBMStream(**MODEL) if endless else ts.SSBMDataset(12, **MODEL)

    def batches(**options):
        return list(islice(DataLoader(dataset, 3, collate_fn=ts.collate, **options), 4))

    alone, shared = batches(), batches(num_workers=2, multiprocessing_context=context)
    assert [batch.num_graphs for batch in shared] == [3] * 4
    assert all(same(a, b) and a.batch.equal(b.batch) for a, b in zip(alone, shared, strict=True))


def test_converted_items_batch_alike_in_pyg():
    loader = pytest.importorskip("torch_geometric.loader").DataLoader
    ours = ts.collate(ts.SSBMDataset(4, **MODEL))
    for dataset in (
        ts.SSBMDataset(8, **MODEL, transform=ts.SignedGraph.to_pyg),
        ts.SSBMStream(**MODEL, transform=ts.SignedGraph.to_pyg),
    ):
        theirs = next(iter(loader(dataset, batch_size=4)))
        assert same(ours, theirs) and torch.equal(ours.batch, theirs.batch)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n": [10, 20, 30]}, r"range of two numbers \(low, high\)"),
        ({"n": (30, 10)}, "low, high"),
        ({"weights": ("unit", "uniform")}, "two numbers"),
        ({"n": (10.0, 30.0)}, "n must be a whole number"),
        ({"k": (2, 11)}, "k=11 clusters do not fit in n=10"),
        ({"eta": (0, 1.5)}, "eta must be"),
        ({"p": (0.5, 2)}, "p must be"),
        ({"sizes": [5, 5], "k": 2}, "add up to 10"),
        ({"p_outside": 0.1}, "unexpected keyword argument 'p_outside'"),
        ({"generator": "regular"}, "generator must be a function"),
        ({"generator": regular_ssbm, "p": (0.01, 0.5)}, "rounds to no edges"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_arguments_fail_before_the_first_item(change, message):
    with pytest.raises(ValueError, match=message):
        ts.SSBMDataset(10, **{**MODEL, **change})


def test_slices_and_ranges_as_lists():
    dataset = ts.SSBMDataset(6, n=[20, 40], k=2, p=0.5, eta=[0.0, 0.2])
    same = ts.SSBMDataset(6, n=(20, 40), k=2, p=0.5, eta=(0.0, 0.2))
    assert torch.equal(
        ts.collate(dataset[1:4]).to_dense(), ts.collate([same[1], same[2], same[3]]).to_dense()
    )
    stream = ts.SSBMStream(n=(20, 40), k=2, p=0.5, eta=(0.0, 0.2))
    assert torch.equal(ts.collate(stream[:6]).edge_index, ts.collate(dataset[:]).edge_index)


def test_a_stream_under_a_sampler_names_its_own_way():
    stream = ts.SSBMStream(n=20, k=2, p=0.5, eta=0.1)
    with pytest.raises(ValueError, match="start=rank and step=world_size"):
        torch.utils.data.DistributedSampler(stream, num_replicas=2, rank=0)
    with pytest.raises(ValueError, match="can't be shuffled"):
        torch.utils.data.DataLoader(stream, shuffle=True)
