"""From what a user asks for to the search that will run. `solve` and `describe` take the same steps."""

import dataclasses
from typing import NamedTuple

from jaxperm._compiling._disk_cache import cache_folder
from jaxperm._compiling._identity import data_hash
from jaxperm._compiling._program import Program
from jaxperm._model._repair_policy import Repair
from jaxperm._model._stop import Stop
from jaxperm._model._validation import precision_for, validate
from jaxperm._precision._evaluation import Precision
from jaxperm._recognisers._examination import Examination
from jaxperm._running._findings import examined
from jaxperm._running._placement import Placement, placed
from jaxperm._running.card._card import Card
from jaxperm._support._backend import require_own_process
from jaxperm._support._errors import require_choice, require_kind
from jaxperm.algorithms._description import description_of
from jaxperm.algorithms._parameters import Algorithm
from jaxperm.algorithms._problem import Preset, Problem
from jaxperm.algorithms._search import Search
from jaxperm.algorithms._toolkit import suited
from jaxperm.kernels import on_host


class Call(NamedTuple):
    """The arguments of a call, checked and with their defaults."""

    problem: Problem
    """In the encoding that the preset searches."""
    preset: Preset
    request: Algorithm
    placement: Placement

    @classmethod
    def of(
        cls,
        problem: Problem,
        algorithm: Algorithm | str,
        stop: Stop | None,
        batching: str,
        repair: Repair | bool,
    ) -> "Call":
        require_own_process()
        validate(problem)
        preset = _preset(problem, algorithm, stop, repair)
        encoded = preset.encoding() if preset.encoding else problem
        validate(encoded)
        request = suited(encoded, preset.algorithm)
        return cls(encoded, preset, request, placed(encoded, request, preset, batching))

    def program(self, least: Precision, pads: bool) -> Program:
        placement = self.placement
        return Program.of(self.problem, self.request, least, pads, placement.own_card, placement.uses_a_card)

    def planned(
        self, program: Program, instance: str, distrusted: frozenset[int] = frozenset()
    ) -> tuple[Examination | None, Search, Card | None]:
        """Takes the hash of the instance, and any scores whose short cuts have failed."""
        stop, placement = self.preset.stop, self.placement
        examination = examined(program, instance, self.request, placement.batching, stop, distrusted)
        evaluator = examination.evaluator if examination else None
        return examination, *placement.planned(program.problem, self.request, stop, evaluator)


def describe(
    problem: Problem,
    stop: Stop | None = None,
    *,
    algorithm: Algorithm | str = "default",
    batching: str = "auto",
    repair: Repair | bool = True,
) -> str:
    """Says in a few lines which search `solve` would start, without running it.

    Args:
        problem: An instance of a subclass of `Problem`. Its `evaluate` is examined as in a search.
        stop: The limits, on which the method and its sizes can depend. Defaults to the preset's.
        algorithm: Parameters, or the name of one of the problem's presets.
        batching: "native", "vmap" or "auto", as for `solve`.
        repair: A policy, True or False, as for `solve`.
    """
    call = Call.of(problem, algorithm, stop, batching, repair)
    cache_folder()
    with on_host():
        program = call.program(Precision.NARROW, pads=True)
        with precision_for(program.problem):
            _, search, _ = call.planned(program, data_hash(call.problem))
    return description_of(search)


def _preset(problem: Problem, algorithm: Algorithm | str, stop: Stop | None, repair: Repair | bool) -> Preset:
    require_kind("stop", stop, Stop | None, "a jaxperm.Stop, such as Stop(seconds=10)")
    require_kind("repair", repair, Repair | bool, "a jaxperm.Repair, True or False")
    if isinstance(algorithm, Algorithm):
        inherits = repair is True and problem._repair_methods()
        default = Preset(algorithm, stop) if stop and not inherits else problem.presets()["default"]
        preset = Preset(algorithm, default.stop, repair=default.repair)
    else:
        presets = problem.presets()
        require_choice("preset", algorithm, presets)
        preset = presets[algorithm]
    policy = preset.repair if repair is True else repair or None
    return dataclasses.replace(preset, stop=stop or preset.stop._as_default(), repair=policy)
