"""The options of a clustering: what the user asked for (`Recipe`), and what runs (`Route`)."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

from torchsponge.linalg import SolverOptions
from torchsponge.spectral import METHODS, SpectralOptions
from torchsponge.support.checks import one_of, positive_number, whole_number

SEARCHES = ("modularity", "violations")
REFINEMENTS = ("auto", "likelihood", "mbo", *SEARCHES, None)
ASSIGNMENTS = ("auto", "kmeans", "ward")
INITS = ("auto", "spectral", "contraction")
OUTSIDERS = ("bystanders", "unassigned")
# What method="auto" stands for outside the default route. Trained models depend on it.
FIXED_METHOD = "sponge_sym"


@dataclass(frozen=True)
class Recipe:
    """A model's options, checked. What depends on the graph is still open."""

    k: int | None  # None leaves it to the graph
    min_k: int
    max_k: int | None
    min_size: int
    spectral: SpectralOptions
    dim: int | None
    assign_labels: str
    init: str  # "auto" leaves it to the graph
    refine: str | None  # "auto" keeps a block model's labels if they explain the graph better
    resolution: float
    outsiders: str | None  # "bystanders" or "unassigned", if nodes may get the label -1
    directed: bool = False

    @classmethod
    def of(cls, model: Any) -> "Recipe":
        """Read the attributes of a `SignedSpectral`, which a user may have changed."""
        _check(model)
        directed = getattr(model, "directed", False)  # Earlier releases stored no such option.
        one_of("directed", directed, (True, False))
        if directed:
            _check_directed(model)
        # A user who shapes the embedding gets just that, and k-means on it.
        is_default = model.method == "auto" and model.dim is None and bool(model.normalize_rows)

        def resolved(value: Any, default: Any, otherwise: Any) -> Any:
            if value != "auto":
                return value
            return default if is_default else otherwise

        open_init = "auto" if is_default and _leaves_init_open(model) else "spectral"
        return cls(
            k=None if model.k == "auto" else int(model.k),
            min_k=int(model.min_k),
            max_k=model.max_k and int(model.max_k),
            min_size=int(model.min_size),
            spectral=SpectralOptions(
                resolved(model.method, "sponge", FIXED_METHOD),
                model.tau_pos,
                model.tau_neg,
                model.regularization,
                model.normalize_rows,
                SolverOptions(model.solver, model.tol, model.max_iter, model.seed),
                clip=bool(resolved(model.clip, True, False)),
                balance=bool(resolved(model.balance, True, False)),
                gap_weighting=bool(resolved(model.gap_weighting, True, False)),
                literal=not (model.regularization or model.normalize_rows or model.refine),
            ),
            dim=model.dim and int(model.dim),
            assign_labels=resolved(model.assign_labels, "ward", "kmeans"),
            init=open_init if model.init == "auto" else model.init,
            refine=model.refine,
            resolution=float(model.resolution),
            outsiders=next((name for name in OUTSIDERS if getattr(model, name)), None),
            directed=bool(directed),
        )

    @classmethod
    def of_options(cls, options: dict[str, Any] | None) -> "Recipe":
        """Read `Clustering.options`, which leaves out the limits on k."""
        unstated = {"min_k": 1, "max_k": None, "min_size": 1, "init": "spectral"}
        return cls.of(SimpleNamespace(**unstated | (options or {})))

    @property
    def seed(self) -> int:
        return int(self.spectral.solving.seed)

    @property
    def goal(self) -> str:
        """The kind of answer that is sought: "camps", a "search"'s optimum, or plain "clusters"."""
        if self.outsiders == "bystanders":
            return "camps"
        return "search" if self.refine in SEARCHES else "clusters"

    @property
    def required_k(self) -> int:
        """The number of clusters that the answer must have, or 0 if k is open or only a limit."""
        return (self.k or 0) if self.goal == "clusters" else 0

    @property
    def may_stack(self) -> bool:
        """Whether the graphs of a batch can take all steps together."""
        is_plain = self.refine in ("auto", "likelihood", None) and self.init != "contraction"
        return is_plain and bool(self.k) and not (self.outsiders or self.spectral.own_solver)

    def refuse_directed(self, what: str, remedy: str = "Drop one of them.") -> None:
        if self.directed:
            raise ValueError(f"{what} can't be combined with directed=True. {remedy}")

    def route(self, init: str) -> "Route":
        """Return the steps that run from the start `init`, which is not "auto"."""
        # Groups that the signs settle have nothing to gain from a block model.
        refine = None if (init, self.refine) == ("contraction", "auto") else self.refine
        return Route(self, init, self.spectral, self.dim, self.assign_labels, refine)


@dataclass(frozen=True)
class Route:
    """The steps of one run of the pipeline. They can differ from those that were `asked` for."""

    asked: Recipe
    init: str
    spectral: SpectralOptions
    dim: int | None
    assign_labels: str
    refine: str | None

    @property
    def searches(self) -> bool:
        return self.refine in SEARCHES

    @property
    def contracts(self) -> bool:
        return self.init == "contraction"

    @property
    def cuts_embedding(self) -> bool:
        """Whether the labels are a cut of the embedding, which a refinement may have improved."""
        return not (self.contracts or self.searches)

    @property
    def parts_strangers(self) -> bool:
        """Whether nodes share a cluster only for a positive edge, or because k forces them to."""
        return self.refine == "violations" or (self.contracts and self.refine is None)


def _leaves_init_open(model: Any) -> bool:
    """Tell whether the user has set no option that a contraction would make pointless."""
    has_default_steps = model.balance == model.gap_weighting == model.assign_labels == "auto"
    has_default_pencil = model.tau_pos == model.tau_neg == model.regularization == 1
    takes_any_start = model.refine in ("auto", None, *SEARCHES) and not model.bystanders
    return has_default_steps and has_default_pencil and takes_any_start


def _check(model: Any) -> None:
    if isinstance(model.k, str) and model.k != "auto":
        raise ValueError(f"k must be a whole number or 'auto', not {model.k!r}.")
    for name, unset in (("k", "auto"), ("max_k", None), ("dim", None)):
        if getattr(model, name) != unset:
            whole_number(name, getattr(model, name), least=1)
    _check_lower_limits(model)
    one_of("method", model.method, ("auto", *METHODS))
    one_of("assign_labels", model.assign_labels, ASSIGNMENTS)
    one_of("init", model.init, INITS)
    one_of("refine", model.refine, REFINEMENTS)
    for name in OUTSIDERS:
        one_of(name, getattr(model, name), (True, False))
    for name in ("clip", "balance", "gap_weighting"):
        one_of(name, getattr(model, name), ("auto", True, False))
    if positive_number("resolution", model.resolution) != 1 and model.refine != "modularity":
        raise ValueError(
            f'resolution={model.resolution} scales modularity, so it needs refine="modularity". '
            "Add that, or else choose the scale with k."
        )
    if model.bystanders and model.unassigned:
        raise ValueError(
            "bystanders=True leaves out the nodes beside hostile camps, and unassigned=True those "
            "beside any clusters. Drop one of them."
        )
    if model.bystanders and model.refine not in ("auto", "likelihood", None):
        raise ValueError(
            f'bystanders=True asks for camps, and refine="{model.refine}" for something else. '
            "Drop one of them."
        )
    if model.bystanders and model.init == "contraction":
        raise ValueError(
            'bystanders=True finds camps in the embedding, which init="contraction" does without. '
            "Drop one of them, or try unassigned=True."
        )
    if model.bystanders and (model.max_k if model.k == "auto" else model.k) == 1:
        raise ValueError("Opposed camps come at least in twos. Raise k, or max_k, to 2.")


def _check_directed(model: Any) -> None:
    if model.k == "auto":
        raise ValueError("directed=True can't choose the number of clusters. Give it, as in k=4.")
    allowed = {
        "refine": ("auto", "likelihood", None),
        "init": ("auto", "spectral"),
        "assign_labels": ("auto", "kmeans"),
        "min_size": (1,),
        **dict.fromkeys(OUTSIDERS, (False,)),
    }
    for name, values in allowed.items():
        if (value := getattr(model, name)) not in values:
            raise ValueError(
                f"{name}={value!r} can't be combined with directed=True. Drop one of them."
            )


def _check_lower_limits(model: Any) -> None:
    min_k = whole_number("min_k", model.min_k, least=1)
    min_size = whole_number("min_size", model.min_size, least=1)
    name, limit = ("max_k", model.max_k) if model.k == "auto" else ("k", model.k)
    if limit and min_k > limit:
        raise ValueError(
            f"min_k={min_k} is more than {name}={limit}. Raise {name}, or lower min_k."
        )
    if min_k > 1 and model.refine in SEARCHES:
        raise ValueError(
            f'refine="{model.refine}" finds as many clusters as serve its objective, so it can\'t '
            'keep to min_k. Drop one of them. For more communities, use refine="modularity" with '
            "a higher resolution."
        )
    if model.bystanders and max(min_k, min_size) > 1:
        raise ValueError(
            "bystanders=True has its own tests of how many camps there are, and how large. Drop "
            "min_k and min_size, or try unassigned=True."
        )
