"""Reads the plans that `check` and `--initial` are given."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from jaxperm._files.documents import read_json, require_format
from jaxperm._files.text import ending_of
from jaxperm._model._result import FORMAT, Solution
from jaxperm._running._plugins import plan_format
from jaxperm._support._errors import InputError
from jaxperm.cli._outputs import TABLES


def plans_in(options: Namespace, path: Path, problem: Any) -> list[dict[str, Any]]:
    """Each has its `plan`, and perhaps its `sequence` and the `objectives` that the file claims."""
    if kind := plan_format(options.plugin, path):
        return [kind.read(path, problem)]
    return [{"plan": path}] if ending_of(path) in TABLES else _solutions(path, options.problem)


def as_plan(stored: dict[str, Any], objectives: dict[str, Any]) -> Solution | Path:
    """A table of a user's own problem stays a path, for the engine to read."""
    if isinstance(stored["plan"], Path):
        return stored["plan"]
    sequence = stored.get("sequence")
    return Solution(
        True, objectives, stored["plan"], (), tuple(sequence) if isinstance(sequence, list) else ()
    )


def _added_by_replanning(configuration: Any) -> list[str]:
    return ["moved", "with_moves"] if isinstance(configuration, dict) and "moved" in configuration else []


def _solutions(path: Path, problem: str) -> list[dict[str, Any]]:
    """Takes a result, one of its solutions, or a bare plan."""
    stored = read_json(path)
    if not isinstance(stored, dict):
        raise InputError(f"{path}: expected a JSON object, either a result or a plan")
    require_format(path, stored.get("format", FORMAT), FORMAT)
    if stored.get("problem", problem) != problem:
        raise InputError(f"{path}: this is a result of the problem {stored['problem']!r}, not of {problem!r}")
    solutions = stored.get("solutions", [stored if "plan" in stored else {"plan": stored}])
    if not isinstance(solutions, list) or not solutions:
        raise InputError(f"{path}: `solutions` must be a list with at least one entry")
    for at, solution in enumerate(solutions, 1):
        if not isinstance(solution, dict) or not isinstance(solution.get("plan"), dict):
            raise InputError(f"{path}, solution {at}: there is no `plan`")
        if not isinstance(solution.get("objectives", {}), dict):
            raise InputError(f"{path}, solution {at}: `objectives` must give values by name")
        # These come from an earlier plan, which a check does not have.
        for name in _added_by_replanning(stored.get("configuration")):
            solution.get("objectives", {}).pop(name, None)
    return solutions
