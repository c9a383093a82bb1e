"""Print numbers that must not depend on the ranks. Usage: agreement.py TIME_RANKS FOLDER [FOLDER_TO_LOAD]"""

import json
import sys
from pathlib import Path

import firedrake as fd
import numpy as np
from petsc4py import PETSc

import parhopf as ph

ensemble = ph.make_ensemble(int(sys.argv[1]))
folder, numbers = Path(sys.argv[2]), {}


def moment(state):
    """A weighted mean, so that it is as accurate as the field's values."""
    weight = 1 + fd.SpatialCoordinate(state.function_space().mesh())[0]
    return fd.assemble(state[0] * weight * fd.dx) / fd.assemble(weight * fd.dx)


def record(label, branch):
    numbers[label] = [
        [*point.parameters.values(), point.norm, point.index or 0, point.multiplicity, getattr(point, "period", 0)]
        for point in branch
    ]


# A box, round the fold; 5 intervals divide among neither 2 nor 3 time ranks.
mesh = fd.BoxMesh(6, 4, 3, 2 * np.pi, np.pi, np.pi / 2, hexahedral=True, comm=ensemble.comm)
box = ph.models.cgl(mesh, dirichlet=True, r=5.4, ensemble=ensemble)
steady = ph.continue_steady(box, fd.Function(box.V), "r", bounds=(5.4, 5.9), step=0.3, verbose=False)
orbits = ph.continue_orbits(
    steady.events("hopf")[0], bounds=(5, 5.8), scheme=ph.Radau(5, 3), step=0.15, output=folder / "box", verbose=False
)
record("steady", steady)
record("orbits", orbits)
# At the fold two multipliers coincide, and so feel the square root of any rounding error.
numbers["multipliers"] = [abs(orbit.multipliers[:4]).tolist() for orbit in orbits if not orbit.kind]
numbers["state"] = [moment(orbits[-1].state_at(1.0)), moment(steady.events()[0].eigenvectors[0][0])]
stored = ph.load_branch(Path(sys.argv[-1]) / "box", box)
numbers["loaded state"] = [moment(stored[-1].state_at(1.0))]

# Two cells and two intervals: some ranks own no cell, or no slice.
tiny = ph.models.cgl(fd.UnitIntervalMesh(2, comm=ensemble.comm), r=-0.1, c3=1.0, ensemble=ensemble)
(hopf,) = ph.continue_steady(tiny, fd.Function(tiny.V), "r", bounds=(-0.1, 0.1), step=0.15, verbose=False).events()
for scheme in ph.Radau(2, 5), ph.Trapezoid(7), ph.Fourier(5):
    branch = ph.continue_orbits(
        hopf, bounds=(-1, 1), scheme=scheme, step=0.2, max_steps=1, output=folder / type(scheme).__name__, verbose=False
    )
    record(str(scheme), branch)
numbers["mode"] = [abs(ph.floquet_modes(branch[-1], 0.6 + 0.1j)[0].multiplier)]
numbers["distance"] = ph.integrate(tiny, branch[-1], 1.0, perturbation=0.01, samples=2).distances.tolist()
finer = ph.models.cgl(fd.UnitIntervalMesh(5, comm=ensemble.comm), r=-0.1, c3=1.0, ensemble=ensemble)
record("transfer", [ph.transfer(branch[-1], finer)])

# A symmetry, adjoints and the frame at rest.
mesh = fd.PeriodicIntervalMesh(4, 2 * np.pi, comm=ensemble.comm)
ring = ph.models.cgl(mesh, degree=3, r=0.9, symmetries={"speed": ph.Translation()}, ensemble=ensemble)
(double,) = ph.continue_steady(ring, fd.Function(ring.V), "r", bounds=(0.9, 1.1), step=0.15, verbose=False).events()
options = {"bounds": (0.7, 1.1), "step": 0.15, "max_steps": 1, "verbose": False}
wave = ph.continue_waves(double, output=folder / "wave", **options)
standing = ph.continue_orbits(double, mode="standing", scheme=ph.Radau(4, 4), **options)
record("waves", [*wave, *standing])
numbers["at rest"] = [moment(ph.lab_frame(wave[-1]).state_at(1.0))]
numbers["gradient"] = list(ph.gradient(standing[-1]).values())

# The multigrid cycle that all harmonics share differs with the partition, and the orbit must not.
PETSc.Options()["parhopf_inner_solver"] = "multigrid"
PETSc.Options()["orbit_inner_shared_pc_gamg_coarse_eq_limit"] = 20
record(
    "multigrid",
    [
        ph.continue_orbits(
            orbits[-1], bounds=(5, 6), scheme=ph.Fourier(6), max_steps=0, stability=False, verbose=False
        )[0]
    ],
)

if ensemble.global_comm.rank == 0:
    (folder / "numbers.json").write_text(json.dumps(numbers))
