"""Keeping two jobs from writing to one folder.

A lock refuses the second job. But some shared file systems have no locks, or only ones that are local to a node. So a
job also signs the folder, and looks for its signature before it writes. The earlier of two jobs then stops.
"""

from __future__ import annotations

import errno
import fcntl
import os
import socket
import struct
import sys
import uuid
from pathlib import Path
from typing import IO

from parhopf.errors import StorageError

ENOTSUPP = 524  # internal to Linux, but Cray's DVS lets it out
NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL, ENOTSUPP)


class Ownership:
    """Of a folder, for one rank. The system drops the lock when its process ends, however that happens."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._signature = f"process {os.getpid()} on {socket.gethostname()} ({uuid.uuid4().hex})"
        self._file = (folder / "lock").open("a")

    def lock(self) -> None:
        try:
            _lock(self._file)
        except (BlockingIOError, PermissionError):
            raise StorageError(
                f"Another job is writing to {self._folder}. Wait for it to end, or choose another output folder."
            ) from None
        except OSError as error:
            if error.errno not in NO_LOCKS:
                raise

    def sign(self) -> None:
        (self._folder / "owner").write_text(self._signature)

    def check(self) -> None:
        if (found := (self._folder / "owner").read_text()) != self._signature:
            raise StorageError(
                f"Another job has taken over {self._folder}: {found}. This one stops, and the stored points are kept."
            )

    def close(self) -> None:
        self._file.close()


def _lock(file: IO[str]) -> None:
    """GPFS shares locks on ranges of bytes between its nodes, but not those of `flock`.

    The kind that belongs to an open file also holds against this process's other calls; see fcntl(2).
    """
    if sys.platform == "linux":
        whole_file = struct.pack("hhqqi0q", fcntl.F_WRLCK, os.SEEK_SET, 0, 0, 0)
        fcntl.fcntl(file, fcntl.F_OFD_SETLK, whole_file)
    else:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
