"""parhopf report: write a page on which a click on the diagram shows a point, even while the job runs."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from contextlib import nullcontext
from pathlib import Path

import parhopf as ph
from parhopf.cli.output import on_all_ranks, say
from parhopf.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER", help="a branch, or a folder of branches")
    parser.add_argument("--output", type=Path, default=Path("report.html"), metavar="FILE.html")
    parser.add_argument("--title", metavar="TEXT", help="by default the name of the first folder")
    parser.add_argument("--no-fields", action="store_true", help="leave out the solutions; this needs no Firedrake")


def execute(args: Namespace) -> int:
    if args.output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A browser would not take {args.output.name} for a page. End the name in .html.")
    with nullcontext() if args.no_fields else on_all_ranks():
        ph.report(args.folders, title=args.title, fields=not args.no_fields).save(args.output)
    say(f"Wrote {args.output}")
    return 0
