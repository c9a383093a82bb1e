"""Store a short branch of orbits. Usage: stored_run.py FOLDER [WHAT CALL]

At that call of publish(), the job tears the file and kills itself, sends itself a signal, or fills the disk.
"""

import os
import shutil
import signal
import sys
from itertools import count
from pathlib import Path

import firedrake as fd

import parhopf as ph
from parhopf.storage import files

calls, replace = count(1), os.replace


def replace_after_mishap(partial, path):
    if str(partial).endswith(".partial") and next(calls) == int(sys.argv[3]):
        if sys.argv[2] == "tear":
            os.truncate(partial, os.path.getsize(partial) // 2)
            os.kill(os.getpid(), signal.SIGKILL)
        elif sys.argv[2] == "fill":
            Path(sys.argv[1], "ballast").write_bytes(bytes(shutil.disk_usage(sys.argv[1]).free - 4096))
        else:
            os.kill(os.getpid(), getattr(signal, sys.argv[2]))
    replace(partial, path)


def report(orbit):
    if fd.COMM_WORLD.rank == 0:
        sys.stdout.write(f"finished {orbit.parameters['r']!r}\n")
        sys.stdout.flush()


if len(sys.argv) > 2:
    files.os.replace = replace_after_mishap

ensemble = ph.make_ensemble()
problem = ph.models.cgl(fd.UnitIntervalMesh(4, comm=ensemble.comm), r=-0.1, c3=1.0, ensemble=ensemble)
steady = ph.continue_steady(problem, fd.Function(problem.V), "r", bounds=(-0.1, 0.1), step=0.15, verbose=False)
ph.continue_orbits(
    steady.events()[0], bounds=(0, 0.5), step=0.1, scheme=ph.Radau(4, 3), callback=report, output=sys.argv[1]
)
