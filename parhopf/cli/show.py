"""parhopf show: print stored branches, even while their job runs."""

from __future__ import annotations

import csv
import json
import math
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from parhopf.cli.stored import branches_in
from parhopf.results.branch import Branch
from parhopf.results.measures import EXTREMES, key_of
from parhopf.results.points import Point, spectrum_name
from parhopf.results.table import free_parameters, table_header, table_row
from parhopf.results.torus import Torus

COLUMNS = ("period", "norm", "index", "reliable", "kind", "degeneracy", "multiplicity", "frequency")
TORUS_COLUMNS = ("rotation_number", "modulation")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER", help="a branch, or a folder of branches")
    parser.add_argument("--events", action="store_true", help="only the bifurcation points")
    parser.add_argument("--format", choices=("table", "csv", "json"), default="table")


def execute(args: Namespace) -> int:
    branches = branches_in(args.folders)
    chosen = {
        name: [(number, point) for number, point in enumerate(branch) if point.kind or not args.events]
        for name, branch in branches.items()
    }
    if args.format == "csv":
        _print_csv(chosen)
    elif args.format == "json":
        entries = [_as_json(name, branch, chosen[name]) for name, branch in branches.items()]
        print(json.dumps(entries, indent=1, allow_nan=False))
    else:
        for name, branch in branches.items():
            rows = [table_row(*numbered) for numbered in chosen[name]]
            header = table_header(branch.parameter_name, free_parameters(branch))
            print(f"Branch {name}", header, *rows, branch.stop_message, "", sep="\n")
    return 0


def _numbers(point: Point) -> dict[str, Any]:
    columns = COLUMNS + TORUS_COLUMNS * isinstance(point, Torus)
    return {column: getattr(point, column, None) for column in columns}


def _ranges(point: Point) -> dict[str, Any]:
    extremes = {key_of(group, k): value for group in EXTREMES for k, value in enumerate(getattr(point, group))}
    return {"amplitude": point.amplitude, **extremes}


def _named_numbers(branch_name: str, number: int, point: Point) -> dict[str, Any]:
    row: dict[str, Any] = {"branch": branch_name, "point": number, **_numbers(point)}
    for group, values in ("parameter", point.parameters), ("output", point.outputs):
        for key, value in values.items():
            # A user's name may be that of another column.
            column = f"{group} {key}" if key in row else key
            row[column] = value
    return row


def _print_csv(chosen: dict[str, list[tuple[int, Point]]]) -> None:
    entries = [(name, number, point) for name, points in chosen.items() for number, point in points]
    rows = [_named_numbers(*entry) for entry in entries]
    named = ["branch", "point", *COLUMNS, *dict.fromkeys(key for row in rows for key in row)]
    # The ranges come last and give way to a user's names, since programs rely on the columns before them.
    for row, (_, _, point) in zip(rows, entries, strict=True):
        for key, value in _ranges(point).items():
            column = f"solution {key}" if key in named else key
            row[column] = value
    columns = list(dict.fromkeys([*named, *(key for row in rows for key in row)]))
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(map(_inert, columns))
    writer.writerows([_inert(row.get(key)) for key in columns] for row in rows)


def _inert(cell: object) -> object:
    """A spreadsheet would run text that starts like a formula; an apostrophe tells it not to."""
    if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{cell}"
    return cell


def _as_json(name: str, branch: Branch[Any], points: list[tuple[int, Point]]) -> dict[str, Any]:
    def finite(value: float) -> float | None:
        if math.isfinite(value):
            return value
        return None

    entries = []
    for number, point in points:
        spectrum = spectrum_name(point)
        entries.append(
            {"point": number, "parameters": dict(point.parameters), **_numbers(point)}
            | {name: getattr(point, name) for name in ("amplitude", *EXTREMES)}
            | {"outputs": {key: finite(value) for key, value in point.outputs.items()}}
            | {spectrum: [[finite(z.real), finite(z.imag)] for z in getattr(point, spectrum).tolist()]}
        )
    stop = {"stop_reason": branch.stop_reason, "stop_message": branch.stop_message}
    return {"branch": name, "parameter_name": branch.parameter_name, **stop, "points": entries}
