"""Choose a solver, run it, and say whether it converged."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torchsponge.diagnostics import ConvergenceWarning, warn
from torchsponge.linalg.pencil import Balanced, Pencil, Spread
from torchsponge.linalg.solvers.direct import solve_directly
from torchsponge.linalg.solvers.iterative import solve_iteratively
from torchsponge.linalg.solvers.lobpcg import block_width
from torchsponge.linalg.solvers.solution import Request, Solution
from torchsponge.support.checks import one_of, positive_number, whole_number

DEFAULT_TOL = {torch.float32: 1e-4, torch.float64: 1e-9}
_DEFAULT_MAX_ITER = 500
# Up to so many nodes, one dense decomposition is faster than any iteration.
SMALL = 400
# If a quarter of the pairs are joined, an exact spectrum is faster densely up to this size.
_LARGEST_CROWDED = 1500
# After a breakdown or a stall, the dense solver is still affordable up to this size.
_LARGEST_FALLBACK = 6000


@dataclass(frozen=True)
class SolverOptions:
    solver: str = "auto"
    tol: float | None = None
    max_iter: int | None = None
    seed: int = 0
    # Solve a dense graph of moderate size directly, though iterating would be faster.
    prefers_exact: bool = True
    # Stop once the required vectors roughly span the right space, and don't warn of the residual.
    is_rough: bool = False
    # Keep the block's spare columns. A start that has them is trusted to miss no eigenvector.
    resumes: bool = False
    # In a rough solve, replace the entries of Q by their mean. Both P and Q must have some.
    is_thin: bool = False

    def __post_init__(self) -> None:
        one_of("solver", self.solver, ("auto", "lobpcg", "dense"))
        whole_number("seed", self.seed, least=0)
        if self.tol is not None:
            positive_number("tol", self.tol)
        if self.max_iter is not None:
            whole_number("max_iter", self.max_iter, least=1)

    def is_direct(self, size: int, entries: int, count: int) -> bool:
        if self.solver == "dense" or block_width(count, size) <= count:
            return True
        crowded = self.prefers_exact and size <= _LARGEST_CROWDED and entries >= size**2 / 4
        return self.solver == "auto" and (size <= SMALL or crowded or 12 * count >= size)


@dataclass(frozen=True)
class Eigenpairs:
    """The smallest eigenpairs of a pencil in its own units, for each of its graphs."""

    values: Tensor  # [graphs, m]
    vectors: Tensor  # [graphs, size, m]
    converged: bool
    # The same for the balanced pencil, and the two factors that lead back from it.
    solution: Solution
    unit: Tensor
    scale: Tensor
    # Under autograd, zeros [graphs, m, m] that carry the gradient between tied eigenvalues.
    couplings: Tensor | None = None
    # Under autograd, the pencil that they solve.
    pencil: Pencil | None = None
    # Under autograd, what `ties` gives, since both passes need it.
    known_ties: tuple[Tensor, Tensor] | None = None

    def scaled_values(self) -> Tensor:
        """float64 [graphs, m + 1]: the values and the next one, in the solver's units."""
        solution, pencil = self.solution, self.pencil
        scaled = torch.cat([solution.values, solution.next_value], 1)
        if pencil is None:
            return scaled
        # The next value moves as the Rayleigh quotient of its vector, if the solver left one.
        quotient = torch.zeros_like(solution.next_value)
        if solution.next_vector is not None:
            vector = (solution.next_vector * self.scale[..., None]).to(self.vectors)
            p_form = (vector * pencil.p.times(vector)).sum(1, dtype=torch.float64)
            q_form = (vector * pencil.q.times(vector)).sum(1, dtype=torch.float64)
            quotient = p_form / q_form
        tracked = torch.cat([self.values, quotient], 1).where(scaled.isfinite(), 0) / pencil.unit()
        return scaled + (tracked - tracked.detach())

    def is_flat(self) -> Tensor:
        """[graphs]: whether all the values tie, so that no vector stands out."""
        among, with_next = self.ties()
        return among[:, 0, -1] if among.shape[1] > 1 else with_next[:, 0]

    def gap_after(self, count: int) -> Tensor:
        """[graphs]: from value number `count` to the next, as a share of the spectrum's spread."""
        values = self.solution.values
        following = values[:, count] if count < values.shape[1] else self.solution.next_value[:, 0]
        gap = (following - values[:, count - 1]) / self.solution.gap_units[:, count - 1]
        return gap.nan_to_num(nan=torch.inf, posinf=torch.inf)

    def ties(self) -> tuple[Tensor, Tensor]:
        """Which values tie with each other [graphs, m, m], and with the next one [graphs, m]."""
        return self.known_ties or _ties(self.solution, self.vectors.dtype)


def _ties(solution: Solution, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
    values = solution.values
    # Closer than this, rounding in the loss outweighs the gap that it would be divided by.
    closeness = torch.finfo(dtype).eps ** 0.65
    reach = closeness * solution.gap_units
    apart = (values[:, :, None] - values[:, None]).abs() > reach[:, None]
    if solution.is_iterative:  # It knows the next value only to the square of its residual.
        reach = reach * max(1.0, 1e-5 / closeness)
    return ~(apart & apart.mT), solution.next_value - values <= reach


@torch.no_grad()
def smallest_eigenpairs(
    pencil: Pencil,
    count: int,
    options: SolverOptions,
    start: Tensor | None = None,
    required: int | None = None,
) -> Eigenpairs:
    """Solve for `count` pairs of each graph. `start` [graphs, size, any] may lie near them.

    An iterative solver may return as few as `required`, if the others are slow to converge.
    """
    tol = DEFAULT_TOL[pencil.dtype] if options.tol is None else float(options.tol)
    max_iter = int(options.max_iter or _DEFAULT_MAX_ITER)
    request = Request(
        count, required or count, tol, max_iter, options.is_rough, options.resumes, options.is_thin
    )
    balanced = Balanced(pencil)
    solution = _run(balanced, request, options, start)

    floors = solution.spread.rounding(solution.finite_values, torch.float64)
    worst, floor = torch.stack([solution.residuals, floors]).amax((1, 2)).tolist()
    own_floor = floor * torch.finfo(pencil.dtype).eps / torch.finfo(torch.float64).eps
    converged = solution.complete and max(worst, floor) <= tol
    if not (converged or options.is_rough):
        _warn_unconverged(solution, worst, floor, tol)

    # Rounding to float32 must not undo a tolerance that took float64 to meet.
    fits = own_floor <= tol or solution.vectors.dtype == pencil.dtype
    dtype = pencil.dtype if fits else torch.float64
    vectors = solution.vectors.to(dtype) * balanced.scale.to(dtype)[..., None]
    values = (solution.values * balanced.unit).to(dtype)
    if not pencil.requires_grad:
        solution = replace(solution, solve_complement=None)  # It holds the assembled matrices.
    vectors = vectors if options.is_rough else _fix_signs(vectors)  # No user sees rough ones.
    return Eigenpairs(values, vectors, converged, solution, balanced.unit, balanced.scale)


def plain_eigenpairs(
    values: Tensor,
    vectors: Tensor,
    residuals: Tensor,
    dtype: torch.dtype,
    solver: str,
    iterations: int = 0,
    converged: bool = True,
) -> Eigenpairs:
    """For one graph's pairs that come from no pencil. `values`, of order one, end with the next."""
    one = values.new_ones(1, 1)
    kept, vectors = values[None, :-1], _fix_signs(vectors[None].clone())
    spread = Spread(0 * one, one, one)
    solution = Solution(
        kept, vectors, residuals[None], values[None, -1:], spread, solver, iterations
    )
    return Eigenpairs(kept.to(dtype), vectors.to(dtype), converged, solution, one, one)


def _run(
    pencil: Balanced, request: Request, options: SolverOptions, start: Tensor | None
) -> Solution:
    source, count = pencil.source, request.count
    size, is_stack = source.size, source.graphs > 1 or source.present is not None
    if is_stack or options.is_direct(size, source.values.numel(), count):
        return solve_directly(pencil, count)
    try:
        start = None if start is None else start[0] / pencil.scale.T
        solution = solve_iteratively(pencil, request, int(options.seed), start)
    except torch.linalg.LinAlgError as error:
        if size > _LARGEST_FALLBACK:
            raise RuntimeError(
                f"The eigensolver broke down, in float64 too: {error}. Try another seed, more "
                "regularization, or values of tau nearer to 1."
            ) from error
        cause = "broke down"
    else:
        left_to_us = options.solver == "auto" and options.max_iter is None and not options.is_rough
        if not (left_to_us and size <= _LARGEST_FALLBACK) or solution.is_final(request.tol):
            return solution
        cause = "stalled"
    solution = solve_directly(pencil, count)
    return replace(solution, solver=f"dense (fallback after lobpcg {cause})")


def _warn_unconverged(solution: Solution, worst: float, floor: float, tol: float) -> None:
    if floor > tol:
        advice = f"Rounding in float64 hides anything below {floor:.1e} here, so raise tol."
    elif not solution.is_iterative:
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
