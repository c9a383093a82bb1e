import platform
from functools import cache
from importlib import metadata

__version__ = "0.4.0"

PACKAGES = ("firedrake", "petsc4py", "slepc4py", "mpi4py", "h5py", "numpy", "scipy")


@cache
def versions() -> dict[str, str]:
    """Of parhopf and what it runs on, found without importing them."""
    found = {"parhopf": __version__, "python": platform.python_version()}
    for name in PACKAGES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "unknown"
    return found
