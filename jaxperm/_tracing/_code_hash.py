"""Hashes Python code that cannot be traced, with all the user's code and data that it reaches by name."""

import dis
import functools
import hashlib
import importlib
import importlib.util
import sys
import types
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import PurePath
from typing import Any

import jax
import numpy as np

_WRAPPERS = {
    types.MethodType: ("__func__", "__self__"),
    staticmethod: ("__func__",),
    classmethod: ("__func__",),
    property: ("fget",),
    functools.cached_property: ("func",),
    functools.partial: ("func", "args", "keywords"),
}


class Transparent:
    """A wrapper of jaxperm's round a user's function, which must not change that function's hash."""

    __wrapped__: Any


def array_pieces(array: Any) -> Iterator[Any]:
    if isinstance(array, jax.Array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    yield f"{array.dtype}{array.shape}"
    yield np.ravel(np.asarray(array)).view(np.uint8).data


def code_hash(*things: Any) -> str:
    return Reach(things).digest


class Reach:
    """Libraries count by name and version. Comments, layout and the names of files do not count."""

    def __init__(self, things: Iterable[Any] = (), owner: Any = None, members: Iterable[str] = ()) -> None:
        """Starts from these things, and from these members of the owner, whose packages are no libraries."""
        self.modules: dict[str, types.ModuleType] = {}
        """Those of the user's that were reached."""
        self.arrays: list[Any] = []
        self.floats: list[float] = []
        self._hash, self._names = hashlib.sha256(), set(members)
        self._seen: dict[int, tuple[int, Any]] = {}
        self._scopes: list[tuple[Mapping[str, Any], set[str]]] = []
        kinds = type(owner).__mro__
        self._packages = {_package(kind.__module__) for kind in kinds} - {"jaxperm", *sys.stdlib_module_names}
        if owner is not None:
            self._seen[id(owner)] = 0, owner
            own = [kind for kind in kinds if self._is_users(kind.__module__)]
            self._scopes += [(scope, set()) for scope in (owner._attributes(), *map(vars, own))]
        self._visit(list(things))
        # A name may be used as an attribute of any of these, and what it leads to may bring more names.
        while due := [(scope, done, name) for scope, done in self._scopes for name in self._due(scope, done)]:
            for scope, done, name in due:
                done.add(name)
                self._visit([name, scope[name]])
        self.digest = self._hash.hexdigest()

    def _due(self, scope: Mapping[str, Any], done: set[str]) -> list[str]:
        return sorted(self._names.intersection(scope) - done)

    def _is_users(self, name: Any) -> bool:
        module, package = sys.modules.get(name), _package(name)
        file = getattr(module, "__file__", None)
        is_library = package in ("jaxperm", *sys.stdlib_module_names) or _is_installed(file)
        if module and (package in self._packages or not is_library):
            self.modules[name] = module
        return package in self._packages or not is_library

    def _add(self, *pieces: Any) -> None:
        for piece in pieces:
            self._hash.update(ascii(piece).encode() if not isinstance(piece, memoryview) else piece)

    def _visit(self, value: Any) -> None:
        value = value.__wrapped__ if isinstance(value, Transparent) else value
        if value is None or isinstance(value, int | float | complex | str | bytes | PurePath | range):
            self._add(value)
            if isinstance(value, float):
                self.floats.append(value)
        elif isinstance(value, jax.core.Tracer):
            self._add(str(jax.typeof(value)))
        elif isinstance(value, np.ndarray | np.generic | jax.Array):
            if value.dtype == object:
                self._visit(value.tolist())
            else:
                self._add(*array_pieces(value))
                if isinstance(value, np.ndarray):
                    self.arrays.append(value)
        elif type(value) is tuple:
            self._visit_each(value)
        elif id(value) in self._seen:
            self._add("again", self._seen[id(value)][0])
        else:
            self._seen[id(value)] = len(self._seen), value
            self._visit_object(value)

    def _visit_each(self, values: Iterable[Any]) -> None:
        self._add("[")
        for value in values:
            self._visit(value)
        self._add("]")

    def _visit_object(self, value: Any) -> None:
        if type(value) in (list, dict, types.MappingProxyType):
            self._visit_each(value if isinstance(value, list) else value.items())
        elif isinstance(value, set | frozenset):
            self._add(sorted(map(code_hash, value)))
        elif isinstance(value, types.CodeType):
            self._visit_code(value)
        elif isinstance(value, types.FunctionType):
            self._visit_function(value)
        elif isinstance(value, types.ModuleType | type):
            self._visit_scope(value)
        elif parts := _WRAPPERS.get(type(value)):
            self._visit_each(getattr(value, part) for part in parts)
        elif hasattr(value, "__wrapped__"):
            self._visit_each([value.__wrapped__])
        else:
            self._visit_state(value)

    def _visit_code(self, code: types.CodeType) -> None:
        self._names.update(code.co_names, (one for one in code.co_consts if isinstance(one, str)))
        self._add(code.co_code, code.co_names, code.co_varnames[: code.co_argcount + code.co_kwonlyargcount])
        self._visit_each(code.co_consts)

    def _visit_function(self, function: types.FunctionType) -> None:
        scope = function.__globals__
        if self._is_users(scope.get("__name__")):
            self._visit((function.__code__, function.__defaults__, function.__kwdefaults__, vars(function)))
            for step in _instructions(function.__code__):
                if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in scope:
                    self._visit(scope[step.argval])
                elif step.opname == "IMPORT_NAME":
                    self._visit(_imported(step.argval, scope.get("__package__")))
        else:
            self._add(function.__qualname__, _release(scope.get("__name__")))
        for cell in function.__closure__ or ():
            with suppress(ValueError):
                self._visit(cell.cell_contents)

    def _visit_scope(self, scope: types.ModuleType | type) -> None:
        home = scope.__module__ if isinstance(scope, type) else scope.__name__
        if not self._is_users(home):
            self._add(scope.__name__, _release(home))
            return
        members: Any = vars(scope)
        if isinstance(scope, type):
            kinds = (kind for kind in scope.__mro__ if self._is_users(kind.__module__))
            members = ChainMap(*(dict(vars(kind)) for kind in kinds))
            self._visit(scope.__bases__)
            # Python calls these without their names, and so does jaxperm for a problem.
            is_problem = hasattr(scope, "presets")
            for name in sorted(members):
                if (name.startswith("__") and callable(members[name])) or (is_problem and name[0] != "_"):
                    self._visit([name, members[name]])
        self._scopes.append((members, set()))

    def _visit_state(self, value: Any) -> None:
        """As pickle sees it, though nothing is pickled."""
        try:
            reduced = value.__reduce_ex__(4)
        except Exception:
            reduced = [type(value), getattr(value, "__name__", None), getattr(value, "__dict__", None)]
        parts = [reduced] if isinstance(reduced, str) else reduced
        self._visit_each(list(part) if isinstance(part, Iterator) else part for part in parts)


def _package(module: Any) -> str:
    return str(module).partition(".")[0]


def _is_installed(file: str | None) -> bool:
    return bool(file and {"site-packages", "dist-packages"}.intersection(PurePath(file).parts))


def _release(module: Any) -> tuple[str, Any]:
    """jaxperm's own is left out, as its releases leave stored runs valid."""
    package = _package(module)
    return package, package != "jaxperm" and getattr(sys.modules.get(package), "__version__", None)


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _instructions(inner)


def _imported(name: str, package: str | None) -> Any:
    """What a function imports within itself. Libraries are not loaded for this, and give just their name."""
    for full in (name, f"{package}.{name}".rstrip(".")):
        with suppress(Exception):
            if spec := importlib.util.find_spec(_package(full)):
                is_library = _package(full) in sys.stdlib_module_names or _is_installed(spec.origin)
                return name if is_library else importlib.import_module(full)
    return name
