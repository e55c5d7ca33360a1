"""Imports the Python files that users name in studies and on the command line."""

import hashlib
import os
import sys
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

from jaxperm._files.inputs import remember_input, remembering_opened_files
from jaxperm._support import _errors
from jaxperm._support._errors import InputError, ProblemError, described, located, require_choice


def users_object(reference: str, folder: Path) -> Any:
    """Takes "FILE.py:NAME"."""
    file, _, name = reference.rpartition(":")
    if not file.endswith(".py"):
        raise InputError(f'expected a Python file and a name in it, like "tsp.py:TSP", not {reference!r}')
    module = _imported(folder / file)
    with located(str(folder / file)):
        require_choice("name", name, [known for known in vars(module) if not known.startswith("__")])
    return getattr(module, name)


def _imported(path: Path) -> ModuleType:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    remember_input(path)
    name = _errors.USERS_MODULES + hashlib.sha256(os.fsencode(path.resolve()) + source).hexdigest()[:12]
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__, module.__loader__ = str(path), SourceFileLoader(name, str(path))
        # As for a script, it can import the modules beside it.
        sys.path.append(str(path.resolve().parent))
        try:
            with remembering_opened_files():
                exec(compile(source, path, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            del sys.modules[name]
            raise ProblemError(f"{path} cannot be imported: {described(error)}") from error
        import cloudpickle

        # Workers get its code with each problem, so they need not have the file.
        cloudpickle.register_pickle_by_value(module)
    return sys.modules[name]
