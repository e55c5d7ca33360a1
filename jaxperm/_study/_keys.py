"""Names a run by all that decides its result. Stored studies hold these names, so they must not change."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from jaxperm._compiling._identity import data_hash, reach_of, traced_identity
from jaxperm._support._authorship import is_users
from jaxperm._tracing._code_hash import code_hash
from jaxperm.algorithms._problem import Problem

OWN_CODE = "code-"
"""How the name of a run starts that depends on the user's code. Format 1 had no such names at first."""
_USUAL = {
    "preset": "default",
    "batching": "auto",
    "device": "auto",
    "algorithm": {},
    "stop": {},
    "repair": True,
}


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(_plain(parts), sort_keys=True).encode()).hexdigest()[:20]


def instance_key(problem: Problem) -> str:
    traced = traced_identity(problem)
    is_own = bool(traced) or is_users(type(problem))
    own = [traced, reach_of(problem).digest] if is_own else []
    searched = [*problem.searched.items(), *(["ranked"] if problem._is_ranked else [])]
    key = digest(type(problem).__name__, data_hash(problem), searched, own)
    return (OWN_CODE if is_own else "") + key


def run_key(instance: str, settings: dict[str, Any], seed: int, cores: int, usual_algorithm: str = "") -> str:
    """Settings count as written, so a release with other defaults leaves the stored runs valid.

    `usual_algorithm` is the name of the preset's.
    """
    changes = {name: value for name, value in settings.items() if (name, value) not in _USUAL.items()}
    if _was_misread(settings.get("algorithm", {}), usual_algorithm):
        changes["algorithm as named"] = True
    is_own = instance.startswith(OWN_CODE) or _holds_code(changes)
    return (OWN_CODE if is_own else "") + digest(instance, changes, seed, cores)


def _was_misread(algorithm: Mapping[str, Any], usual: str) -> bool:
    """Whether a stored run under these settings may be one of another algorithm than they ask for."""
    return algorithm.get("name", usual) != usual or (usual == "memetic" and "crossover_rate" in algorithm)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if callable(value):
        return code_hash(value)
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value if isinstance(value, int | float | str | None) else str(value)


def _holds_code(value: Any) -> bool:
    parts = value.values() if isinstance(value, Mapping) else value if isinstance(value, list | tuple) else ()
    return callable(value) or any(map(_holds_code, parts))
