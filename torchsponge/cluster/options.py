"""A clustering model's options, checked."""

from dataclasses import dataclass

from torchsponge.spectral.options import SpectralOptions

REFINEMENTS = ("auto", "likelihood", "violations", None)


@dataclass(frozen=True)
class ClusterOptions:
    k: int | str
    max_k: int
    dim: int | None
    refine: str | None
    spectral: SpectralOptions  # Under method="auto", these name the symmetric form.
    method_is_auto: bool

    @property
    def is_published(self) -> bool:
        return not (self.spectral.regularization or self.spectral.normalize_rows or self.refine)

    @property
    def is_automatic(self) -> bool:
        """Whether the policy may choose the embedding: the user has not shaped it."""
        return self.method_is_auto and self.dim is None and self.spectral.normalize_rows
