"""Every choice between methods, with the threshold that decides it and the reason.

Each choice is a PETSc option, -parhopf_NAME, which overrides it; -parhopf_view prints those that a run makes.
Only sizes and properties of the equation decide, never timings, so that runs repeat.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from mpi4py import MPI
from petsc4py import PETSc

from parhopf.errors import InputError

OPTIONS = {
    "backward_diffusion": ("true", "false"),
    "inner_solver": ("direct", "multigrid"),
    "shared_multigrid": ("true", "false"),
    "interval_solver": ("factored", "averaged"),
    "preconditioner": ("circulant", "sweep", "direct"),
    "first_scheme": ("fourier", "collocation"),
    "eigensolver": ("dense", "arnoldi", "davidson"),
    "floquet_method": ("schur", "arnoldi", "subspace", "shift-invert"),
}
SPATIAL_PREFIX = "spatial_"  # of the options for a preconditioner that serves all solves in space

# The cost of a sparse LU is that of its largest dense front. As a preconditioner it has to beat one multigrid cycle,
# and as an exact solver about twenty. In the plane it fills in so little that the larger limit serves for both.
LARGEST_FRONT_TO_PRECONDITION = 320
LARGEST_FRONT_TO_INVERT = 1500
# Beyond this many rows on each rank, the factors take too much memory whatever their front.
LARGEST_DIRECT_ROWS_PER_RANK = 100_000
# From this many unknowns on, in 2D and 3D, one Jacobian for all slices beats an LU for each time interval.
SMALLEST_WIDE = 60
# From this many on, one multigrid cycle for all shifts beats an LU for each.
SMALLEST_SHARED_MULTIGRID = 400
# From here on it also beats a single LU that serves for a few solves.
SMALLEST_LONE_MULTIGRID = 2500
# Beyond this front, an LU for every time interval costs more than the Krylov iterations that it saves.
LARGEST_INTERVAL_FRONT = 450
# With algebraic equations, as in flows, the time-averaged Jacobian serves badly, and the LU pays for longer.
LARGEST_CONSTRAINED_INTERVAL_FRONT = 1200
# An LU in space and time is the last resort, as far as it fits in memory.
LARGEST_SPACE_TIME_FRONT = 3000
LARGEST_SPACE_TIME_SIZE = 500_000
# LAPACK finds all eigenvalues of this many unknowns sooner than SLEPc finds the leading ones.
ALWAYS_DENSE = 300
# With no more evolving unknowns than this, Arnoldi's method would run out of directions.
FEWEST_FOR_ARNOLDI = 64
# Up to here a dense method takes seconds, and can stand in where Arnoldi's fails.
LARGEST_DENSE = 2000
# The same three limits for multipliers. The second holds if many weakly damped modes share about one modulus.
ALWAYS_SCHUR = 40
CHEAP_SCHUR = 120
LARGEST_SCHUR = 1200
# A larger error of the trivial multiplier is worth a second opinion, where the periodic Schur method is cheap.
LARGEST_UNCHECKED_ERROR = 1e-4


@dataclass(frozen=True)
class Size:
    """The unknowns of one field, counted over all ranks that share the mesh.

    Attributes
    ----------
    free
        Those that no Dirichlet condition holds.
    dynamic
        Those whose equation has a time derivative.
    components, is_nodal, has_algebraic_fields
        Of the field without any single numbers: how many, whether all have the same nodes, and whether some of its
        equations have no time derivative.
    """

    total: int
    free: int
    dynamic: int
    components: int
    dimension: int
    ranks: int
    is_nodal: bool
    has_algebraic_fields: bool

    @property
    def nodes_along(self) -> float:
        """About how many lie on a line through the domain."""
        return (self.total / self.components) ** (1 / self.dimension)

    @property
    def front(self) -> float:
        """About how many unknowns lie on a cut through the domain."""
        nodes = self.total / self.components
        return self.components * nodes ** (1 - 1 / self.dimension)

    @property
    def has_algebraic_equations(self) -> bool:
        return self.dynamic < self.free

    @property
    def is_plain(self) -> bool:
        """Is the field one for which multigrid needs no trial?"""
        return self.is_nodal and not self.has_algebraic_fields


@dataclass(frozen=True)
class Choice:
    value: str
    reason: str


def backward_diffusion(mesh_modes_grow: Callable[[], bool]) -> bool:
    """Is the equation ill-posed forward in time? Then nothing may damp or smooth the modes on the scale of the mesh."""

    def automatic() -> Choice:
        if mesh_modes_grow():
            return Choice("true", "modes on the scale of the mesh grow")
        return Choice("false", "modes on the scale of the mesh decay")

    return _decide("backward_diffusion", automatic) == "true"


def factors_in_space(size: Size, runs_backward: Callable[[], bool], has_grids: Callable[[], bool], exact: bool) -> bool:
    """Sparse LU or multigrid for J + s M, as an `exact` solver or as a preconditioner."""

    def automatic() -> Choice:
        if has_users_preconditioner():
            return Choice("multigrid", f"the options under -{SPATIAL_PREFIX} take its place")
        if size.has_algebraic_fields and size.dimension == 2:
            return Choice("direct", "LU is the surer way with algebraic equations, and fills in little in the plane")
        if size.dimension == 1:
            return Choice("direct", "LU has no fill in one dimension")
        front = f"a front of {size.front:.0f} unknowns"
        if is_lu_affordable(size, exact):
            return Choice("direct", f"LU is cheap with {front}")
        if runs_backward():
            return Choice("direct", "multigrid cannot smooth backward diffusion")
        if size.has_algebraic_fields and not has_grids():
            return Choice("direct", "multigrid has failed its trial on these algebraic equations")
        return Choice("multigrid", f"LU is dear with {size.total} rows and {front}")

    purpose = "for exact solves" if exact else "in preconditioners"
    return _decide("inner_solver", automatic, purpose) == "direct"


def is_lu_affordable(size: Size, exact: bool) -> bool:
    """By the size alone."""
    if size.dimension == 1 or (size.dimension == 2 and size.has_algebraic_fields):
        return True
    largest_front = LARGEST_FRONT_TO_PRECONDITION
    if exact or size.dimension == 2:
        largest_front = LARGEST_FRONT_TO_INVERT
    return size.front <= largest_front and size.total <= LARGEST_DIRECT_ROWS_PER_RANK * size.ranks


def has_users_preconditioner() -> bool:
    """For all solves in space."""
    return _has_options(SPATIAL_PREFIX)


def shares_multigrid(
    size: Size, runs_backward: Callable[[], bool], advects: Callable[[], bool], has_grids: Callable[[], bool]
) -> bool:
    """Does one multigrid hierarchy serve all the shifts of a space-time preconditioner?"""
    if has_users_preconditioner():
        report("shared_multigrid", Choice("false", f"the options under -{SPATIAL_PREFIX} take its place"))
        return False

    def automatic() -> Choice:
        if inner := _given("inner_solver"):
            return Choice(str(inner == "multigrid").lower(), f"the inner solver is {inner}")
        if size.dimension == 1 or size.free <= SMALLEST_SHARED_MULTIGRID:
            return Choice("false", "an LU for each shift is cheaper")
        if runs_backward():
            return Choice("false", "multigrid cannot smooth backward diffusion")
        if is_lu_affordable(size, exact=False) and advects():
            return Choice("false", "coarse grids easily fail under advection, and LU is affordable")
        if is_lu_affordable(size, exact=False) and not size.is_plain:
            return Choice("false", "algebraic equations or unlike parts take more cycles, and LU is affordable")
        if not (size.is_plain or has_grids()):
            return Choice("false", "it has failed its trial")
        return Choice("true", f"it beats an LU for each shift at {size.free} unknowns")

    return _decide("shared_multigrid", automatic) == "true"


def cycles_alone(size: Size, suits_cycle: Callable[[], bool]) -> bool:
    """Does the shared multigrid take the place of a single LU too, as for a steady state?"""
    if size.free <= SMALLEST_LONE_MULTIGRID and _given("inner_solver") != "multigrid":
        return False
    return suits_cycle()


def has_small_intervals(size: Size, stages: int) -> bool:
    """Is a sparse LU of each time interval affordable?"""
    if size.has_algebraic_fields:
        return stages * size.front <= LARGEST_CONSTRAINED_INTERVAL_FRONT
    return stages * size.front <= LARGEST_INTERVAL_FRONT


def factors_intervals(size: Size, stages: int, factors_fields: bool) -> bool:
    """For a step through time: an LU of each interval, or solves with the time-averaged Jacobian."""

    def automatic() -> Choice:
        if not factors_fields:
            return Choice("averaged", "the inner solver is multigrid")
        front = f"an interval has a front of {stages * size.front:.0f} unknowns"
        if has_small_intervals(size, stages):
            return Choice("factored", front)
        return Choice("averaged", front)

    return _decide("interval_solver", automatic) == "factored"


def is_wide(size: Size) -> bool:
    """Is an LU of a time interval dear enough that methods with one Jacobian for all slices pay?"""
    return size.dimension > 1 and size.free > SMALLEST_WIDE


def starts_with_fourier(size: Size, damps_stiff_modes: bool) -> bool:
    """At a Hopf point, unless the user names a scheme."""

    def automatic() -> Choice:
        if not damps_stiff_modes:
            return Choice("collocation", "backward diffusion needs Gauss for its multipliers")
        if not is_wide(size):
            return Choice("collocation", "a sweep through its intervals is cheap and exact")
        return Choice("fourier", "small orbits have few harmonics")

    return _decide("first_scheme", automatic) == "fourier"


@dataclass(frozen=True)
class TimeMesh:
    """What the choice of a space-time preconditioner needs to know of the scheme."""

    slices: int
    stages: int
    time_ranks: int
    is_one_step: bool
    is_uniform: bool
    damps_stiff_modes: bool


def preconditioner_order(size: Size, mesh: TimeMesh, is_shared: bool, runs_backward: Callable[[], bool]) -> list[str]:
    """The space-time preconditioners that can serve, the most promising first."""
    circulants = ["shared circulant", "circulant"] if is_shared else ["circulant"]
    if given := _given("preconditioner"):
        if given == "sweep" and not mesh.is_one_step:
            raise InputError("The sweep preconditioner needs a one-step scheme, and Fourier is none. Use circulant.")
        report("preconditioner", Choice(given, "it is given"))
        return circulants if given == "circulant" else [given]

    # The sweep ignores what comes round again after a period, so it is good only if stiff modes die out.
    sweep_is_exact = mesh.damps_stiff_modes and has_small_intervals(size, mesh.stages) and not is_shared
    if not mesh.is_one_step or runs_backward():
        order = circulants
        reason = "no sweep forward in time is possible"
    elif not mesh.is_uniform and mesh.time_ranks == 1:
        order = ["sweep", *circulants]
        reason = "the sweep follows unequal intervals best, and no time group would wait"
    elif sweep_is_exact and mesh.time_ranks == 1:
        order = ["sweep", *circulants]
        reason = "the intervals are small enough to factor, and no time group would wait"
    else:
        order = [circulants[0], "sweep", *circulants[1:]]
        reason = "the circulant is parallel in time"

    front = min(size.total, mesh.slices * size.front)
    if front <= LARGEST_SPACE_TIME_FRONT and mesh.slices * size.total <= LARGEST_SPACE_TIME_SIZE:
        order.append("direct")
    report("preconditioner", Choice(", then ".join(order), reason))
    return order


def eigensolver(
    size: Size, runs_backward: Callable[[], bool], can_follow: Callable[[], bool], is_following: bool
) -> str:
    """For a steady state: LAPACK, SLEPc, or Davidson's method, which needs the shared multigrid."""
    if size.dynamic <= FEWEST_FOR_ARNOLDI and size.free <= LARGEST_DENSE:
        report("eigensolver", Choice("dense", f"{size.dynamic} evolving unknowns are too few for Arnoldi's method"))
        return "dense"

    def automatic() -> Choice:
        if size.free <= ALWAYS_DENSE:
            return Choice("dense", f"it is faster at {size.free} unknowns")
        if size.free <= LARGEST_DENSE and runs_backward():
            return Choice("dense", "backward diffusion makes too many eigenvalues unstable")
        if is_following:
            return Choice("davidson", "it has served at the neighbouring points")
        if cycles_alone(size, can_follow) and not _has_options("stability_"):
            return Choice("davidson", f"eigenpairs are best followed by multigrid at {size.free} unknowns")
        return Choice("arnoldi", f"it is faster at {size.free} unknowns")

    method = _decide("eigensolver", automatic)
    if method == "davidson" and not can_follow():
        report(
            "eigensolver", Choice("arnoldi", "Davidson's method needs shared multigrid, and no advection or conditions")
        )
        return "arnoldi"
    return method


def hands_over_to_davidson(can_follow: Callable[[], bool]) -> bool:
    """After Arnoldi's method has met a crowd of eigenvalues near the axis."""
    if _given("eigensolver") or _has_options("stability_") or not can_follow():
        return False
    report("eigensolver", Choice("davidson", "many eigenvalues crowd near the axis"))
    return True


def falls_back_on_dense(size: Size) -> bool:
    """After Arnoldi's method has failed or left doubts."""
    if size.free > LARGEST_DENSE or _given("eigensolver"):
        return False
    report("eigensolver", Choice("dense", "Arnoldi's method has failed or left doubts"))
    return True


def floquet_method(size: Size, damps_stiff_modes: bool, has_fast_modes: bool, asked: str) -> str:
    """`asked` is the argument of `floquet`."""
    if not damps_stiff_modes or size.dynamic <= ALWAYS_SCHUR:
        reason = f"{size.dynamic} evolving unknowns are too few for Arnoldi's method"
        if not damps_stiff_modes:
            reason = "backward diffusion spreads the multipliers too widely for a product"
        report("floquet_method", Choice("schur", reason))
        return "schur"

    def automatic() -> Choice:
        if has_fast_modes and size.dynamic <= CHEAP_SCHUR:
            return Choice("schur", "Arnoldi's method is slow to tell weakly damped modes apart")
        if is_wide(size) and not _has_options(
            "floquet_eps_", "floquet_inner_pc_", "floquet_inner_ksp_", SPATIAL_PREFIX
        ):
            return Choice("subspace", "a solve serves several perturbations at once")
        return Choice("arnoldi", f"it is faster at {size.dynamic} evolving unknowns")

    if asked != "auto":
        return asked
    return _decide("floquet_method", automatic)


def falls_back_on_arnoldi(name: str, asked: str = "auto") -> bool:
    """After a method that carries a subspace has failed, for the eigensolver or the Floquet method."""
    if asked != "auto" or _given(name):
        return False
    report(name, Choice("arnoldi", "the carried subspace has failed or left doubts"))
    return True


def falls_back_on_schur(size: Size, asked: str, error: float) -> bool:
    """After Arnoldi's method has left this error in the trivial multiplier; it is infinite if the search failed."""
    if asked != "auto" or _given("floquet_method"):
        return False
    if error == math.inf and size.dynamic <= LARGEST_SCHUR:
        report("floquet_method", Choice("schur", "Arnoldi's method has failed or left doubts"))
        return True
    if error > LARGEST_UNCHECKED_ERROR and size.dynamic <= CHEAP_SCHUR:
        report("floquet_method", Choice("schur", "it alone can deflate the time shift all along the orbit"))
        return True
    return False


def report(name: str, choice: Choice, purpose: str = "") -> None:
    """Under -parhopf_view, print a choice the first time that it is made for this reason."""
    if PETSc.Options().getBool("parhopf_view", False):
        value = f"{choice.value} {purpose}".strip()
        _print_once(f"-parhopf_{name}: {value}, since {choice.reason}")


@cache
def _print_once(line: str) -> None:
    if MPI.COMM_WORLD.rank == 0:
        print(line, flush=True)


def _decide(name: str, automatic: Callable[[], Choice], purpose: str = "") -> str:
    if given := _given(name):
        choice = Choice(given, "it is given")
    else:
        choice = automatic()
    report(name, choice, purpose)
    return choice.value


def _has_options(*prefixes: str) -> bool:
    """Has the user given any for these solvers of PETSc's or SLEPc's? Then a method must run that has them."""
    return any(name.startswith(prefixes) for name in PETSc.Options().getAll())


def _given(name: str) -> str | None:
    """The user's value of an option, if there is one."""
    value = PETSc.Options().getString(f"parhopf_{name}", "auto")
    if value == "auto":
        return None
    if value not in OPTIONS[name]:
        raise InputError(f"-parhopf_{name} {value} is not known. Choose from auto, {', '.join(OPTIONS[name])}.")
    return value
