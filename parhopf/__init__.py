"""MPI-parallel continuation of Hopf bifurcations and periodic orbits of M u' = -G(u, p)."""

from importlib import import_module
from typing import Any

from parhopf._version import __version__ as __version__

# Names are imported when first used, so that reading and plotting a branch need not start Firedrake.
_MODULES = {
    "adaptation.refine": ["refine_mesh"],
    "adaptation.transfer": ["transfer"],
    "continuation.branch": ["Branch"],
    "continuation.controls": ["Options"],
    "continuation.points": ["Point"],
    "errors": ["ConvergenceError", "InputError", "ParhopfError", "ParhopfWarning", "StorageError"],
    "orbits.branches": ["continue_orbits"],
    "orbits.collocation": ["Gauss", "Radau", "Trapezoid"],
    "orbits.floquet": ["floquet", "floquet_modes"],
    "orbits.fourier": ["Fourier"],
    "orbits.orbit": ["Orbit"],
    "orbits.resampling": ["resample"],
    "parallel": ["make_ensemble"],
    "plotting.diagram": ["plot_diagram"],
    "problem.problem": ["Problem"],
    "simulation.integrate": ["integrate"],
    "steady.branches": ["continue_curve", "continue_steady", "switch_branch"],
    "steady.normal_form": ["normal_form"],
    "steady.state": ["SteadyState"],
    "storage.folder": ["load_branch"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "models":
        return import_module("parhopf.models")
    if name not in _HOMES:
        raise AttributeError(f"module 'parhopf' has no attribute {name!r}")
    return getattr(import_module(f"parhopf.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "models"]
