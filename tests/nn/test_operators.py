"""The layers under torch.compile, torch.export and torch.func give what they give eagerly."""

import copy
import gc
import io
import subprocess
import sys

import pytest
import torch
from torch import nn
from torch._dynamo.testing import CompileCounterWithBackend
from torch.testing import assert_close
from torch.utils._python_dispatch import TorchDispatchMode

import torchsponge as ts
from torchsponge.nn import memo, operators
from torchsponge.spectral import eigen

pytestmark = pytest.mark.skipif(torch.__version__ < "2.13", reason="tracing is tested on 2.13")

N = 24
PAIRS = torch.arange(N).view(2, -1)


def edges(seed=0, n=N, p=0.6):
    graph = ts.ssbm(n, 3, p, 0.05, weights="uniform", seed=seed)
    once = graph.edge_index[0] < graph.edge_index[1]
    return graph.edge_index[:, once].contiguous(), graph.edge_weight[once].double()


def dense_batch(sizes=(N, 17, 20)):
    adj = torch.full((len(sizes), N, N), torch.nan, dtype=torch.float64)
    for number, n in enumerate(sizes):
        adj[number, :n, :n] = ts.as_graph(edges(number, n)).to_dense()
    return adj, torch.arange(N) < torch.tensor(sizes)[:, None]


class Everything(nn.Module):
    def __init__(self):
        super().__init__()
        torch.manual_seed(0)
        self.features = ts.SPONGEFeatures.for_clusters(3, in_channels=2, out_channels=3)
        self.plain = ts.SPONGEEmbedding(2, learn_tau=True)
        self.pairs = ts.SPONGEPairFeatures(3, 2, learn_tau=True, remember=2)
        self.model = ts.SPONGE(3)
        self.double()

    def forward(self, x, index, weight):
        weight, n = weight.tanh(), x.shape[0]
        logits = self.features(x, index, weight)
        parts = [
            logits,
            self.plain(index, weight, n),
            self.pairs(index, weight, PAIRS, n),
            ts.sponge_loss(logits.softmax(1), (index, weight), tau_pos=self.plain.tau_pos),
            self.model((index, weight)),
            self.model.memberships((index, weight), 4.0),
        ]
        return torch.stack([part.sin().sum() for part in parts])


class Dense(Everything):
    def forward(self, x, adj, mask):
        logits = self.features(x, adj, mask=mask)
        parts = [
            logits,
            self.plain(adj, mask=mask),
            self.pairs(adj, mask=mask),
            ts.sponge_loss(logits.softmax(-1), adj, mask=mask),
            self.model(adj, mask=mask),
            self.model.memberships(adj, 4.0, mask=mask),
        ]
        return torch.stack([part.sin().sum() for part in parts])


def features(*shape):
    return torch.linspace(-1, 1, 2 * torch.Size(shape).numel()).double().view(*shape, 2)


def sparse_inputs(seed=0, n=N):
    return features(n), *edges(seed, n)


def with_gradients(model, inputs):
    inputs = [each.clone().requires_grad_(each.is_floating_point()) for each in inputs]
    sources = [each for each in inputs if each.requires_grad]
    sources += [each for _, each in sorted(model.named_parameters())]
    result = model(*inputs)
    return result, torch.autograd.grad(result.square().sum(), sources)


@pytest.fixture(autouse=True)
def fresh_compiler():
    torch.compiler.reset()


@pytest.fixture
def solves(monkeypatch):
    calls, solve = [], eigen.smallest_eigenpairs
    monkeypatch.setattr(eigen, "smallest_eigenpairs", lambda *a: calls.append(1) or solve(*a))
    return calls


def test_the_default_backend_compiles_one_graph():
    expected = with_gradients(Everything(), sparse_inputs())
    found = with_gradients(torch.compile(Everything(), fullgraph=True), sparse_inputs())
    assert_close(found, expected)


def test_a_dense_batch_compiles():
    inputs = features(3, N), *dense_batch()
    compiled = torch.compile(Dense(), fullgraph=True, backend="aot_eager")
    assert_close(with_gradients(compiled, inputs), with_gradients(Dense(), inputs))


@pytest.mark.parametrize("dynamic, settled", [(None, 1), (True, 0)])
def test_new_sizes_need_no_new_compilation(dynamic, settled):
    counter = CompileCounterWithBackend("aot_eager")
    compiled = torch.compile(Everything(), fullgraph=True, backend=counter, dynamic=dynamic)
    counts = []
    for seed in range(4):
        inputs = sparse_inputs(seed, N + 3 * seed + 1)
        assert_close(with_gradients(compiled, inputs), with_gradients(Everything(), inputs))
        counts.append(counter.frame_count)
    assert counts[-1] == counts[settled]


@pytest.mark.parametrize("strict", [False, True])
def test_an_exported_program_takes_other_sizes_and_trains(strict):
    nodes, count = torch.export.Dim("nodes"), torch.export.Dim("edges")
    shapes = {0: nodes}, {1: count}, {0: count}
    program = torch.export.export(
        Everything(), sparse_inputs(), dynamic_shapes=shapes, strict=strict
    )
    torch.export.save(program, stored := io.BytesIO())
    loaded = torch.export.load(io.BytesIO(stored.getvalue())).module()
    inputs = sparse_inputs(1, 30)
    assert_close(with_gradients(loaded, inputs), with_gradients(Everything(), inputs))


def test_a_saved_program_runs_in_a_new_process(tmp_path):
    inputs = features(3, N), *dense_batch()
    torch.export.save(torch.export.export(Dense(), inputs), tmp_path / "model.pt2")
    torch.save((inputs, Dense()(*inputs)), tmp_path / "case.pt")
    script = (
        "import torch, torchsponge\n"
        "inputs, expected = torch.load('case.pt')\n"
        "torch.testing.assert_close(torch.export.load('model.pt2').module()(*inputs), expected)"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


@pytest.mark.filterwarnings("ignore:.*columns have turned")
def test_vmap_and_gradients_for_each_sample():
    model, (x, index, weight) = Everything(), sparse_inputs()
    weights = torch.stack([weight, weight.abs().sqrt() * weight.sign(), weight + 0.05])

    def loss(weight):
        return model(x, index, weight).square().sum()

    assert_close(torch.vmap(loss)(weights), torch.stack([loss(each) for each in weights]))
    leaves = weights.clone().requires_grad_()
    expected = torch.autograd.grad(sum(map(loss, leaves)), leaves)[0]
    assert_close(torch.vmap(torch.func.grad(loss))(weights), expected)
    assert_close(torch.autograd.grad(torch.vmap(loss)(leaves).sum(), leaves)[0], expected)


def test_vmap_over_matrices_and_masks_and_over_models():
    layer, (adj, mask) = ts.SPONGEEmbedding(2, learn_tau=True), dense_batch()
    assert_close(torch.vmap(lambda a, m: layer(a, mask=m))(adj, mask), layer(adj, mask=mask))
    others = [ts.SPONGEEmbedding(2, learn_tau=True, tau_pos=tau) for tau in (0.5, 3.0)]
    parameters, _ = torch.func.stack_module_state(others)
    found = torch.vmap(lambda own: torch.func.functional_call(layer, own, adj[0]))(parameters)
    assert_close(found, torch.stack([other(adj[0]) for other in others]))


@pytest.mark.parametrize("n, p", [(N, 0.6), (450, 0.08)])
def test_jacrev_solves_once(n, p, solves):
    layer, (index, weight) = ts.SPONGEEmbedding.for_clusters(3), edges(0, n, p)

    def cosines(weight):
        rows = layer(index, weight)
        return rows[0] @ rows[1:5].T

    found = torch.func.jacrev(cosines)(weight)
    assert len(solves) == 1
    assert_close(found, torch.autograd.functional.jacobian(cosines, weight))


def test_jacrev_of_every_layer():
    model, (x, index, weight) = Everything(), sparse_inputs()
    expected = torch.autograd.functional.jacobian(lambda w: model(x, index, w), weight)
    assert_close(torch.func.jacrev(model, 2)(x, index, weight), expected)


def test_transforms_compile():
    layer, (index, weight) = ts.SPONGEEmbedding(2), edges()

    def loss(weight):
        return layer(index, weight, N).sin().sum()

    for function, argument in (torch.func.grad(loss), weight), (torch.vmap(loss), weight[None]):
        compiled = torch.compile(function, fullgraph=True, backend="aot_eager")
        assert_close(compiled(argument), function(argument))


class Recorder(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.calls = []

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        if operator.namespace == "torchsponge":
            self.calls.append((operator, args))
        return operator(*args, **(kwargs or {}))


def test_opcheck():
    model, (x, index, weight) = Everything(), sparse_inputs()
    with Recorder() as recorder:
        found = torch.func.grad(lambda w: model(x, index, w).sum())(weight)
    expected = torch.autograd.grad(model(x, index, weight.requires_grad_()).sum(), weight)[0]
    assert_close(found, expected)
    assert len(recorder.calls) == 12
    for operator, (call, tensors, *others) in recorder.calls:
        is_forward = operator is torch.ops.torchsponge.solve.default
        tensors = [t.detach().requires_grad_(is_forward and t.is_floating_point()) for t in tensors]
        others = [each.detach() if torch.is_tensor(each) else each for each in others]
        results = torch.library.opcheck(operator, (call, tensors, *others))
        assert set(results.values()) == {"SUCCESS"}


def graph_forms():
    pyg = pytest.importorskip("torch_geometric")
    (index, weight), (adj, _) = edges(), dense_batch((N, N))
    plus, graph = weight > 0, ts.as_graph((index, weight))
    lists = {"pos_edge_index": index[:, plus], "neg_edge_index": index[:, ~plus]}
    data = pyg.data.Data(features(N), index, edge_weight=weight)
    return {
        "no count": ((index, weight), {}),
        "batch": ((index, weight, None, torch.zeros(N, dtype=torch.long)), {}),
        "matrix": ((adj[0].float(),), {}),
        "stack": ((adj,), {}),
        "two signs": (((adj[0].relu(), (-adj[0]).relu()),), {}),
        "two lists": ((), lists),
        "four": (((index[:, plus], weight[plus], index[:, ~plus], -weight[~plus]),), {}),
        "graph": ((graph,), {}),
        "collated": ((ts.collate([graph, graph]),), {}),
        "data": ((data,), {}),
        "pyg batch": ((pyg.data.Batch.from_data_list([data, data]),), {}),
        "edge index": ((pyg.EdgeIndex(index, sparse_size=(N + 2, N + 2)), weight), {}),
    }


def test_every_form_of_tensors_compiles_whole():
    for name, (args, kwargs) in graph_forms().items():
        torch.compiler.reset()
        layer = ts.SPONGEEmbedding(2)
        compiled = torch.compile(layer, fullgraph=True, backend="aot_eager")
        assert_close(compiled(*args, **kwargs), ts.SPONGEEmbedding(2)(*args, **kwargs), msg=name)


def test_other_containers_break_the_graph_and_are_not_exported():
    matrix = ts.as_graph(edges()).to_scipy()

    class Holder(nn.Module):
        def __init__(self):
            super().__init__()
            self.layer = ts.SPONGEFeatures(2, learn_tau=True)

        def forward(self, x):
            return self.layer(x, matrix).sin()

    compiled = torch.compile(Holder(), backend="aot_eager")
    assert_close(with_gradients(compiled, [features(N)]), with_gradients(Holder(), [features(N)]))
    assert_close(torch.vmap(Holder())(features(2, N))[0], Holder()(features(2, N)[0]))
    with pytest.raises(ValueError, match=r"Pass as_graph\(adj\)"):
        torch.export.export(Holder(), (features(N),))
    matrix = ts.as_graph(matrix)
    exported = torch.export.export(Holder(), (features(N),)).module()
    assert_close(exported(features(N)), Holder()(features(N)))


def test_a_compiled_layer_keeps_its_cache_and_solves_once_a_step(solves):
    index, weight = edges()
    compiled = torch.compile(ts.SPONGEEmbedding(2), fullgraph=True, backend="aot_eager")
    compiled(index, weight, N).zero_()
    assert compiled(index, weight, N).any() and len(solves) == 1
    compiled(index, weight.requires_grad_(), N)[0].sum().backward()
    assert len(solves) == 2 and compiled.gap > 0


def test_nothing_outlives_its_layer_or_its_step():
    gc.collect()
    before = len(operators._RECORDS), len(memo._MEMORIES)
    layer, (index, weight) = ts.SPONGEEmbedding(2), edges()
    torch.func.grad(lambda w: layer(index, w).sum())(weight)
    assert len(memo._MEMORIES) == before[1] + 1
    layer = None
    gc.collect()
    assert (len(operators._RECORDS), len(memo._MEMORIES)) == before


def test_a_warm_start_compiles_and_is_exported_with_its_basis():
    eager, (index, weight) = ts.SPONGEEmbedding(2, warm_start=True), edges()
    eager(index, weight, N)
    eager._basis = -eager._basis
    layer = copy.deepcopy(eager)
    counter = CompileCounterWithBackend("aot_eager")
    compiled = torch.compile(layer, fullgraph=True, backend=counter)
    for step in range(4):
        changed = (weight + 0.02 * step).requires_grad_()
        assert_close(compiled(index, changed, N), eager(index, changed, N))
        assert_close(layer.state_dict(), eager.state_dict())
    assert counter.frame_count == 1
    exported = torch.export.export(layer, (index, weight, N)).module()
    assert_close(exported(index, weight, N), eager.eval()(index, weight, N))

    torch.func.grad(lambda w: layer(index, w).sum())(weight)
    torch.vmap(lambda w: layer(index, w))(torch.stack([weight, 2 * weight]))
    torch.save(layer.state_dict(), io.BytesIO())
    assert layer.state_dict()["basis"].shape == (N, 2)


def test_errors_and_warnings_reach_the_caller_of_compiled_code():
    index, weight = edges()
    compiled = torch.compile(ts.SPONGEEmbedding(2), fullgraph=True, backend="aot_eager")
    with pytest.raises(ValueError, match="NaN or infinite"):
        compiled(index, weight * torch.nan, N)
    with pytest.warns(ts.SpongeWarning, match="2 \\* w - 1"):
        compiled(index, (weight > 0).double(), N)


def test_clustering_itself_is_not_exported():
    class Labels(nn.Module):
        def forward(self, adj):
            return ts.SPONGE(3).cluster(adj)

    with pytest.raises(RuntimeError, match="memberships"):
        torch.export.export(Labels(), (dense_batch()[0][0],))


def test_a_falling_temperature_needs_no_new_compilation():
    model, adj = ts.SPONGE(3), ts.as_graph(edges()).to_dense()
    counter = CompileCounterWithBackend("aot_eager")
    compiled = torch.compile(lambda t: model.memberships(adj, t), fullgraph=True, backend=counter)
    for temperature in (4.0, 3.5, 2.5, 1.5):
        assert_close(compiled(temperature), model.memberships(adj, temperature))
    assert counter.frame_count <= 2


def test_a_graph_is_made_from_series_inside_compiled_code():
    class Correlated(nn.Module):
        def forward(self, series):
            graph = ts.collate([ts.correlation_graph(series.tanh(), returns="raw")])
            return ts.SPONGEEmbedding(2)(graph)[:, 0]

    series = [torch.randn(40, 9, generator=torch.Generator().manual_seed(0)).double()]
    compiled = torch.compile(Correlated(), backend="aot_eager")
    assert_close(with_gradients(compiled, series), with_gradients(Correlated(), series))


def test_a_vectorized_backward_pass_works_or_names_jacrev():
    layer, (adj, mask), (index, weight) = ts.SPONGEEmbedding(2), dense_batch(), edges()
    jacobian = torch.autograd.functional.jacobian

    def first_row(adj):
        return layer(adj, mask=mask)[0, 0]

    assert_close(jacobian(first_row, adj, vectorize=True), jacobian(first_row, adj))
    with pytest.raises(RuntimeError, match="torch.func.jacrev"):
        jacobian(lambda weight: layer(index, weight)[0], weight, vectorize=True)
