"""What all kinds of file share: the format version, and writes that a kill cannot tear."""

from __future__ import annotations

import ctypes
import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import h5py

from parhopf._version import __version__
from parhopf.errors import StorageError

if TYPE_CHECKING:
    from mpi4py import MPI

FORMAT_VERSION = 4
TABLE = "branch.h5"
MESH = "mesh.h5"


def point_path(folder: Path, number: int) -> Path:
    return folder / "points" / f"{number:06d}.h5"


def stamp(file: h5py.File, content: str) -> None:
    set_text(file, "format", f"parhopf {content}")
    set_text(file, "parhopf_version", __version__)
    file.attrs["format_version"] = FORMAT_VERSION


def set_text(file: h5py.File, name: str, text: str) -> None:
    """As an attribute of fixed length, because parallel HDF5 cannot write other strings."""
    file.attrs.create(name, text, dtype=h5py.string_dtype("ascii", len(text)))


@contextmanager
def reading(path: Path, content: str) -> Iterator[h5py.File]:
    """Open one of our files, on this rank alone."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            if file.attrs.get("format") != f"parhopf {content}".encode():
                raise StorageError(f"{path} is not a parhopf {content} file. Choose another folder.")
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise StorageError(
                    f"{path} has format version {version}, and this parhopf reads up to {FORMAT_VERSION}. Upgrade it."
                )
            yield file
    except StorageError:
        raise
    except (OSError, KeyError) as error:
        raise StorageError(f"Cannot read {path}: {error}. It may be missing or damaged; restore it.") from None


def check_readable(path: Path, content: str) -> None:
    """Opening a file finds one that is truncated, foreign or missing."""
    with reading(path, content):
        pass


def partial_path(path: Path) -> Path:
    """Where a file is written before it takes its name."""
    return path.with_suffix(".partial")


def check_room(path: Path, size: int, comm: MPI.Intracomm) -> None:
    """Try out the space first: HDF5 does not recover from a full disk, least of all in parallel."""
    failure = None
    if comm.rank == 0:
        try:
            with partial_path(path).open("wb") as file:
                if not _reserved(file.fileno(), size) and shutil.disk_usage(path.parent).free < size:
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        except OSError as error:
            failure = error
        partial_path(path).unlink(missing_ok=True)
    if failure := comm.bcast(failure):
        raise failure


def _reserved(descriptor: int, size: int) -> bool:
    """False if the file system cannot reserve space. There glibc's posix_fallocate would write to every block."""
    fallocate = getattr(ctypes.CDLL(None, use_errno=True), "fallocate", None)
    if fallocate is None:
        return False
    if fallocate(descriptor, 0, ctypes.c_int64(0), ctypes.c_int64(size)) == 0:
        return True
    if (number := ctypes.get_errno()) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        raise OSError(number, os.strerror(number))
    return False


def flush_partial(path: Path) -> None:
    """Each node has a cache of its own, so every rank that has written must call this before the file is published."""
    _flush(partial_path(path))


def publish(path: Path) -> None:
    """Give a file that is complete and flushed its name, in one step."""
    os.replace(partial_path(path), path)
    try:
        _flush(path.parent)
    except OSError as error:
        # Some file systems cannot flush a folder.
        if error.errno != errno.EINVAL:
            raise


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
