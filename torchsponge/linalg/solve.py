"""Choose a solver, run it, and say whether it converged."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torchsponge.checks import one_of, positive_number, whole_number
from torchsponge.diagnostics import ConvergenceWarning, warn
from torchsponge.linalg.pencil import Balanced, Pencil
from torchsponge.linalg.solvers.block import block_width
from torchsponge.linalg.solvers.direct import solve_dense
from torchsponge.linalg.solvers.lobpcg import solve_sparse
from torchsponge.linalg.spectrum import Solution

DEFAULT_TOL = {torch.float32: 1e-4, torch.float64: 1e-9}
_DEFAULT_MAX_ITER = 500
_SMALL = 400
_LARGEST_DENSE = 1500
_LARGEST_FALLBACK = 6000


@dataclass(frozen=True)
class SolverOptions:
    solver: str = "auto"
    tol: float | None = None
    max_iter: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        one_of("solver", self.solver, ("auto", "lobpcg", "dense"))
        whole_number("seed", self.seed, least=0)
        if self.tol is not None:
            positive_number("tol", self.tol)
        if self.max_iter is not None:
            whole_number("max_iter", self.max_iter, least=1)

    def goes_dense(self, size: int, entries: int, count: int) -> bool:
        if self.solver == "dense" or block_width(count, size) <= count:
            return True
        crowded = size <= _LARGEST_DENSE and entries >= size**2 / 4
        return self.solver == "auto" and (size <= _SMALL or crowded or 12 * count >= size)


@dataclass(frozen=True)
class Eigenpairs:
    """The smallest eigenpairs of each block of a pencil, without autograd history."""

    values: Tensor  # [blocks, m]
    vectors: Tensor  # [blocks, size, m]
    converged: bool
    tol: float
    balanced: Balanced
    solution: Solution

    def ties(self) -> tuple[Tensor, Tensor]:
        """Which values tie with each other [blocks, m, m], and with the next one [blocks, m]."""
        values = self.solution.values
        # Closer than this, rounding in the loss outweighs the gap that it would be divided by.
        closeness = torch.finfo(self.vectors.dtype).eps ** 0.65
        reach = closeness * self.solution.spread.gap_unit(values.nan_to_num(posinf=0))
        among = ~((values[:, :, None] - values[:, None]).abs() > reach[:, None])
        among |= among.mT.clone()
        # An iterative solver knows the next value only to the square of its residual.
        cut_reach = reach * (max(1.0, 1e-5 / closeness) if self.solution.iterations else 1.0)
        return among, self.solution.next_value - values <= cut_reach


@torch.no_grad()
def smallest_eigenpairs(
    pencil: Pencil, count: int, options: SolverOptions, start: Tensor | None = None
) -> Eigenpairs:
    """Solve for `count` pairs in each block. `start` [n, any] holds vectors near the answer."""
    tol = DEFAULT_TOL[pencil.dtype] if options.tol is None else float(options.tol)
    balanced = Balanced(pencil)
    solution = _run(pencil, balanced, count, options, tol, start)

    finite_values = solution.values.nan_to_num(posinf=0)
    worst = float(solution.residuals.max())
    floor = float(solution.spread.rounding(finite_values, torch.float64).max())
    converged = solution.complete and max(worst, floor) <= tol
    if not converged:
        _warn_unconverged(solution, worst, floor, tol)

    # Rounding to float32 must not undo a tolerance that took float64 to meet.
    fits = solution.spread.rounding(finite_values, pencil.dtype).max() <= tol
    dtype = pencil.dtype if fits or solution.vectors.dtype == pencil.dtype else torch.float64
    vectors = solution.vectors.to(dtype) * balanced.scale.to(dtype)[..., None]
    values = (solution.values * balanced.unit).to(dtype)
    return Eigenpairs(values, _fix_signs(vectors), converged, tol, balanced, solution)


def _run(
    pencil: Pencil,
    balanced: Balanced,
    count: int,
    options: SolverOptions,
    tol: float,
    start: Tensor | None,
) -> Solution:
    size = pencil.block_size
    if pencil.blocks > 1 or options.goes_dense(size, len(pencil.pattern.row), count):
        return solve_dense(pencil, balanced, count)
    try:
        solution = solve_sparse(
            pencil,
            balanced,
            count,
            tol=tol,
            max_iter=int(options.max_iter or _DEFAULT_MAX_ITER),
            seed=int(options.seed),
            start=None if start is None else start / balanced.scale.T,
        )
    except torch.linalg.LinAlgError as error:
        if size > _LARGEST_FALLBACK:
            raise RuntimeError(
                f"The eigensolver broke down, in float64 too: {error}. Try another seed, more "
                "regularization, or values of tau nearer to 1."
            ) from error
        cause = "broke down"
    else:
        reachable = solution.spread.rounding(solution.values, torch.float64).clamp_min(tol)
        stalled = not (solution.complete and (solution.residuals <= reachable).all())
        left_to_us = options.solver == "auto" and options.max_iter is None
        if not (stalled and left_to_us and size <= _LARGEST_FALLBACK):
            return solution
        cause = "stalled"
    solution = solve_dense(pencil, balanced, count)
    return replace(solution, solver=f"dense (fallback after lobpcg {cause})")


def _warn_unconverged(solution: Solution, worst: float, floor: float, tol: float) -> None:
    if floor > tol:
        advice = f"Rounding in float64 hides anything below {floor:.1e} here, so raise tol."
    elif not solution.iterations:
        advice = "The pencil is badly conditioned. Raise tol, or the regularization."
    elif worst <= tol:
        advice = "It has not yet ruled out a smaller eigenvalue. Raise max_iter."
    else:
        advice = "Raise max_iter or tol, or use solver='dense' on a small graph."
    warn(
        f"The eigensolver did not converge: the residual is {worst:.1e} after "
        f"{solution.iterations} iterations, for the tolerance tol={tol:.1e}. {advice}",
        ConvergenceWarning,
    )


def _fix_signs(vectors: Tensor) -> Tensor:
    """Make each column's largest entry positive: the first of them, if symmetry makes several."""
    size = vectors.abs()
    nearly_largest = size.ge_(0.999 * size.amax(1, keepdim=True))
    first = nearly_largest.max(1, keepdim=True).indices
    return vectors.mul_(vectors.gather(1, first).sign())
