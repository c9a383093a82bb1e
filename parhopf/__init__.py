"""MPI-parallel continuation of Hopf bifurcations and periodic orbits of M u' = -G(u, p)."""

from importlib import import_module
from typing import Any

from parhopf._version import __version__ as __version__

# Names are imported when first used, so that reading and plotting a branch need not start Firedrake.
_MODULES = {
    "adaptation.refine": ["refine_mesh"],
    "adaptation.transfer": ["transfer"],
    "results.branch": ["Branch"],
    "continuation.controls": ["Options"],
    "results.points": ["Point"],
    "curves.branches": ["continue_curve"],
    "deflation.search": ["deflate"],
    "errors": [
        "CapacityError",
        "ConvergenceError",
        "InputError",
        "Interrupted",
        "ParhopfError",
        "ParhopfWarning",
        "StorageError",
    ],
    "exploration.explore": ["explore"],
    "results.diagram": ["Diagram"],
    "frames.lab": ["lab_frame"],
    "frames.tips": ["tip_path"],
    "orbits.adjoint": ["gradient", "phase_response"],
    "orbits.branches": ["continue_orbits"],
    "schemes.collocation": ["Gauss", "Radau", "Trapezoid"],
    "orbits.floquet": ["floquet", "floquet_modes"],
    "schemes.fourier": ["Fourier"],
    "problem.guess": ["Guess"],
    "results.orbit": ["Orbit"],
    "orbits.resampling": ["resample"],
    "parallel": ["make_ensemble"],
    "plotting.diagram": ["plot_diagram"],
    "plotting.fields": ["plot_components", "plot_isosurface", "plot_snapshot", "plot_space_time", "plot_tip_path"],
    "plotting.movie": ["save_movie"],
    "plotting.sections": ["plot_poincare_section"],
    "plotting.spectra": ["plot_multipliers", "plot_spectrum"],
    "reporting.page": ["report"],
    "forms.constraints": ["Constraint"],
    "mesh.gmsh.reading": ["read_mesh"],
    "mesh.tags": ["physical_groups"],
    "problem.problem": ["Problem"],
    "forms.symmetries": ["Gauge", "Rotation", "Symmetry", "Translation"],
    "simulation.integrate": ["integrate"],
    "steady.branches": ["continue_steady", "switch_branch"],
    "steady.spectra": ["eigenvalues"],
    "steady.normal_form": ["normal_form"],
    "results.steady_state": ["SteadyState"],
    "steady.waves": ["continue_waves"],
    "storage.mesh_file": ["load_space"],
    "plotting.paraview": ["export_paraview"],
    "storage.reading": ["load_branch"],
    "tori.branches": ["continue_tori"],
    "results.torus": ["Torus"],
}
_WITHOUT_FIREDRAKE = (
    "continuation.controls",
    "errors",
    "parallel",
    "plotting.diagram",
    "plotting.spectra",
    "reporting.page",
    "results.",
    "schemes.",
    "storage.reading",
)
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    home = "models" if name == "models" else _HOMES.get(name)
    if home is None:
        raise AttributeError(f"module 'parhopf' has no attribute {name!r}")
    if not home.startswith(_WITHOUT_FIREDRAKE):
        import_module("parhopf.libraries").start_firedrake()
    module = import_module(f"parhopf.{home}")
    return module if name == "models" else getattr(module, name)


def __dir__() -> list[str]:
    return [*__all__, "models"]
