"""Store a short branch of orbits. Usage: stored_run.py FOLDER [CALL]; the job kills itself at that publish() call."""

import os
import signal
import sys
from itertools import count

import firedrake as fd

import parhopf as ph
from parhopf.storage import files

if len(sys.argv) > 2:
    calls, replace = count(1), os.replace

    def replace_or_die(partial, path):
        if next(calls) == int(sys.argv[2]):
            os.truncate(partial, os.path.getsize(partial) // 2)
            os.kill(os.getpid(), signal.SIGKILL)
        replace(partial, path)

    files.os.replace = replace_or_die

ensemble = ph.make_ensemble()
problem = ph.models.cgl(fd.UnitIntervalMesh(4, comm=ensemble.comm), r=-0.1, c3=1.0, ensemble=ensemble)
steady = ph.continue_steady(problem, fd.Function(problem.V), "r", bounds=(-0.1, 0.1), step=0.15, verbose=False)
ph.continue_orbits(steady.events()[0], bounds=(0, 0.5), step=0.1, scheme=ph.Radau(4, 3), output=sys.argv[1])
