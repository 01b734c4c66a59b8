"""What training loops do to a layer."""

from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
import torch
from torch.autograd import forward_ad
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils.checkpoint import checkpoint

import torchsponge as ts
from tests.reference import factor_model, same_partition
from torchsponge.linalg.eager import own_saved_tensors
from torchsponge.linalg.precision import full_precision
from torchsponge.nn import tracing

G = ts.ssbm(600, 3, 0.05, 0.1)
EI, W = G.edge_index, G.edge_weight
SMALL = ts.ssbm(60, 3, 0.5, 0.1)
PAIRS = torch.arange(60).view(2, 30)


@pytest.fixture
def pyg():
    return pytest.importorskip("torch_geometric")


def loss_of(rows):
    return (rows[:15] @ rows[15:30].T).sin().sum()


@pytest.mark.filterwarnings("ignore:Sparse")
def test_pygs_own_conversions_keep_the_signs(pyg):
    data, to_sparse = pyg.data.Data, pyg.transforms.ToSparseTensor
    order = torch.randperm(len(W), generator=torch.Generator().manual_seed(0))
    once = order[EI[0, order] < EI[1, order]]
    forms = [
        pyg.utils.from_networkx(G.to_networkx()),
        to_sparse()(data(edge_index=EI[:, order], edge_attr=W[order], num_nodes=600)),
        to_sparse(layout=torch.sparse_coo)(
            data(edge_index=EI[:, once], edge_attr=W[once, None], num_nodes=600)
        ),
        to_sparse()(data(edge_index=EI, edge_weight=W, num_nodes=600)),
        data(edge_index=EI, weight=W.abs(), sign=W.sign().long(), num_nodes=600),
    ]
    for form in forms:
        assert torch.equal(ts.as_graph(form).to_dense(), G.to_dense())
    with pytest.raises(ValueError, match="data.edge_weight = data.rating"):
        ts.as_graph(data(edge_index=EI, rating=W, num_nodes=600))


def test_nodes_are_counted_as_pyg_counts_them(pyg):
    layer, sized = ts.SPONGEEmbedding(2), pyg.EdgeIndex(EI, sparse_size=(603, 603))
    expected = layer(EI, W, 603)
    assert torch.equal(layer(sized, W), expected)
    assert torch.equal(layer(pyg.data.Data(edge_index=sized, edge_weight=W)), expected)
    assert torch.equal(
        layer(pyg.data.Data(edge_index=EI, edge_weight=W, n_id=torch.arange(603))), expected
    )
    assert torch.equal(
        layer(pyg.data.Data(edge_index=pyg.EdgeIndex(EI), edge_weight=W)), expected[:600]
    )


@pytest.mark.filterwarnings("ignore:Sparse")
@pytest.mark.parametrize("layout", [torch.sparse_coo, torch.sparse_csr])
def test_sparse_features(pyg, layout):
    data = SMALL.to_pyg()
    data.x = torch.eye(60).to_sparse(layout=layout)
    joined = ts.AddSPONGEEmbedding(2, attr_name=None)(data).x
    expected = torch.cat([torch.eye(60), ts.SPONGEEmbedding(2)(SMALL)], 1)
    assert joined.layout == layout and torch.equal(joined.to_dense(), expected)
    assert torch.equal(ts.SPONGEFeatures(2)(data.x, data), expected)
    for batch in (pyg.data.Batch.from_data_list([data, data]), ts.collate([data, data])):
        assert torch.equal(ts.SPONGE(3).cluster(batch), ts.SPONGE(3).cluster(SMALL).repeat(2))
        assert torch.equal(ts.as_graph(batch).subgraph([61, 0]).x.to_dense(), torch.eye(60)[[1, 0]])


def test_threads():
    expected = ts.SPONGE(3).cluster(G)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: ts.SPONGE(3).cluster(G), range(12)))
    assert all(torch.equal(labels, expected) for labels in results)


@pytest.mark.parametrize("other", [SMALL, ts.ssbm(600, 3, 0.05, 0.1, seed=5)])
@pytest.mark.parametrize("mode", ["eval", "no_grad"])
def test_validation_keeps_the_trained_basis(other, mode):
    layer = ts.SPONGEEmbedding(2, warm_start=True, learn_tau=True)
    before, basis = layer(EI, W), layer.state_dict()["basis"].clone()
    with torch.set_grad_enabled(mode == "eval"):
        layer.train(mode != "eval")(other)
    assert torch.equal(layer.state_dict()["basis"], basis)
    torch.testing.assert_close(layer.train()(EI, W), before, atol=5e-3, rtol=0)


@pytest.mark.parametrize("graph", [G, SMALL])
def test_checkpointing_with_a_warm_start(graph):
    plain, wrapped = (ts.SPONGEEmbedding(2, warm_start=True, tol=1e-8) for _ in range(2))
    for step in range(3):
        weight = (graph.edge_weight.double() + 0.01 * step).requires_grad_()
        rows = checkpoint(wrapped, graph.edge_index, weight, use_reentrant=False)
        found, expected = (
            torch.autograd.grad(loss_of(each), weight)[0]
            for each in (rows, plain(graph.edge_index, weight))
        )
        torch.testing.assert_close(found, expected, atol=1e-5, rtol=1e-4)


def functions(graph):
    soft = torch.randn(graph.num_nodes, 3, generator=torch.Generator().manual_seed(0)).softmax(1)
    layer, block, index = ts.SPONGEEmbedding(2), ts.SPONGEPairFeatures(4, 3), graph.edge_index
    return [
        lambda w: loss_of(layer(index, w)),
        lambda w: ts.sponge_loss(soft, (index, w)),
        lambda w: loss_of(block(index, w, PAIRS)),
    ]


@pytest.mark.parametrize("graph", [G, SMALL])
def test_torch_func_grad(graph):
    for function in functions(graph):
        leaf = graph.edge_weight.clone().requires_grad_()
        function(leaf).backward()
        torch.testing.assert_close(torch.func.grad(function)(graph.edge_weight), leaf.grad)
        with pytest.raises(RuntimeError, match="first derivatives only"):
            torch.func.grad(lambda w, f=function: torch.func.grad(f)(w).square().sum())(
                graph.edge_weight
            )


def test_torch_func_grad_of_parameters_assignments_and_a_dense_matrix():
    layer = ts.SPONGEEmbedding(2, learn_tau=True, warm_start=True)
    matrix = torch.tensor(factor_model([140] * 3)[0], requires_grad=True)

    def loss(parameters, matrix):
        rows = torch.func.functional_call(layer, parameters, (matrix,))
        return ts.sponge_loss((3 * rows).softmax(1), matrix)

    parameters = dict(layer.named_parameters())
    by_tau, by_matrix = torch.func.grad(loss, (0, 1))(parameters, matrix.detach())
    loss(parameters, matrix).backward()
    torch.testing.assert_close((by_tau["log_tau"], by_matrix), (layer.log_tau.grad, matrix.grad))


def test_forward_mode_is_refused():
    weight = SMALL.edge_weight
    for function in [*functions(SMALL), lambda w: ts.SPONGE(3)((SMALL.edge_index, w)).sum()]:
        function(weight)  # A remembered result must not stand in for a tangent.
        with pytest.raises(RuntimeError, match="no forward-mode"):
            torch.func.jvp(function, (weight,), (weight,))
        with forward_ad.dual_level(), pytest.raises(RuntimeError, match="no forward-mode"):
            function(forward_ad.make_dual(weight, weight))


@pytest.mark.filterwarnings("ignore:(Graph break|Dynamo)")
def test_an_old_compiler_runs_a_layer_eagerly_and_says_so(monkeypatch):
    monkeypatch.setattr(tracing, "_COMPILES_WHOLE", False)
    layer, adj = ts.SPONGEEmbedding(2), SMALL.to_dense()
    torch.compiler.reset()
    with pytest.raises(RuntimeError, match="needs torch 2.8"):
        torch.compile(layer, fullgraph=True, backend="eager")(adj)
    torch.compiler.reset()
    with pytest.warns(ts.SpongeWarning, match="needs torch 2.8"):
        assert torch.equal(torch.compile(layer, backend="eager")(adj), layer(adj))


def test_a_weight_that_changes_before_the_backward_pass_is_noticed_under_hooks():
    leaf = W.clone().requires_grad_()
    with torch.autograd.graph.save_on_cpu(), own_saved_tensors():
        square = leaf.square()
    leaf.detach().mul_(2)
    with pytest.raises(RuntimeError, match="inplace"):
        square.sum().backward()


def test_clustering_under_vmap_is_refused():
    with pytest.raises(RuntimeError, match="under vmap"):
        torch.vmap(ts.SPONGE(3).cluster)(SMALL.to_dense()[None])


@pytest.mark.skipif(torch.__version__ < "2.9", reason="these settings came with torch 2.9")
@pytest.mark.parametrize("is_own", [False, True])
def test_an_inherited_precision_stays_inherited(is_own):
    backends, products = torch.backends, torch.backends.cuda.matmul
    earlier = backends.fp32_precision, products.fp32_precision
    try:
        backends.fp32_precision, products.fp32_precision = "tf32", "tf32" if is_own else "none"
        with full_precision():
            assert products.fp32_precision == "ieee"
        ts.SPONGEEmbedding(2)(SMALL)
        assert products.fp32_precision == backends.fp32_precision == "tf32"
        backends.fp32_precision = "ieee"
        assert products.fp32_precision == ("tf32" if is_own else "ieee")
    finally:
        backends.fp32_precision, products.fp32_precision = earlier


class LikeCuda(TorchDispatchMode):
    """Rounds products to 10 bits where allowed, and refuses what deterministic CUDA does."""

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        name = func.overloadpacket.__name__.rstrip("_")
        assert name != "kthvalue" and not (name == "cumsum" and args[0].is_floating_point())
        assert not (name == "bincount" and len(args) > 1 and args[1] is not None)
        if (
            name in ("mm", "bmm", "addmm", "baddbmm")
            and torch.get_float32_matmul_precision() != "highest"
        ):
            args = (*args[:-2], *(self.rounded(each) for each in args[-2:]))
        return func(*args, **(kwargs or {}))

    @staticmethod
    def rounded(tensor):
        if tensor.dtype != torch.float32 or tensor.layout != torch.strided:
            return tensor
        return (tensor.contiguous().view(torch.int32) & -(2**13)).view(torch.float32)


@pytest.mark.parametrize("graph", [G, ts.collate([SMALL, ts.ssbm(50, 3, 0.5, 0.1)])])
def test_reduced_precision_reaches_neither_pass(graph):
    def run():
        weight = graph.edge_weight.clone().requires_grad_()
        rows = ts.SPONGEEmbedding(2, warm_start=True)(graph.edge_index, weight, batch=graph.batch)
        return rows, torch.autograd.grad((rows[:30] * rows[30:60]).sum(1).sin().sum(), weight)[0]

    expected = run()
    torch.set_float32_matmul_precision("high")
    try:
        with LikeCuda():
            found = run()
        assert torch.get_float32_matmul_precision() == "high"
    finally:
        torch.set_float32_matmul_precision("highest")
    torch.testing.assert_close(found, expected, atol=1e-6, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::torchsponge.SpongeWarning")
def test_clustering_uses_only_what_deterministic_cuda_allows():
    weighted = ts.ssbm(600, 3, 0.05, 0.1, weights="uniform")
    with LikeCuda():
        assert ts.SPONGE("auto").analyze(ts.collate([weighted, SMALL])._with(batch=None)).k > 1
        matrix, truth = factor_model([400] * 3)
        assert same_partition(ts.SPONGE("auto").cluster(matrix), truth)


def test_the_estimator_takes_an_edge_list_with_names():
    names = {
        end: [f"n{i}" for i in nodes]
        for end, nodes in zip(("source", "target"), EI.tolist(), strict=True)
    }
    table = pd.DataFrame({**names, "weight": W})
    assert (
        ts.SignedSpectralClustering(3).fit_predict(table).tolist()
        == ts.SPONGE(3).cluster(table).tolist()
    )
