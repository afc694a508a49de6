"""Importing a plug-in's module as its files are now.

Python imports a name once and keeps it. A notebook or a worker outlives both an edit and a move to
another study with a module of the same name, so a plain import would run the wrong code.
"""

from __future__ import annotations

import importlib
import importlib.util
import pkgutil
import site
import sys
import threading
from collections.abc import Collection, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

from qcalsim.io.folders import checksum

Checksums = dict[str, str]
"""Of source files, by a name such as ``package/module.py``."""


class _SourceLoader(SourceFileLoader):
    """Notes what it runs. It ignores cached bytecode, which misses two edits in one second."""

    def __init__(self, name: str, path: str, checksums: Checksums) -> None:
        super().__init__(name, path)
        self._checksums = checksums

    def get_code(self, fullname: str) -> CodeType:
        source = self.get_data(self.path)
        self._checksums[_file_name(fullname, self.path)] = checksum(source)
        return compile(source, self.path, "exec", dont_inherit=True)


class _StudyModules:
    """The modules that were imported from one study's folders, and the finder that gets them."""

    def __init__(self, folders: Sequence[str]) -> None:
        self.folders = list(folders)
        self.checksums: Checksums = {}
        self._modules: dict[str, ModuleType] = {}
        self._own: set[str] = set()  # top-level names that the folders provide
        self._installed: set[str] = set()  # those of them that we left in sys.modules

    def unchanged(self) -> bool:
        return all(self._checksum(name) == was for name, was in self.checksums.items())

    def _checksum(self, name: str) -> str | None:
        paths = (Path(folder, name) for folder in self.folders)
        return next((checksum(path.read_bytes()) for path in paths if path.is_file()), None)

    def forget(self) -> None:
        _take_out(self._installed)

    def provides(self, name: str) -> bool:
        return _top(name) in self._own

    def load(self, name: str) -> ModuleType:
        """Import ``name``. Modules that the user's own program imported are left as they were."""
        if name in self._modules:
            return self._modules[name]
        self.forget()
        importlib.invalidate_caches()
        self._own |= _own_names(self.folders, _top(name))
        theirs = _take_out(self._own)
        sys.modules.update(self._modules)
        sys.meta_path.insert(0, self)
        sys.path += self.folders  # for any other package that has no __init__.py
        try:
            return importlib.import_module(name)
        finally:
            for folder in self.folders:
                _remove_last(sys.path, folder)
            sys.meta_path.remove(self)
            self._modules = _take_out(self._own)
            self._installed = set(map(_top, self._modules)) - set(map(_top, theirs))
            ours = {n: module for n, module in self._modules.items() if _top(n) in self._installed}
            sys.modules.update(ours | theirs)

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path or self.folders) if self.provides(name) else None
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _SourceLoader(name, spec.loader.path, self.checksums)
        return spec


_TURN = threading.RLock()  # a Dask worker may run jobs on several threads
_study = _StudyModules([])
_libraries: dict[str, tuple[ModuleSpec, Checksums]] = {}
"""Plug-in modules from anywhere else, as they were when first used."""


def current_module(name: str, folder: Path) -> tuple[ModuleType, Checksums]:
    """The module, from ``folder``, the working directory or Python's path; and what it ran."""
    global _study
    folders = [str(folder.absolute()), str(Path.cwd())]
    with _TURN:
        if _study.folders != folders or not _study.unchanged():
            _study.forget()
            _study = _StudyModules(folders)
        module = _study.load(name)
        return module, dict(_study.checksums) if _study.provides(name) else _unedited(name, module)


def _unedited(name: str, module: ModuleType) -> Checksums:
    """An installed package cannot safely be imported twice, so an edit to it is refused."""
    spec = module.__spec__
    if name == "__main__" or not (spec and spec.origin and Path(spec.origin).is_file()):
        return {}
    now = {_file_name(name, spec.origin): checksum(Path(spec.origin).read_bytes())}
    if name not in _libraries or _libraries[name][0] is not spec:  # a reload makes a new spec
        _libraries[name] = spec, now
    if _libraries[name][1] != now:
        raise ImportError(
            f"{spec.origin} has changed since it was imported. Restart Python and any workers, "
            "or keep the module beside the scenario, where edits are followed"
        )
    return now


def _own_names(folders: list[str], wanted: str) -> set[str]:
    """The top-level modules in ``folders``. None of them may displace a library."""
    names = {module.name for module in pkgutil.iter_modules(folders)}
    if wanted not in names | {"__main__"} and PathFinder.find_spec(wanted, folders):
        elsewhere = importlib.util.find_spec(wanted)
        if not (elsewhere and elsewhere.origin):
            names.add(wanted)  # a package with no __init__.py
    libraries = [*site.getsitepackages(), site.getusersitepackages()]
    names -= {"qcalsim", "__main__", *sys.stdlib_module_names}
    return {name for name in names if not PathFinder.find_spec(name, libraries)}


def _take_out(packages: Collection[str]) -> dict[str, ModuleType]:
    """Remove these top-level modules, and all inside them, from ``sys.modules``."""
    return {name: sys.modules.pop(name) for name in list(sys.modules) if _top(name) in packages}


def _remove_last(items: list[str], item: str) -> None:
    if places := [i for i, each in enumerate(items) if each == item]:
        del items[places[-1]]


def _top(name: str) -> str:
    return name.partition(".")[0]


def _file_name(module: str, path: str) -> str:
    ending = "/__init__.py" if Path(path).name == "__init__.py" else ".py"
    return module.replace(".", "/") + ending
