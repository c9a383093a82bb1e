"""Run a user's script as Python would: python -P -m parhopf.cli.script SCRIPT [ITS ARGUMENTS]

A rank that left alone by `sys.exit` would wait in MPI's finalisation, and the job would idle until its time limit.
"""

from __future__ import annotations

import sys

from mpi4py.run import run_command_line


def main() -> None:
    sys.path.insert(0, "")  # the place for the script's folder
    try:
        run_command_line(sys.argv[1:])
    except SystemExit as ending:
        if ending.code and "mpi4py.MPI" in sys.modules:
            from parhopf.parallel import abort_unless_all_exit

            abort_unless_all_exit(ending)
        raise


if __name__ == "__main__":
    main()
