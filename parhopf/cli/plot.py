"""parhopf plot: draw the diagram of stored branches, or a picture of one point."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

import parhopf as ph
from parhopf.cli.stored import add_point_option, branches_in, chosen_point
from parhopf.cli.values import allow_negative_numbers, number
from parhopf.errors import InputError

KINDS = ("diagram", "multipliers", "log-multipliers", "spectrum", "snapshot", "space-time", "isosurface", "movie")


def add_arguments(parser: ArgumentParser) -> None:
    allow_negative_numbers(parser)
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER", help="a branch, or a folder of branches")
    parser.add_argument("--kind", choices=KINDS, default="diagram", help="the first four need no Firedrake")
    parser.add_argument("--output", type=Path, metavar="FILE", help="by default KIND.png, or movie.gif")
    parser.add_argument("--x", help="of the diagram: a parameter, an output, norm or period")
    parser.add_argument("--y", default="norm", help="likewise")
    add_point_option(parser)
    parser.add_argument("--component", type=int, default=0, metavar="N")
    parser.add_argument("--phase", type=number, default=0.0, help="of a snapshot or isosurface, in periods")


def execute(args: Namespace) -> int:
    from matplotlib.backend_bases import FigureCanvasBase

    path = args.output or Path("movie.gif" if args.kind == "movie" else f"{args.kind}.png")
    if args.kind != "movie" and path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"The name {path.name} does not say which format to write. End it in .png, .pdf or .svg.")
    if args.kind != "diagram" and len(args.folders) > 1:
        raise InputError(f"--kind {args.kind} shows one point. Give the folder of one branch.")
    needs_fields = args.kind in KINDS[4:]
    point = None if args.kind == "diagram" else chosen_point(args.folders[0], args, needs_fields)
    time = args.phase * getattr(point, "period", 0.0)
    ax = {
        "diagram": lambda: ph.plot_diagram(branches_in(args.folders), x=args.x, y=args.y, labels=True),
        "multipliers": lambda: ph.plot_multipliers(point),
        "log-multipliers": lambda: ph.plot_multipliers(point, log=True),
        "spectrum": lambda: ph.plot_spectrum(point),
        "snapshot": lambda: ph.plot_snapshot(point, time, component=args.component),
        "space-time": lambda: ph.plot_space_time(point, component=args.component),
        "isosurface": lambda: ph.plot_isosurface(point, time, component=args.component),
        "movie": lambda: ph.save_movie(point, path, component=args.component),
    }[args.kind]()
    if point is None or not needs_fields or point.problem._ranks.world.rank == 0:
        if args.kind != "movie":
            path.parent.mkdir(parents=True, exist_ok=True)
            ax.figure.savefig(path, dpi=150)
        print(f"Wrote {path}")
    return 0
