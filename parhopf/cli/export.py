"""parhopf export: write a stored point as a time series for ParaView."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

import parhopf as ph
from parhopf.cli.output import on_all_ranks, say
from parhopf.cli.stored import add_point_option, chosen_point
from parhopf.cli.values import count


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="a branch")
    add_point_option(parser)
    parser.add_argument("--frames", type=count, default=40, metavar="N", help="in a period (40)")
    parser.add_argument("--output", type=Path, default=Path("point.pvd"), metavar="FILE.pvd")


def execute(args: Namespace) -> int:
    with on_all_ranks():
        point = chosen_point(args.folder, args, with_fields=True)
        ph.export_paraview(point, args.output, frames=args.frames)
    say(f"Wrote {args.output}")
    return 0
