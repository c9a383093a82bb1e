"""parhopf run: take a built-in model from its steady state to its orbits. It works under mpiexec, and resumes."""

from __future__ import annotations

import math
import shlex
import time
from argparse import ArgumentParser, Namespace
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import parhopf as ph
from parhopf.cli.output import on_all_ranks, say
from parhopf.cli.values import allow_negative_numbers, assignment, count, number, seconds, tag
from parhopf.errors import RESUME_STATUS, InputError
from parhopf.libraries import is_first_rank

BYTES_PER_UNKNOWN = 2500  # the least that a mesh, its matrices and an eigensolver take

USUAL_STEPS = 500


@dataclass(frozen=True)
class Case:
    """A model on a box, with the defaults of its demo."""

    model: str
    size: tuple[float, ...]
    cells: tuple[int, ...]
    degree: int
    parameter: str
    bounds: tuple[float, float]
    dirichlet: bool = False


PI = math.pi
CASES = {
    "cgl1d": Case("cgl", (2 * PI,), (40,), 2, "r", (-0.5, 1.0)),
    "cgl2d": Case("cgl", (2 * PI, PI), (12, 6), 2, "r", (1.0, 2.0), dirichlet=True),
    "cgl3d": Case("cgl", (2 * PI, PI, PI / 2), (26, 13, 7), 1, "r", (5.0, 6.0), dirichlet=True),
    "brusselator1d": Case("brusselator", (2 * PI / 1.4,), (24,), 3, "b", (2.75, 3.2)),
    "brusselator2d": Case("brusselator", (PI, PI / 4), (16, 4), 2, "b", (2.75, 2.87)),
    "brusselator3d": Case("brusselator", (8.0, 7.5, 7.0), (12, 12, 12), 1, "b", (2.78, 2.81)),
    "pollution": Case("pollution", (PI,), (12,), 2, "rho", (0.5, 0.65)),
}
# The defaults of release 0.3. They hold for a run that asks for such a box, or whose folder has one.
FORMER_CASES = {"brusselator3d": Case("brusselator", (PI, PI / 4, PI / 4), (16, 4, 4), 1, "b", (2.75, 2.87))}


def add_arguments(parser: ArgumentParser) -> None:
    allow_negative_numbers(parser)
    parser.add_argument("model", choices=CASES, metavar="MODEL", help=", ".join(CASES))
    group = parser.add_argument_group("equation")
    group.add_argument("--set", type=assignment, action="append", default=[], metavar="NAME=VALUE", help="a parameter")
    group.add_argument("--vary", metavar="NAME", help="the parameter to vary; it starts at the lower bound unless set")
    group.add_argument("--bounds", type=number, nargs=2, metavar=("LOW", "HIGH"))
    group.add_argument("--targets", type=number, nargs="+", default=[], metavar="VALUE", help="to land on exactly")
    group = parser.add_argument_group("mesh")
    group.add_argument("--cells", type=count, nargs="+", metavar="N", help="along each side of the box")
    group.add_argument("--size", type=number, nargs="+", metavar="LENGTH", help="of each side, such as 2pi")
    group.add_argument("--mesh", type=Path, metavar="FILE", help="a Gmsh file, in place of the box")
    group.add_argument(
        "--dirichlet", type=tag, nargs="*", metavar="TAG", help="for cgl: u = 0 on just these boundaries"
    )
    group.add_argument("--degree", type=count, metavar="N", help="of the elements")
    group.add_argument("--time-ranks", type=count, metavar="N", help="groups of ranks that share out the period")
    group = parser.add_argument_group("branches")
    group.add_argument(
        "--hopf", type=count, default=1, metavar="N", help="follow the orbits of the first N Hopf points (1)"
    )
    group.add_argument(
        "--explore", type=count, metavar="DEPTH", help="instead, switch at every event, this many times over"
    )
    group.add_argument("--step", type=number, help="the first step from a Hopf point")
    group.add_argument(
        "--max-steps",
        type=count,
        default=USUAL_STEPS,
        metavar="N",
        help="on each branch of orbits; with --explore, on all",
    )
    group = parser.add_argument_group("job")
    group.add_argument("--output", type=Path, metavar="DIR", help="by default output/MODEL")
    group.add_argument("--keep", type=count, metavar="N", help="full orbits of a branch, besides events and targets")
    group.add_argument(
        "--wall-time", type=seconds, metavar="TIME", help="stop in time, with status 75; seconds or H:MM:SS"
    )
    group.add_argument("--no-memory-check", action="store_true", help="start even if the run is not expected to fit")
    group.add_argument("--petsc", type=shlex.split, default=[], metavar="TEXT", help="as in --petsc='-log_view'")


def execute(args: Namespace) -> int:
    with on_all_ranks():
        return _run(args)


def _run(args: Namespace) -> int:
    started = time.perf_counter()
    output = args.output or Path("output", args.model)
    case = _case(args, output)
    name = args.vary or case.parameter
    if name != case.parameter and not args.bounds:
        raise InputError(f"--vary {name} needs --bounds LOW HIGH.")
    if len(dict(args.set)) < len(args.set):
        raise InputError("--set names a parameter twice. Give each one value.")
    bounds = tuple(args.bounds or case.bounds)
    problem, guess = _posed(case, args, {name: bounds[0]} | dict(args.set))

    def options() -> dict[str, Any]:
        left = None
        if args.wall_time is not None:
            left = max(args.wall_time - (time.perf_counter() - started), 0.0)
        limits = {"keep": args.keep, "wall_time": left, "check_memory": not args.no_memory_check}
        return {"bounds": bounds, "targets": args.targets, "max_steps": args.max_steps, **limits}

    failures = {}
    if args.explore:
        branches = ph.explore(problem, guess, name, depth=args.explore, output=output, **options())
        failures = branches.failures
    else:
        branches = _first_orbits(problem, guess, name, args, output, options)
    if is_first_rank():
        ph.plot_diagram(branches, labels=True).figure.savefig(output / "diagram.png", dpi=150)
        print(f"\nWrote {output / 'diagram.png'}")
    reasons = {branch.stop_reason for branch in branches.values()}
    if "wall_time" in reasons:
        return RESUME_STATUS
    if failures or "stalled" in reasons:
        return 1
    return 0


def _case(args: Namespace, output: Path) -> Case:
    from parhopf.storage.reading import stored_sides

    if former := FORMER_CASES.get(args.model):
        sides = args.size or stored_sides(output / "steady")
        is_former = len(sides) == len(former.size) and all(map(math.isclose, sides, former.size))
        if is_former or args.mesh:
            return former
    return CASES[args.model]


def _first_orbits(problem: Any, guess: Any, name: str, args: Namespace, output: Path, options: Any) -> dict[str, Any]:
    say(f"The steady state, with {problem.V.dim():,} unknowns")
    search = options() | {"max_steps": max(args.max_steps, USUAL_STEPS)}
    branches = {"steady": ph.continue_steady(problem, guess, name, output=output / "steady", **search)}
    if branches["steady"].stop_reason == "wall_time":
        return branches
    events = branches["steady"].events("hopf")
    if len(events) < args.hopf:
        say(f"\nThere are {len(events)} Hopf points within the bounds. For more, widen --bounds.")
    for position, hopf in enumerate(events[: args.hopf], start=1):
        label = f"orbits{position}"
        title = f"\nThe orbits from Hopf point {position}"
        mode = None
        if hopf.multiplicity > 1:
            title += ", along its first eigenvector"
            mode = [1] + [0] * (hopf.multiplicity - 1)
        say(title)
        branches[label] = ph.continue_orbits(hopf, mode=mode, step=args.step, output=output / label, **options())
        if branches[label].stop_reason == "wall_time":
            break
    return branches


def _posed(case: Case, args: Namespace, values: dict[str, float]) -> tuple[Any, Any]:
    import firedrake as fd

    degree = args.degree or case.degree
    extra = {}
    unknowns = None
    if not args.mesh:
        unknowns = 2 * math.prod(degree * count + 1 for count in args.cells or case.cells)
    ensemble = ph.make_ensemble(args.time_ranks, unknowns=unknowns)
    if args.dirichlet is not None and case.model != "cgl":
        raise InputError(f"The model {case.model} has Neumann conditions only, so --dirichlet does not apply.")
    if case.model == "cgl":
        extra["dirichlet"] = case.dirichlet if args.dirichlet is None else args.dirichlet
    if reserved := values.keys() & {"mesh", "degree", "dirichlet", "symmetries", "ensemble"}:
        raise InputError(f"{reserved.pop()} is no parameter of the equation. See parhopf run --help.")
    mesh = _mesh(case, args, unknowns or 0, ensemble)
    problem = getattr(ph.models, case.model)(mesh, degree=degree, ensemble=ensemble, **extra, **values)
    if equilibrium := getattr(ph.models, f"{case.model}_equilibrium", None):
        return problem, equilibrium(problem)
    return problem, fd.Function(problem.V)


def _mesh(case: Case, args: Namespace, unknowns: int, ensemble: Any) -> Any:
    import firedrake as fd

    from parhopf.capacity import check_indices, check_memory

    if args.mesh:
        if args.cells or args.size:
            raise InputError("--mesh replaces the box, so --cells and --size do not apply.")
        return ph.read_mesh(args.mesh, comm=ensemble.comm)
    cells = args.cells or case.cells
    size = args.size or case.size
    if not len(cells) == len(size) == len(case.size) or min(size) <= 0:
        raise InputError(f"{args.model} takes {len(case.size)} positive numbers after --cells and after --size.")
    check_indices(unknowns, "This mesh")
    if not args.no_memory_check:
        check_memory(ensemble.global_comm, BYTES_PER_UNKNOWN * unknowns / ensemble.comm.size, "This mesh")
    if len(size) == 1:
        return fd.IntervalMesh(*cells, *size, comm=ensemble.comm)
    if len(size) == 2:
        return fd.RectangleMesh(*cells, *size, quadrilateral=True, comm=ensemble.comm)
    return fd.BoxMesh(*cells, *size, hexahedral=True, comm=ensemble.comm)
