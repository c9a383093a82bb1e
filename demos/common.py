"""The command line that every demo shares."""

import argparse
import sys
from pathlib import Path

from matplotlib.figure import Figure
from mpi4py import MPI
from petsc4py import PETSc


def demo_parser(script: str, description: str | None) -> argparse.ArgumentParser:
    """With --output and --quick. Parse with `parse`."""
    parser = argparse.ArgumentParser(
        description=description, epilog="Options with a single dash go to PETSc.", allow_abbrev=False, add_help=False
    )
    parser.add_argument("--help", action="help", help="show this text")
    parser.add_argument("--output", type=Path, metavar="DIR", help="for branches and pictures; a rerun resumes")
    parser.add_argument("--quick", action="store_true", help="a small version of the same computation")
    parser.set_defaults(name=Path(script).stem)
    return parser


def add_size_options(parser: argparse.ArgumentParser, default_cells: str) -> None:
    """The further options of the 3D demos."""
    parser.add_argument("--cells", type=positive, nargs=3, metavar=("NX", "NY", "NZ"), help=f"default: {default_cells}")
    parser.add_argument("--time-ranks", type=positive, metavar="N", help="groups of ranks that share out the period")


def parse(parser: argparse.ArgumentParser) -> argparse.Namespace:
    """The demo's own options; PETSc reads the others."""
    args, rest = parser.parse_known_args()
    if unknown := [word for word in rest if word.startswith("--")]:
        parser.error(f"unknown option {unknown[0]}")
    for word in sys.argv:  # or PETSc would report them as unused
        if word.startswith("--"):
            PETSc.Options().delValue(word)
    if args.output is None:
        cells = "-" + "x".join(map(str, args.cells)) if getattr(args, "cells", None) else ""
        rings = f"-{args.rings}" if getattr(args, "rings", None) else ""
        args.output = Path("output") / f"{args.name}{'-quick' * args.quick}{cells}{rings}"
    return args


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")
    return int(text)


def say(text: str) -> None:
    """Print once for the whole job."""
    if MPI.COMM_WORLD.rank == 0:
        print(text, flush=True)


def save(figure: Figure, path: Path) -> None:
    if MPI.COMM_WORLD.rank == 0:
        figure.savefig(path, dpi=110)
    say(f"Wrote {path}")
