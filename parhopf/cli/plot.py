"""parhopf plot: draw the diagram of stored branches, or a picture of one point."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import parhopf as ph
from parhopf.cli.output import on_all_ranks, say
from parhopf.cli.stored import add_point_option, branches_in, chosen_point
from parhopf.cli.values import allow_negative_numbers, number
from parhopf.errors import InputError
from parhopf.libraries import is_first_rank

OF_FIELDS = ("snapshot", "cutaway", "components", "space-time", "isosurface", "section", "movie")
KINDS = ("diagram", "multipliers", "log-multipliers", "spectrum", *OF_FIELDS)


def add_arguments(parser: ArgumentParser) -> None:
    allow_negative_numbers(parser)
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER", help="a branch, or a folder of branches")
    parser.add_argument("--kind", choices=KINDS, default="diagram", help="the first four need no Firedrake")
    parser.add_argument("--output", type=Path, metavar="FILE", help="by default KIND.png, or movie.gif")
    parser.add_argument(
        "--x", help="of the diagram: a parameter, an output, period, norm, amplitude, minimum or maximum"
    )
    parser.add_argument("--y", default="norm", help="likewise")
    add_point_option(parser)
    parser.add_argument("--component", type=int, default=0, metavar="N")
    parser.add_argument("--phase", type=number, default=0.0, help="of a picture at one time, in periods")


def execute(args: Namespace) -> int:
    from matplotlib.backend_bases import FigureCanvasBase

    is_movie = args.kind == "movie"
    path = args.output or Path("movie.gif" if is_movie else f"{args.kind}.png")
    if not is_movie and path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"The name {path.name} does not say which format to write. End it in .png, .pdf or .svg.")
    if args.kind != "diagram" and len(args.folders) > 1:
        raise InputError(f"--kind {args.kind} shows one point. Give the folder of one branch.")

    with on_all_ranks() if is_movie or args.kind in OF_FIELDS else nullcontext():
        _write(args, path)
    say(f"Wrote {path}")
    return 0


def _write(args: Namespace, path: Path) -> None:
    if args.kind == "movie":
        ph.save_movie(chosen_point(args.folders[0], args, with_fields=True), path, component=args.component)
        return
    figure = _drawn(args).figure
    if is_first_rank():
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=150)


def _drawn(args: Namespace) -> Any:
    """The axes, or the figure."""
    if args.kind == "diagram":
        return ph.plot_diagram(branches_in(args.folders), x=args.x, y=args.y, component=args.component, labels=True)
    point = chosen_point(args.folders[0], args, with_fields=args.kind in OF_FIELDS)
    if args.kind == "spectrum":
        return ph.plot_spectrum(point)
    if args.kind in ("multipliers", "log-multipliers"):
        return ph.plot_multipliers(point, log=args.kind == "log-multipliers")
    if args.kind == "section":
        return ph.plot_poincare_section(point)
    if args.kind == "space-time":
        return ph.plot_space_time(point, component=args.component)
    time = args.phase * getattr(point, "period", 0.0)
    if args.kind == "components":
        return ph.plot_components(point, time)
    if args.kind in ("snapshot", "cutaway"):
        return ph.plot_snapshot(point, time, component=args.component, cutaway=args.kind == "cutaway")
    return ph.plot_isosurface(point, time, component=args.component)
