"""Choosing a subcommand, and turning errors into messages."""

from __future__ import annotations

import argparse
import io
import os
import sys
from collections.abc import Sequence

from parhopf._version import __version__
from parhopf.cli import doctor, export, plot, report, run, show
from parhopf.errors import ParhopfError
from parhopf.libraries import is_first_rank

COMMANDS = {"run": run, "show": show, "plot": plot, "report": report, "export": export, "doctor": doctor}


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="parhopf", description="Hopf bifurcations and periodic orbits of PDEs.")
    parser.add_argument("--version", action="version", version=f"parhopf {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in COMMANDS.items():
        summary = (module.__doc__ or "").removeprefix(f"parhopf {name}: ")
        module.add_arguments(commands.add_parser(name, help=summary, description=summary, allow_abbrev=False))
    args = parser.parse_args(arguments)
    for stream in sys.stdout, sys.stderr:
        # A login node's locale may not know accents.
        if isinstance(stream, io.TextIOWrapper):
            errors = "surrogateescape" if stream.encoding == "utf-8" else "backslashreplace"
            stream.reconfigure(errors=errors)
    # PETSc reads these when it starts.
    sys.argv = [sys.argv[0], *getattr(args, "petsc", [])]
    try:
        status = COMMANDS[args.command].execute(args)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (ParhopfError, OSError) as error:
        if is_first_rank():
            print(f"parhopf: {error}", file=sys.stderr)
        return 1
    return status
