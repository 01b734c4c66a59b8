"""The last check of an answer: `min_k`, `min_size`, pairs and sources, whichever route ran."""

from torch import Tensor

from torchsponge.cluster.constraints.given import Constraints
from torchsponge.cluster.recipe import Recipe
from torchsponge.diagnostics import warn


def confirm_promises(places: Tensor, recipe: Recipe, constraints: Constraints | None) -> None:
    """`places` [n] numbers a single graph's clusters from 0, with -1 for a node in none."""
    if constraints:
        first, second = places[constraints.must_link]
        if (first != second).any() or constraints.broken_by(places).numel():
            raise RuntimeError(
                "The answer breaks a must_link, a cannot_link or a source. That is a fault of "
                "torchsponge, so please report it. Meanwhile, another seed or init may avoid it."
            )
    if recipe.min_k == recipe.min_size == 1:
        return
    sizes = (places + 1).bincount()[1:]
    sizes = sizes[sizes > 0]
    if (sizes < recipe.min_size).any():
        warn(f"A known group has under min_size={recipe.min_size} nodes, and was kept as it is.")
    if recipe.k is None and len(sizes) < recipe.min_k > 1:
        remedies = ["Lower min_k"] + ["lower min_size"] * (recipe.min_size > 1)
        remedies += ['cut the groups with init="spectral"'] * recipe.contracts
        warn(
            f"Only {len(sizes)} cluster(s) were found, which is fewer than min_k={recipe.min_k}. "
            f"{', or '.join(remedies)}."
        )
