"""The one rule that finds the ends, weights and signs of edges, in files and in memory alike.

It needs only NumPy, so that a reader can refuse a faulty file without the wait for torch.
"""

from torchsponge.graph.columns.column import (
    FIRST_ROWS,
    Choices,
    Column,
    Kind,
    column_of,
    counts_rows,
    find_column,
    spell,
    without_stars,
)
from torchsponge.graph.columns.edge_table import (
    EdgeTable,
    are_undirected,
    as_arcs,
    read_edge_table,
    without_time,
)
from torchsponge.graph.columns.ends import choose_ends, named_ends, varying_ends, worded_ends
from torchsponge.graph.columns.signs import (
    IF_CODES,
    MOST_LEVELS,
    could_hold_signs,
    has_negative_number,
    is_named_as_sign,
    plainly_holds_signs,
)
from torchsponge.graph.columns.tables import qualified_name, table_levels
from torchsponge.graph.columns.vocabulary import (
    NODE,
    SIGN,
    SOURCE,
    TABLE,
    TARGET,
    is_bookkeeping,
    names_a_weight,
    sign_of,
)
from torchsponge.graph.columns.weights import find_weights, warn_of_no_signs

__all__ = [
    "Choices",
    "Column",
    "EdgeTable",
    "FIRST_ROWS",
    "IF_CODES",
    "Kind",
    "MOST_LEVELS",
    "NODE",
    "SIGN",
    "SOURCE",
    "TABLE",
    "TARGET",
    "are_undirected",
    "as_arcs",
    "choose_ends",
    "column_of",
    "could_hold_signs",
    "counts_rows",
    "find_column",
    "find_weights",
    "has_negative_number",
    "is_bookkeeping",
    "is_named_as_sign",
    "named_ends",
    "names_a_weight",
    "plainly_holds_signs",
    "qualified_name",
    "read_edge_table",
    "sign_of",
    "spell",
    "table_levels",
    "varying_ends",
    "warn_of_no_signs",
    "without_stars",
    "without_time",
    "worded_ends",
]
