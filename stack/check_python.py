"""Print why the stack cannot be built on this Python, or nothing. Old versions must be able to read this file."""

import os
import sys
import sysconfig
from importlib.util import find_spec

OLDEST = (3, 11)
NEWEST = (3, 14)  # that Firedrake's pinned release supports


def objection() -> str:
    if not OLDEST <= sys.version_info[:2] <= NEWEST:
        return "its version is {}.{}, and the stack needs {}.{} to {}.{}".format(
            *sys.version_info[:2], *OLDEST, *NEWEST
        )
    if sys.implementation.name != "cpython" or sysconfig.get_config_var("Py_GIL_DISABLED"):
        return "the stack needs the usual CPython, with its global interpreter lock"
    if os.path.isdir(os.path.join(sys.base_prefix, "conda-meta")):
        return "it belongs to conda, whose linker and libraries clash with the system's MPI"
    if not os.path.exists(os.path.join(sysconfig.get_path("include"), "Python.h")):
        return "it lacks its C headers"
    for module in "venv", "ensurepip", "_ctypes", "_sqlite3", "_ssl", "zlib":
        if not find_spec(module):
            return "it lacks the module " + module
    return ""


if __name__ == "__main__":
    print(objection())
