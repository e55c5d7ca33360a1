"""Shapes a search for its problem and its hardware. Structure is sought once, within a share of the time."""

import math
import time
from collections import OrderedDict
from threading import Lock
from typing import Any

import jax

from jaxperm._hardware import _hosts
from jaxperm._model._problem import BaseProblem
from jaxperm._model._stop import Stop
from jaxperm._running._history import History
from jaxperm._structure._discovery import Findings, discovered
from jaxperm._structure._hints import Hints
from jaxperm._support._errors import warn_caller
from jaxperm._tracing._code_hash import code_hash
from jaxperm.algorithms._generation import Search
from jaxperm.algorithms._sweeping import widened, with_form
from jaxperm.algorithms._tailoring import tailored, takes_structure
from jaxperm.algorithms._teams import fitted_to, teamwork_of

_SHARE_OF_THE_TIME, _LEAST_SECONDS = 0.1, 1.0
_KEPT, _LARGEST_KEPT_BYTES = 16, 2**22
_known: OrderedDict[Any, Findings] = OrderedDict()
_lock = Lock()


def examined(history: History, stop: Stop, distrusted: frozenset[int] = frozenset()) -> Findings | None:
    """None if the search has no use for structure. Also notes in the history what was found."""
    start, (problem, algorithm, batching) = time.perf_counter(), history.search
    if not (history.program.referee and takes_structure(problem, algorithm)) or teamwork_of(
        problem, algorithm
    ):
        return None
    softened = history.program.softened()
    seconds = max(_SHARE_OF_THE_TIME * stop._deadline, _LEAST_SECONDS)
    # Hosts must all find the same.
    deadline = math.inf if _hosts.spans_hosts(batching) else time.perf_counter() + seconds
    findings = _findings(
        history, softened, deadline if getattr(algorithm, "structure", False) else None, distrusted
    )
    history.forbids = softened is not None
    if softened is not None and findings.structure.unexplained:
        findings = findings._replace(structure=findings.structure._changed(softened=softened))
    history.structure = {
        "found": dict(findings.found),
        "seconds": round(time.perf_counter() - start, 3),
        "is_complete": findings.is_complete,
    }
    if findings.error:
        history.structure["error"] = findings.error
    return findings


def shaped(search: Search, findings: Findings | None, stop: Stop) -> tuple[Search, Stop]:
    """With the form, the sizes and the limits that suit its devices and what was found."""
    search = with_form(search)
    if teamwork_of(search.problem, search.algorithm):
        return fitted_to(search, stop), stop
    return tailored(search, findings.structure, stop) if findings else (widened(search), stop)


def notes_on(structure: dict[str, Any]) -> list[str]:
    """Why less may have been found than is there."""
    if error := structure.get("error"):
        note = f"looking for structure in `evaluate` failed, so the search went on without any: {error}"
        warn_caller(note)
        return [note]
    if not structure.get("is_complete", True):
        return ["the time to look for structure in `evaluate` ran out. A longer search may find more"]
    return []


def _findings(
    history: History, softened: BaseProblem | None, deadline: float | None, distrusted: frozenset[int]
) -> Findings:
    problem, looks = history.program.problem, deadline is not None
    hints = Hints.of(history.program.source) if looks else Hints([], None)
    key = problem._code.identity, history.data_hash, code_hash(*hints), looks, distrusted
    with _lock:
        findings = _known.get(key)
    findings = findings or discovered(problem if softened is None else softened, hints, deadline, distrusted)
    is_small = sum(one.nbytes for one in jax.tree.leaves(findings.structure)) < _LARGEST_KEPT_BYTES
    # With `identified_by`, the hash does not cover all the data.
    if findings.is_complete and is_small and not problem.identified_by:
        with _lock:
            _known[key] = findings
            while len(_known) > _KEPT:
                _known.popitem(last=False)
    return findings
