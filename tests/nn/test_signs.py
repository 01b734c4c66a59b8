"""Nothing that bears on the signs is ignored in silence."""

import pytest
import torch
from torch_geometric.data import Data

import torchsponge as ts

GRAPH = ts.ssbm(40, 2, 0.4, 0.1, weights="uniform")
INDEX, WEIGHT = GRAPH.edge_index, GRAPH.edge_weight
SIGN, IS_PLUS = WEIGHT.sign(), WEIGHT > 0
PLUS, MINUS = INDEX[:, IS_PLUS], INDEX[:, ~IS_PLUS]
SIZES = WEIGHT[IS_PLUS], -WEIGHT[~IS_PLUS]
LISTS = {"pos_edge_index": PLUS, "neg_edge_index": MINUS}
LAYER = ts.SPONGEEmbedding(2)


def holds(graph, weight):
    return torch.equal(graph.edge_index, INDEX) and torch.equal(graph.edge_weight, weight)


@pytest.mark.parametrize("sign", [1, -1])
def test_weights_beside_the_two_lists_are_used_and_get_a_gradient(sign):
    sizes = torch.cat([SIZES[0], sign * SIZES[1]]).requires_grad_()
    weight = WEIGHT.clone().requires_grad_()
    found, expected = LAYER(edge_weight=sizes, **LISTS), LAYER(INDEX, weight)
    torch.testing.assert_close(found, expected)
    (found[:9].sum() + expected[:9].sum()).backward()
    gradient = torch.cat([weight.grad[IS_PLUS], -sign * weight.grad[~IS_PLUS]])
    torch.testing.assert_close(sizes.grad, gradient)
    assert torch.equal(ts.SPONGEFeatures(2)(None, edge_weight=sizes, **LISTS), found)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: LAYER(edge_weight=WEIGHT, **LISTS), "contradict"),
        (lambda: LAYER(edge_weight=SIZES[0], **LISTS), "one number for each"),
        (lambda: LAYER(PLUS, SIZES[0], MINUS, SIZES[1]), "as one tuple"),
        (lambda: ts.SPONGEFeatures(2)(None, PLUS, SIZES[0], MINUS), "as one tuple"),
        (lambda: ts.SPONGEPairFeatures(2, 2)(PLUS, SIZES[0], MINUS, SIZES[1], INDEX), "one tuple"),
        (lambda: LAYER(torch.cat([INDEX, SIGN.long()[None]]).T), r"edges\[:, :2\].T"),
        (lambda: LAYER(GRAPH.to_pyg(), WEIGHT), "weights of its own"),
        (lambda: LAYER(Data(edge_index=INDEX, edge_label=SIGN)), 'weight="edge_label"'),
        (lambda: ts.as_graph(Data(**LISTS), weight="w"), "leave it out"),
        (lambda: ts.SPONGEEmbedding(2, symmetrize="max"), "symmetrize"),
    ],
)
def test_errors_name_the_call_to_make(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    "attributes, weight",
    [
        ({"edge_index": PLUS, "neg_edge_index": MINUS}, SIGN),
        ({"edge_index": INDEX, "neg_edge_index": MINUS}, SIGN),
        ({"adj_t": GRAPH.to_dense().gt(0).float().to_sparse(), "neg_edge_index": MINUS}, SIGN),
        ({"edge_index": INDEX, **LISTS}, SIGN),
        ({"edge_index": INDEX, "edge_weight": WEIGHT.abs(), **LISTS}, WEIGHT),
        ({"edge_index": INDEX, "edge_weight": WEIGHT, **LISTS}, WEIGHT),
        ({"edge_weight": torch.cat(SIZES), **LISTS}, WEIGHT),
        ({"pos_edge_weight": SIZES[0], "neg_edge_weight": SIZES[1], **LISTS}, WEIGHT),
        (
            {
                "edge_index": PLUS,
                "edge_attr": SIZES[0],
                "neg_edge_index": MINUS,
                "neg_edge_attr": SIZES[1],
            },
            WEIGHT,
        ),
        (
            {
                "edge_index_p": PLUS,
                "edge_weight_p": SIZES[0],
                "edge_index_n": MINUS,
                "edge_weight_n": SIZES[1],
            },
            WEIGHT,
        ),
        ({"edge_index": INDEX, "edge_weight": WEIGHT, "y": SIGN, "edge_label": IS_PLUS}, WEIGHT),
    ],
    ids=lambda each: " ".join(each) if isinstance(each, dict) else "",
)
def test_a_data_keeps_both_signs(attributes, weight):
    assert holds(ts.as_graph(Data(**attributes)), weight)


def test_the_four_tensors_of_pyg_signed_directed():
    assert holds(ts.as_graph((PLUS, SIZES[0], MINUS, SIZES[1])), WEIGHT)
    assert torch.equal(LAYER((PLUS, SIZES[0], MINUS, SIZES[1])), LAYER(GRAPH))


@pytest.mark.parametrize(
    "attributes, advice, options",
    [
        ({"y": SIGN}, 'weight="y"', {"weight": "y"}),
        ({"y": SIGN[:, None], "edge_weight": SIGN.abs()}, 'weight="y"', {"weight": "y"}),
        ({"y": IS_PLUS.long()}, 'sign="y", negative=0', {"sign": "y", "negative": 0}),
        (
            {"edge_label": IS_PLUS.float()},
            'sign="edge_label", negative=0',
            {"sign": "edge_label", "negative": 0},
        ),
        (
            {"edge_label": IS_PLUS},
            'sign="edge_label", negative=False',
            {"sign": "edge_label", "negative": False},
        ),
        ({"edge_attr": IS_PLUS.float()[:, None]}, "negative=0", {"negative": 0.0}),
        ({"edge_attr": IS_PLUS}, "negative=False", {"negative": False}),
        ({"edge_weight": IS_PLUS.long()}, "negative=0", {"negative": 0.0}),
    ],
)
def test_signs_among_labels_get_advice_that_works(attributes, advice, options):
    data = Data(edge_index=INDEX, num_nodes=40, **attributes)
    with pytest.warns(ts.SpongeWarning, match=advice):
        ts.as_graph(data)
    assert holds(ts.as_graph(data, **options), SIGN)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ((INDEX, IS_PLUS.float()), r"2 \* w - 1"),
        (
            (
                Data(
                    edge_index=INDEX, edge_weight=SIGN.abs(), edge_attr=torch.eye(2)[IS_PLUS.long()]
                ),
            ),
            "several columns",
        ),
        ((Data(edge_index=INDEX, edge_weight=WEIGHT, neg_edge_index=PLUS),), "left out"),
        ((Data(edge_weight=WEIGHT, **LISTS),), "left out.*contradict"),
        ((Data(edge_index=INDEX, pos_edge_index=PLUS),), "no negative edges"),
        ((Data(edge_index=PLUS, edge_weight=SIZES[0], neg_edge_index=MINUS),), "count as -1"),
    ],
)
def test_doubtful_input_gets_a_warning(arguments, message):
    with pytest.warns(ts.SpongeWarning, match=message):
        LAYER(*arguments)


@pytest.mark.parametrize("size", [40, 450])
def test_layers_take_the_option_that_the_warning_advises(size):
    matrix = torch.randn(size, size, generator=torch.Generator().manual_seed(0))
    summed, layer = matrix + matrix.T, ts.SPONGEEmbedding(2, symmetrize="sum", normalize_rows=False)
    plain = ts.SPONGEEmbedding(2, method="sponge", normalize_rows=False)
    with pytest.warns(ts.SpongeWarning, match="symmetrize='sum'"):
        plain(matrix)
    layer.method = "sponge"  # Its vectors scale with the weights, so they show a doubled graph.
    for graph in (matrix, ts.as_graph(summed)):
        torch.testing.assert_close(layer(graph), plain(summed))
    soft = matrix[:, :2].softmax(1)
    torch.testing.assert_close(
        ts.sponge_loss(soft, matrix, symmetrize="sum"), ts.sponge_loss(soft, summed)
    )
    assert ts.SPONGEPairFeatures(2, 3, symmetrize="sum")(matrix, None, INDEX).isfinite().all()
