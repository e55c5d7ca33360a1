"""The challenge's solution files: an intervention and its start on each line."""

import re
from pathlib import Path
from typing import Any

from jaxperm import InputError
from jaxperm._files.text import error_at, read_text


def read_solution(path: Path, problem: Any) -> dict[str, Any]:
    known = {intervention.name for intervention in problem._instance.interventions}
    starts: dict[str, int] = {}
    for line, text in enumerate(map(str.strip, read_text(path).split("\n")), 1):
        parts = re.fullmatch(r"(.*\S)\s+(-?[0-9]{1,9})(?:\.0*)?", text)
        if not text or (text.startswith("#") and not (parts and parts[1] in known)):
            continue
        if not parts:
            raise error_at(
                path, line, f"expected an intervention and its start, like 'I1 3', found {text[:60]!r}"
            )
        if parts[1] not in known:
            raise error_at(path, line, f"the instance has no intervention {parts[1]!r}")
        if parts[1] in starts:
            raise error_at(path, line, f"{parts[1]!r} already has a start")
        starts[parts[1]] = int(parts[2])
    if not starts:
        raise InputError(f"{path}: the file is empty")
    return {"plan": {"starts": starts}}


def solution_text(solution: Any, problem: Any) -> str:
    return starts_text(solution.plan["starts"])


def starts_text(starts: dict[str, int]) -> str:
    return "".join(f"{name} {start}\n" for name, start in starts.items())
