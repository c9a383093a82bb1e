"""One continuation step of the 3D cGL on the ranks that start it. Usage: scaling.py NX NY NZ [TIME_RANKS]"""

import json
import runpy
import sys
from pathlib import Path

from run import CGL

case = CGL | {"cells": list(map(int, sys.argv[1:4])), "time_ranks": int(sys.argv[4]) if sys.argv[4:] else None}
sys.argv[1:] = "steps", json.dumps(case)
measured = runpy.run_path(str(Path(__file__).with_name("measure.py")))
run = measured["result"]
if measured["world"].rank == 0:
    sizes = f"{len(run['megabytes'])} ranks, {run['unknowns']:,} unknowns"
    print(f"{sizes}: {run['seconds']:.3g} s, {run['krylov']} iterations, {max(run['megabytes']):.0f} MB a rank")
