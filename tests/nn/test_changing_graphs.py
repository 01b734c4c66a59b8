"""A trained model keeps its score when its graph or its weights' home changes, or says so."""

import copy
import io
import subprocess
import sys
from functools import partial
from itertools import islice
from operator import call

import pytest
import torch
import torch.distributed.checkpoint as dcp
from torch import nn
from torch.optim.swa_utils import AveragedModel
from torch.testing import assert_close
from torch.utils.checkpoint import checkpoint
from torch.utils.data import DataLoader

import torchsponge as ts
from tests.reference import factor_model

WHOLE = ts.ssbm(375, 4, 0.15, 0.05, seed=1)
WHOLE = WHOLE.subgraph(torch.randperm(375, generator=torch.Generator().manual_seed(0)))
GRAPH = WHOLE.subgraph(torch.arange(300))
TURNED = "columns have turned.*steady=True"


def dropped(graph, share, seed=0):
    seen, _ = ts.hide_edges(graph.edge_index, share, torch.Generator().manual_seed(seed))
    return ts.SignedGraph(
        graph.edge_index[:, seen], graph.edge_weight[seen], graph.num_nodes, y=graph.y
    )


class Classifier(nn.Module):
    def __init__(self, **options):
        super().__init__()
        torch.manual_seed(0)
        self.block = ts.SPONGEFeatures(3, **options)
        self.head = nn.Linear(self.block.out_channels, 4)

    def forward(self, graph):
        return self.head(self.block(None, graph))


def trained(model, share=0.0, after_step=lambda: None):
    optimizer = torch.optim.Adam(model.parameters(), 0.1)
    for step in range(15):
        optimizer.zero_grad()
        nn.functional.cross_entropy(model(dropped(GRAPH, share, step)), GRAPH.y).backward()
        optimizer.step()
        after_step()
    return model


@torch.no_grad()
def accuracy(model, graph=GRAPH):
    return float((model.eval()(graph).argmax(1) == graph.y).float().mean())


CHANGES = {"dropped edges": dropped(GRAPH, 0.1), "more nodes": WHOLE}


@pytest.mark.parametrize("changed", CHANGES.values(), ids=CHANGES)
def test_a_steady_model_keeps_its_score_and_a_plain_one_warns_once(changed):
    assert accuracy(trained(Classifier(steady=True)), changed) > 0.97
    plain = trained(Classifier())
    assert accuracy(plain) > 0.97
    accuracy(plain, ts.ssbm(300, 4, 0.15, 0.05, seed=9))  # Validation on another graph.
    with pytest.warns(ts.SpongeWarning, match=TURNED) as caught:
        assert accuracy(plain, changed) < 0.8
        trained(plain.train(), 0.1)
    assert len(caught) == 1 and caught[0].filename == __file__


def forms(graph):
    index, weight, dense = graph.edge_index, graph.edge_weight, graph.to_dense()
    once = index[0] > index[1]
    return {
        "listed once": ((index[:, once].flip(1), weight[once].flip(0)), {}),
        "matrix": ((dense,), {}),
        "large matrix": ((dense.kron(torch.ones(2, 2)),), {}),
        "padded": ((torch.stack([dense, dense]),), {"mask": torch.ones(2, 300).bool()}),
        "batch": ((ts.collate([graph, GRAPH.subgraph(torch.arange(99))]),), {}),
    }


@pytest.mark.parametrize("form", forms(GRAPH))
@pytest.mark.parametrize("sign_invariant", [False, True])
def test_turning_is_noticed_in_any_form_of_graph(form, sign_invariant):
    block = ts.SPONGEFeatures(3, sign_invariant=sign_invariant)
    with pytest.warns(ts.SpongeWarning, match=TURNED):
        for seed in range(3):
            args, kwargs = forms(dropped(GRAPH, 0.2, seed))[form]
            block(None, *args, **kwargs)


@pytest.mark.skipif(torch.__version__ < "2.13", reason="tracing is tested on 2.13")
def test_turning_is_noticed_in_a_compiled_or_reloaded_block():
    torch.compiler.reset()
    old = ts.SPONGEFeatures(3)
    del old.embedding._watch  # As an earlier version pickled it.
    compiled = torch.compile(ts.SPONGEFeatures(3), fullgraph=True, backend="aot_eager")
    for block in (compiled, copy.deepcopy(old)):
        block(None, GRAPH)
        with pytest.warns(ts.SpongeWarning, match=TURNED):
            block(None, CHANGES["dropped edges"])


@pytest.mark.filterwarnings("ignore:Eigenvalues")
@pytest.mark.parametrize("batch_size", [1, 4])
@pytest.mark.parametrize(
    "model",
    [
        {"n": 100, "p": 0.3, "eta": (0.0, 0.2)},
        {"n": (80, 120), "p": 0.1, "eta": 0.0},
        {"n": 60, "p": 0.85, "eta": 0.0},
        {"n": 60, "p": 1.0, "eta": 0.05},
        {"n": 12, "p": 0.5, "eta": 0.0},
    ],
    ids=str,
)
def test_unrelated_graphs_are_no_cause_for_a_warning(model, batch_size, recwarn):
    block, stream = ts.SPONGEFeatures(2), ts.SSBMStream(k=3, **model)
    for graphs in islice(DataLoader(stream, batch_size, collate_fn=ts.collate), 40):
        block(None, graphs)
    assert not [each for each in recwarn if "turned" in str(each.message)]


def test_nor_are_columns_that_stay_or_that_nobody_reads():
    graph = ts.ssbm(300, 2, 0.3, 0.0, weights="uniform")
    block, blind = ts.SPONGEFeatures(1), ts.SPONGEFeatures(1, sign_invariant=True)
    first = block(None, graph)
    assert_close(block(None, graph.edge_index, graph.edge_weight * 1.01), first)
    signs = set()
    for seed in range(8):
        blind(None, dropped(graph, 0.1, seed))
        signs.add(bool(ts.SPONGEEmbedding(1)(dropped(graph, 0.1, seed))[0] > 0))
    assert len(signs) == 2
    layer = ts.SPONGEEmbedding(3)
    assert not torch.allclose(layer(GRAPH), layer(CHANGES["dropped edges"]), atol=0.5)
    assert accuracy(trained(Classifier(warm_start=True), 0.1)) > 0.97


def test_correlations_of_a_later_window_are_nearly_the_same_graph():
    matrix, block = torch.tensor(factor_model([30] * 4)[0]), ts.SPONGEFeatures(3)
    with pytest.warns(ts.SpongeWarning, match=TURNED):
        for seed in range(3):
            block(None, dropped(ts.as_graph(matrix), 0.1, seed))


def averaged(**options):
    model = Classifier(**options)
    average = AveragedModel(model)
    trained(model, 0.1, lambda: average.update_parameters(model))
    return average


def taught(pairs_of):
    def teacher_of(**options):
        student, teacher = Classifier(**options), Classifier(**options)

        @torch.no_grad()
        def follow():
            for own, students in pairs_of(teacher, student):
                if own.shape == students.shape:
                    own.lerp_(students, 0.5)

        trained(student, 0.1, follow)
        return teacher

    return teacher_of


def named_states(teacher, student):
    return [(value, student.state_dict()[key]) for key, value in teacher.state_dict().items()]


def known_keys_only(**options):
    state, model = trained(Classifier(**options), 0.1).state_dict(), Classifier(**options)
    model.load_state_dict({key: state[key] for key in model.state_dict()})
    return model


def from_a_distributed_checkpoint(**options):
    dcp.save(trained(Classifier(**options), 0.1).state_dict(), checkpoint_id="saved")
    model = Classifier(**options)
    dcp.load(state := model.state_dict(), checkpoint_id="saved")
    model.load_state_dict(state)
    return model


COPIES = {
    "AveragedModel": averaged,
    "mean teacher": taught(lambda t, s: zip(t.parameters(), s.parameters(), strict=True)),
    "zipped": taught(
        lambda t, s: zip(t.state_dict().values(), s.state_dict().values(), strict=False)
    ),
    "named": taught(named_states),
    "known keys": known_keys_only,
    "distributed checkpoint": from_a_distributed_checkpoint,
}


@pytest.mark.filterwarnings("ignore:torch.distributed is", "ignore:Detected an existing")
@pytest.mark.parametrize("copy_of", COPIES.values(), ids=COPIES)
def test_a_copy_of_the_weights_alone(copy_of, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert accuracy(copy_of(steady=True)) > 0.97
    assert accuracy(copy_of(steady=True, warm_start=True)) > 0.97
    with pytest.warns(ts.SpongeWarning, match="no basis.*steady=True"):
        accuracy(copy_of(warm_start=True))


@pytest.mark.filterwarnings("ignore:.*columns have turned")
def test_an_average_that_begins_in_the_middle_of_training():
    model = trained(Classifier(warm_start=True))
    average = AveragedModel(model)
    trained(model, 0.0, lambda: average.update_parameters(model))
    assert accuracy(average) > 0.97
    model.block.embedding._basis *= -1  # On dropped edges it takes hundreds of steps to turn.
    trained(model, 0.1, lambda: average.update_parameters(model))
    model = None
    with pytest.warns(ts.SpongeWarning, match="was copied from.*steady=True"):
        accuracy(average)


def test_a_whole_copy_keeps_the_basis():
    model, reloaded = trained(Classifier(warm_start=True), 0.1), Classifier(warm_start=True)
    torch.save(model.state_dict(), stored := io.BytesIO())
    reloaded.load_state_dict(torch.load(io.BytesIO(stored.getvalue())))
    assert min(accuracy(reloaded), accuracy(copy.deepcopy(model))) > 0.97


def test_a_warm_start_with_one_more_node_says_so():
    layer = ts.SPONGEEmbedding(3, warm_start=True)
    layer(GRAPH)
    with pytest.warns(ts.SpongeWarning, match="another number of nodes.*steady=True"):
        layer.eval()(WHOLE.subgraph(torch.arange(301)))


RANK = """
import sys, warnings, gc, torch, torch.distributed as dist
from tests.nn.test_changing_graphs import *
rank = int(sys.argv[1])
dist.init_process_group("gloo", sys.argv[2], rank=rank, world_size=2)
for option in ("steady", "warm_start"):
    model = nn.parallel.DistributedDataParallel(Classifier(**{option: True}))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        optimizer = torch.optim.Adam(model.parameters(), 0.1)
        for step in range(15):
            optimizer.zero_grad()
            logits = model(dropped(GRAPH, 0.1, 2 * step + rank))
            nn.functional.cross_entropy(logits, GRAPH.y).backward()
            optimizer.step()
    print(accuracy(model.module), sum("basis in each process" in str(w.message) for w in caught))
del model
gc.collect()
dist.barrier()
dist.destroy_process_group()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="names Linux's loopback interface")
def test_processes_that_drop_their_own_edges(tmp_path, pytestconfig, monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    commands = [
        [sys.executable, "-c", RANK, rank, (tmp_path / "meeting").as_uri()] for rank in "01"
    ]
    pipes = {"stdout": subprocess.PIPE, "text": True, "cwd": pytestconfig.rootpath}
    for process in [subprocess.Popen(command, **pipes) for command in commands]:
        score, steady_warnings, _, warm_warnings = process.communicate(timeout=200)[0].split()
        assert float(score) > 0.97 and (steady_warnings, warm_warnings) == ("0", "1")


def gradients_of_steps(run, views=1, **options):
    """Each step sees the graph with other edges dropped, in several `views`."""
    model, gradients = Classifier(**options).double(), []
    probe = torch.linspace(-9, 9, 1200).view(300, 4).sin()

    def loss_on(graph, weight):
        return (model((graph.edge_index, weight)).tanh() * probe).sum()

    for step in range(3):
        graphs = [dropped(GRAPH, 0.1, 2 * step + view) for view in range(views)]
        weights = [graph.edge_weight.double().requires_grad_() for graph in graphs]
        sum(run(loss_on, *each) for each in zip(graphs, weights, strict=True)).backward()
        gradients += [weight.grad for weight in weights]
    return gradients


@pytest.mark.parametrize("use_reentrant", [False, True])
@pytest.mark.filterwarnings("ignore:warm_start has no basis from a training step")
def test_checkpointing_on_dropped_edges(use_reentrant):
    run = partial(checkpoint, use_reentrant=use_reentrant)
    for options in ({"warm_start": True}, {"warm_start": True, "steady": True, "views": 2}):
        assert_close(gradients_of_steps(run, **options), gradients_of_steps(call, **options))
    with pytest.warns(ts.SpongeWarning, match="repeats several calls.*steady=True"):
        gradients_of_steps(run, views=2, warm_start=True)


def test_the_basis_moves_with_its_layer_and_keeps_its_digits():
    layer = ts.SPONGEEmbedding(3, warm_start=True)
    layer(GRAPH)
    assert layer.bfloat16().state_dict()["basis"].dtype == torch.float32
    assert layer.to("meta").state_dict()["basis"].is_meta


@pytest.mark.skipif(torch.__version__ < "2.13", reason="tracing is tested on 2.13")
@pytest.mark.parametrize("compiles_first", [False, True])
def test_a_compiled_warm_start_trains_after_inference_mode(compiles_first):
    torch.compiler.reset()
    layer, index = ts.SPONGEEmbedding(3, warm_start=True), GRAPH.edge_index
    compiled = torch.compile(layer, fullgraph=True, backend="aot_eager")
    with torch.inference_mode(), pytest.warns(ts.SpongeWarning, match="no basis"):
        (compiled if compiles_first else layer)(index, GRAPH.edge_weight, 300)
    weight = GRAPH.edge_weight.clone().requires_grad_()
    found, expected = (
        torch.autograd.grad(each(index, weight, 300)[0].sum(), weight)
        for each in (compiled, ts.SPONGEEmbedding(3, warm_start=True))
    )
    assert_close(found, expected, atol=1e-4, rtol=1e-3)
