"""Signed graphs: the type, conversion, batching and correlation graphs."""

from torchsponge.graph.batch import collate
from torchsponge.graph.canonical import EdgeMerger, canonical_edges, warn_of_disagreements
from torchsponge.graph.convert import (
    as_frame,
    as_graph,
    borrow_graph,
    entries_of_graph,
    graph_of,
    is_edge_table,
    read_entries,
)
from torchsponge.graph.dense import DENSE_FILL
from torchsponge.graph.directed import (
    NO_DIRECTIONS,
    canonical_arcs,
    check_direction,
    is_mirrored,
    split_roles,
)
from torchsponge.graph.entries import Entries
from torchsponge.graph.groups import Groups, node_groups, refuse_strangers
from torchsponge.graph.ids import all_numbers, id_keys
from torchsponge.graph.meaning import Conversion, check_meaning, signed_values
from torchsponge.graph.pyg_weights import COUNTING_KEYS, is_binary
from torchsponge.graph.signed_graph import (
    SignedGraph,
    as_names,
    checked_batch,
    count_negative,
    dense_of,
    graph_from_dense,
    matrix_of,
    number_by_size,
    pattern_of,
    weights_of,
)
from torchsponge.graph.signed_lists import from_lists
from torchsponge.graph.stack import (
    checked_mask,
    graph_numbers,
    listed_stack,
    merged_stack,
    only_edges,
    without_channel,
)
from torchsponge.graph.suspicion import warn_of_meaning
from torchsponge.graph.tabular import (
    NO_END,
    entries_of_table,
    frame_columns,
    read_frame,
    with_ends_as_columns,
)
from torchsponge.graph.tensors import (
    as_indices,
    as_weights,
    checked_edges,
    declared_size,
    to_tensor,
)

__all__ = [
    "COUNTING_KEYS",
    "Conversion",
    "DENSE_FILL",
    "EdgeMerger",
    "Entries",
    "Groups",
    "NO_DIRECTIONS",
    "NO_END",
    "SignedGraph",
    "all_numbers",
    "as_frame",
    "as_graph",
    "as_indices",
    "as_names",
    "as_weights",
    "borrow_graph",
    "canonical_arcs",
    "canonical_edges",
    "check_direction",
    "check_meaning",
    "checked_batch",
    "checked_edges",
    "checked_mask",
    "collate",
    "count_negative",
    "declared_size",
    "dense_of",
    "entries_of_graph",
    "entries_of_table",
    "frame_columns",
    "from_lists",
    "graph_from_dense",
    "graph_numbers",
    "graph_of",
    "id_keys",
    "is_binary",
    "is_edge_table",
    "is_mirrored",
    "listed_stack",
    "matrix_of",
    "merged_stack",
    "node_groups",
    "number_by_size",
    "only_edges",
    "pattern_of",
    "read_entries",
    "read_frame",
    "refuse_strangers",
    "signed_values",
    "split_roles",
    "to_tensor",
    "warn_of_disagreements",
    "warn_of_meaning",
    "weights_of",
    "with_ends_as_columns",
    "without_channel",
]
