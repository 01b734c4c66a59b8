"""A clustering model's options, checked."""

from dataclasses import dataclass

from torchsponge.spectral.options import SpectralOptions

SEARCHES = ("modularity", "violations")
REFINEMENTS = ("auto", "likelihood", "mbo", *SEARCHES, None)


@dataclass(frozen=True)
class ClusterOptions:
    k: int | str
    max_k: int | None
    dim: int | None
    refine: str | None
    spectral: SpectralOptions  # Under method="auto", these name the symmetric form.
    method_is_auto: bool
    bystanders: bool

    def __post_init__(self) -> None:
        if self.bystanders and self.refine not in ("auto", None):
            raise ValueError(
                f'bystanders=True asks for camps, and refine="{self.refine}" for something else. '
                "Drop one of them."
            )
        if self.bystanders and (self.k == 1 or (self.k == "auto" and self.max_k == 1)):
            raise ValueError("Opposed camps come at least in twos. Raise k, or max_k, to 2.")

    @property
    def search(self) -> str | None:
        """The objective of the search that the user asked for."""
        return self.refine if self.refine in SEARCHES else None

    @property
    def may_stack(self) -> bool:
        """Whether the graphs of a batch all take the same steps."""
        is_plain = self.refine in ("auto", "likelihood", None) and not self.bystanders
        return is_plain and self.k != "auto" and not self.spectral.own_solver

    @property
    def is_published(self) -> bool:
        return not (self.spectral.regularization or self.spectral.normalize_rows or self.refine)

    @property
    def is_automatic(self) -> bool:
        """Whether the policy may choose the embedding: the user has not shaped it."""
        return self.method_is_auto and self.dim is None and self.spectral.normalize_rows
