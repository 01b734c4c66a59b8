"""Checks of the numbers that describe a random graph."""

from numbers import Real

from torchsponge.checks import whole_number


def check_probability(name: str, value: object) -> None:
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 <= float(value) <= 1):
        raise ValueError(f"{name} must be a number from 0 to 1, got {value!r}")


def check_model(n: int, k: int, p: float, eta: float) -> None:
    """Check the four parameters that every block model shares."""
    if whole_number("n", n, least=1) < whole_number("k", k, least=1):
        raise ValueError(f"k={k} clusters do not fit in n={n} nodes; lower k or raise n")
    check_probability("p", p)
    check_probability("eta", eta)
