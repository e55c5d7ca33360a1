"""Shapes a search for its problem and its hardware. Structure is sought once, within a share of the time."""

import math
import time
from collections import OrderedDict
from collections.abc import Sequence
from threading import Lock
from typing import Any

import jax

from jaxperm._hardware import _hosts
from jaxperm._model._stop import Stop
from jaxperm._running._history import History
from jaxperm._running._placement import suits_an_accelerator
from jaxperm._structure._discovery import Findings, discovered
from jaxperm._structure._hints import Hints
from jaxperm._tracing._code_hash import code_hash
from jaxperm.algorithms._generation import Search
from jaxperm.algorithms._sweeping import widened, with_form
from jaxperm.algorithms._tailoring import methods_of, tailored, takes_structure
from jaxperm.algorithms._teams import fitted_to, teamwork_of

_SHARE_OF_THE_TIME, _LEAST_SECONDS = 0.1, 1.0
_KEPT, _LARGEST_KEPT_BYTES = 16, 2**22
_known: OrderedDict[Any, Findings] = OrderedDict()
_lock = Lock()


def shaped(history: History, searches: Sequence[Search], stop: Stop) -> tuple[Search, Stop]:
    """The first of the searches that suits its hardware, or else the last, with its sizes and its limits.

    They differ only in their devices. Also notes in the history what was found.
    """
    start, (problem, algorithm, batching), findings = time.perf_counter(), searches[0], None
    if (
        history.program.referee
        and takes_structure(problem, algorithm)
        and not teamwork_of(problem, algorithm)
    ):
        seconds = max(_SHARE_OF_THE_TIME * stop._deadline, _LEAST_SECONDS)
        # Hosts must all find the same.
        deadline = math.inf if _hosts.spans_hosts(batching) else start + seconds
        findings = _findings(history, deadline if getattr(algorithm, "structure", False) else None)
    *choices, last = (_sized(with_form(search), findings, stop) for search in searches)
    search, stop = next((choice for choice in choices if suits_an_accelerator(choice[0])), last)
    if findings:
        history.structure = {
            "found": dict(findings.found),
            "used": methods_of(search),
            "seconds": round(time.perf_counter() - start, 3),
            "is_complete": findings.is_complete,
        }
    return search, stop


def _sized(search: Search, findings: Findings | None, stop: Stop) -> tuple[Search, Stop]:
    if teamwork_of(search.problem, search.algorithm):
        return fitted_to(search, stop), stop
    return tailored(search, findings.structure, stop) if findings else (widened(search), stop)


def _findings(history: History, deadline: float | None) -> Findings:
    problem, looks = history.program.problem, deadline is not None
    hints = Hints.of(history.program.source) if looks else Hints([], None)
    key = problem._code.identity, history.data_hash, code_hash(*hints), looks
    with _lock:
        findings = _known.get(key)
    findings = findings or discovered(problem, hints, deadline)
    is_small = sum(one.nbytes for one in jax.tree.leaves(findings.structure)) < _LARGEST_KEPT_BYTES
    # With `identified_by`, the hash does not cover all the data.
    if findings.is_complete and is_small and not problem.identified_by:
        with _lock:
            _known[key] = findings
            while len(_known) > _KEPT:
                _known.popitem(last=False)
    return findings
