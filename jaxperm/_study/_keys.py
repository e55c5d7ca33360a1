"""Names a run by all that decides its result. Stored studies hold these names, so they must not change."""

import ast
import hashlib
import inspect
import json
import sys
import textwrap
from collections.abc import Mapping
from functools import partial
from typing import Any

from jaxperm._errors import USERS_MODULES
from jaxperm._identity import data_hash
from jaxperm._problem import Problem

_USUAL = {"preset": "default", "batching": "auto", "algorithm": {}, "stop": {}, "repair": True}


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(_plain(parts), sort_keys=True).encode()).hexdigest()[:20]


def instance_key(problem: Problem) -> str:
    own = [kind for kind in type(problem).__mro__[:-1] if not kind.__module__.startswith("jaxperm.")]
    return digest(type(problem).__name__, data_hash(problem), list(problem.searched.items()), own)


def run_key(instance: str, settings: dict[str, Any], seed: int, cores: int) -> str:
    """Settings count as written, so a release with other defaults leaves the stored runs valid."""
    changes = {name: value for name, value in settings.items() if (name, value) not in _USUAL.items()}
    return digest(instance, changes, seed, cores)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, partial):
        return _plain([value.func, value.args, value.keywords])
    if callable(value):
        cells = [cell.cell_contents for cell in getattr(value, "__closure__", None) or ()]
        return [_code(value), _plain([cell for cell in cells if isinstance(cell, int | float | str)])]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value if isinstance(value, int | float | str | None) else str(value)


def _code(thing: Any) -> str:
    """Without comments and layout. That of the whole file, if the study names one."""
    module = getattr(thing, "__module__", "")
    try:
        source = inspect.getsource(sys.modules[module] if module.startswith(USERS_MODULES) else thing)
        return ast.unparse(ast.parse(textwrap.dedent(source)))
    except (OSError, TypeError, SyntaxError):
        # What is typed at a prompt has no source.
        members = vars(thing).values() if isinstance(thing, type) else [thing]
        return repr([_compiled(member.__code__) for member in members if hasattr(member, "__code__")])


def _compiled(code: Any) -> Any:
    constants = [_compiled(one) if inspect.iscode(one) else repr(one) for one in code.co_consts]
    return code.co_code, code.co_names, constants
