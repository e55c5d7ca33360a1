"""Examines a problem once, within a share of the time, and keeps what was found for the next search."""

import math
import time
from collections import OrderedDict
from dataclasses import replace
from threading import Lock
from typing import Any

import jax

from jaxperm._compiling._program import Program
from jaxperm._hardware import _hosts
from jaxperm._hardware._batching import Batching
from jaxperm._model._problem import BaseProblem
from jaxperm._model._stop import Stop
from jaxperm._recognisers._examination import Examination, examine
from jaxperm._structure._hints import Hints
from jaxperm._structure._obstacles import obstacle_in
from jaxperm._support._errors import warn_caller
from jaxperm._tracing._code_hash import code_hash
from jaxperm.algorithms._parameters import Algorithm
from jaxperm.algorithms._plan import can_search_lists, takes_structure
from jaxperm.algorithms._search import Search

_SHARE_OF_THE_TIME, _LEAST_SECONDS = 0.1, 1.0
_KEPT, _LARGEST_KEPT_BYTES = 16, 2**22
_known: OrderedDict[Any, Examination] = OrderedDict()
_lock = Lock()


def examined(
    program: Program,
    data_hash: str,
    request: Algorithm,
    batching: Batching,
    stop: Stop,
    distrusted: frozenset[int] = frozenset(),
) -> Examination | None:
    """None if the search has no use for structure."""
    start = time.perf_counter()
    if not (program.precision_check and takes_structure(program.problem, request)):
        return None
    softened = program.softened()
    seconds = max(_SHARE_OF_THE_TIME * stop._deadline, _LEAST_SECONDS)
    # Hosts must all find the same.
    deadline = math.inf if _hosts.spans_hosts(batching) else time.perf_counter() + seconds
    looks = getattr(request, "structure", False)
    # Any other search gains more from what the other recognisers find.
    takes_lists = can_search_lists(request, batching)
    examination = _known_or_new(
        program, data_hash, softened, deadline if looks else None, distrusted, takes_lists
    )
    evaluator = examination.evaluator
    if softened is not None and evaluator.unexplained:
        evaluator = replace(evaluator, softened=softened)
    if not evaluator.is_native and batching.native:
        examination = examination._replace(
            obstacle=obstacle_in(program.precision_check.evaluation.source.program.jaxpr)
        )
    seconds = round(time.perf_counter() - start, 3)
    return examination._replace(evaluator=evaluator, seconds=seconds, forbids=softened is not None)


def structure_in_result(examination: Examination | None, search: Search, experience: Any) -> dict[str, Any]:
    if examination is None:
        return {}
    return {
        "found": dict(examination.found),
        "seconds": examination.seconds,
        "is_complete": examination.is_complete,
        **({"slow": examination.obstacle} if examination.obstacle else {}),
        **({"error": examination.error} if examination.error else {}),
        "used": search.method.techniques(search),
        "moves": search.method.shares_of_moves(search, experience),
    }


def notes_on(examination: Examination | None) -> list[str]:
    """Why the search may be weaker than it could be."""
    if examination and (error := examination.error):
        note = f"looking for structure in `evaluate` failed, so the search went on without any: {error}"
        warn_caller(note)
        return [note]
    if examination and examination.obstacle:
        return [
            f"{examination.obstacle} keeps `evaluate` out of a native loop, so the search makes fewer moves"
        ]
    if examination and not examination.is_complete:
        return ["the time to look for structure in `evaluate` ran out. A longer search may find more"]
    return []


def _known_or_new(
    program: Program,
    data_hash: str,
    softened: BaseProblem | None,
    deadline: float | None,
    distrusted: frozenset[int],
    takes_lists: bool,
) -> Examination:
    problem, looks = program.problem, deadline is not None
    hints = Hints.of(program.source) if looks else Hints()
    key = problem._code.identity, data_hash, code_hash(*hints), looks, distrusted, takes_lists
    with _lock:
        known = _known.get(key)
    examination = known or examine(
        problem if softened is None else softened, hints, deadline, distrusted, takes_lists
    )
    size = sum(one.nbytes for one in jax.tree.leaves(examination.evaluator))
    # With `identified_by`, the hash does not cover all the data.
    if examination.is_complete and size < _LARGEST_KEPT_BYTES and not problem.identified_by:
        with _lock:
            _known[key] = examination
            while len(_known) > _KEPT:
                _known.popitem(last=False)
    return examination
