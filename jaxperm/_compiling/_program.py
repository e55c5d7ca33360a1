"""What a search runs of the user's code: each function as it is when `solve` is called."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxperm._compiling._identity import private_hooks, scoring_identity
from jaxperm._compiling._padding import padded_for
from jaxperm._hardware._batching import Batching
from jaxperm._model._problem import BaseProblem
from jaxperm._model._user_code import sequence_from
from jaxperm._precision._barriers import softened
from jaxperm._precision._evaluation import Evaluation, Precision
from jaxperm._precision._precision_check import PrecisionCheck
from jaxperm._precision._widening import widened
from jaxperm._structure._read_check import ReadCheck
from jaxperm._support._authorship import built_in_bases, is_users
from jaxperm._support._errors import ProblemError
from jaxperm._tracing._code_hash import Reach, code_hash
from jaxperm._tracing._indexable import tolerantly
from jaxperm._tracing._snapshot import Code, Snapshot, in_either_width
from jaxperm.algorithms._parameters import (
    Algorithm,
    Annealing,
    Resizable,
    completed,
    has_local_search,
    in_sweeps,
    may_take_either_form,
)
from jaxperm.algorithms._sizes import steps_in_sweeps
from jaxperm.algorithms._toolkit import Toolkit

# These only guide operators, so their Python code may stand for what they compute.
_UNTRACED = ("prefix_scorer", "adapt_operators", "teamwork")


@dataclass(frozen=True)
class Program:
    source: BaseProblem
    """The user's own object, for what runs on the host."""
    problem: BaseProblem
    """A copy with the snapshots, for compiled code."""
    precision: Precision
    precision_check: PrecisionCheck | None
    """None where `evaluate` is jaxperm's, whose problems choose their own types."""
    moves_freely: bool
    """Whether the search may come to any sequence of the space. If not, no other is ever scored."""
    is_padded: bool = False
    reads: ReadCheck | None = None
    """For a user's `evaluate`."""

    @classmethod
    def of(
        cls,
        problem: BaseProblem,
        algorithm: Algorithm,
        least: Precision = Precision.NARROW,
        pads: bool = False,
        card: Batching | None = None,
        may_sweep: bool = False,
    ) -> "Program":
        """Takes the least precision that will do, on the card if the search is to run there.

        With `may_sweep`, it also serves the algorithm's sweep form.
        """
        if may_sweep and may_take_either_form(algorithm):
            algorithm = algorithm._changed(sweeps=True)
        padded = padded_for(problem, algorithm) if pads else None
        program = tolerantly(
            partial(_program, problem, algorithm, least, card), problem if padded is None else padded
        )
        reads = None
        if program.precision_check:
            program.precision_check.evaluation.require_intact_constants()
            reads = ReadCheck(program.precision_check.evaluation)
            if program.moves_freely:
                reads.require_sound_samples()
        return replace(program, is_padded=padded is not None, reads=reads)

    def softened(self) -> BaseProblem | None:
        """A copy to score moves by, with finite costs for what `evaluate` forbids. None if it needs none."""
        if not (self.precision_check and (evaluation := softened(self.precision_check, self.precision))):
            return None
        data, functions = _scoring(evaluation, self.precision, may_narrow_data=True)
        identity = code_hash(_declared(data), evaluation.identity, functions["evaluate"].digest)
        return data._changed(wide=bool(self.precision), _code=Code(identity, functions, evaluation.change))

    def checked_on(self, card: Batching) -> "Program":
        """For a search that goes on there."""
        return replace(
            self,
            precision_check=self.precision_check and PrecisionCheck(self.precision_check.evaluation, card),
        )

    @property
    def calls_users_python(self) -> bool:
        """While the step is traced. That must then be over before the user can change anything."""
        members = (getattr(self.source, name) for name in (*_UNTRACED, *private_hooks(self.source)))
        return any(callable(one) and is_users(one) for one in members)

    @property
    def scoring_identity(self) -> str | None:
        return scoring_identity(self.precision_check.evaluation) if self.precision_check else None


def _program(
    source: BaseProblem, algorithm: Algorithm, least: Precision, card: Batching | None, problem: BaseProblem
) -> Program:
    roles, functions = _users_functions(problem, algorithm), dict[str, Snapshot]()
    moves_freely = _moves_freely(problem, algorithm)
    precision_check, precision = None, Precision.AS_GIVEN if problem.wide else Precision.NARROW
    parts = [_declared(problem), Reach(owner=problem, members=[*_UNTRACED, *private_hooks(problem)]).digest]
    if problem._has_users_scores:
        precision_check = PrecisionCheck(Evaluation(problem), card)
        least = max(least, precision, Precision(jax.config.values["jax_enable_x64"]))
        precision = _sufficient(precision_check, least, moves_freely)
        # The user's other functions, and those of a built-in problem, must see the data as it is.
        is_alone = not (roles or problem.identified_by or any(map(problem._overrides, _UNTRACED)))
        problem, functions = _scoring(precision_check.evaluation, precision, may_narrow_data=is_alone)
        parts += [precision_check.evaluation.identity, functions["evaluate"].digest]
    declared = {"objectives": dict(problem.objectives), "constraints": tuple(problem.constraints)}
    code = Code(code_hash(*parts), dict(functions))
    scoring = problem._changed(**declared, wide=bool(precision), _code=code)
    for role, (call, *args) in roles.items():
        functions[role] = _snapshot(call, scoring, problem, args)
        parts += [role, functions[role].identity]
    pinned = scoring._changed(_code=Code(code_hash(*parts), functions))
    return Program(source, pinned, precision, precision_check, moves_freely)


def _scoring(
    evaluation: Evaluation, precision: Precision, may_narrow_data: bool
) -> tuple[BaseProblem, dict[str, Snapshot]]:
    """The data, and `evaluate` in two forms: the one to run, and a "plain" one to find structure in."""
    problem, thrifty = evaluation.thriftily(precision, may_narrow_data)
    return problem, {"evaluate": thrifty, "plain": evaluation.at(precision)}


def _sufficient(precision_check: PrecisionCheck, least: Precision, moves_freely: bool) -> Precision:
    if least is Precision.NARROW and not precision_check.evaluation.cannot_overflow():
        least = Precision.AS_GIVEN
    is_misled = (
        moves_freely and precision_check.can_mislead(least) and precision_check.misleads_on_samples(least)
    )
    return Precision.FINEST if is_misled else least


def _snapshot(call: Any, scoring: BaseProblem, plain: BaseProblem, args: list[Any]) -> Snapshot:
    try:
        snapshot = Snapshot(call, scoring, *args, wide=scoring.wide or jax.config.values["jax_enable_x64"])
    except ProblemError:
        # It may insist on 32-bit types, and only `evaluate` decides what is true.
        snapshot = in_either_width(call, plain, *args)
    needs_words = scoring.wide and snapshot.calls_back
    return widened(snapshot, (scoring, *args), integers=False, floats=False) if needs_words else snapshot


def _users_functions(problem: BaseProblem, algorithm: Algorithm) -> dict[str, tuple[Any, ...]]:
    """By its role in the toolkit: a function that takes the problem first, and its other arguments."""
    x, roles = np.zeros(problem.space.max_length, np.int32), dict[str, tuple[Any, ...]]()
    key = jax.eval_shape(partial(jax.random.wrap_key_data, impl="threefry2x32"), np.zeros(2, np.uint32))

    def operate(function: Callable[..., Any], own: BaseProblem, key: Any, *parents: Any) -> Any:
        return sequence_from(own, function, key, own, *parents)

    def search_locally(settings: Algorithm, own: BaseProblem, *args: Any) -> Any:
        return Toolkit(own, settings).local_search()(*args)

    for kind, parents in (("crossover", (x, x)), ("mutation", (x,))):
        for at, operator in enumerate(getattr(algorithm, f"{kind}s")):
            function = operator if callable(operator) else getattr(problem, f"{kind}s").get(operator)
            if function and (is_users(function) or function not in _inherited(problem, kind, operator)):
                roles[f"{kind} {at}"] = partial(operate, function), key, *parents
    if _has_own_start(problem, algorithm):
        roles["construction"] = lambda own, key: Toolkit(own, algorithm).construction(1)(key), key
    search = {**problem.local_searches, "improve": problem.improve}.get(algorithm.local_search)
    if has_local_search(algorithm) and search and is_users(search):
        # A snapshot holds its number of steps, and the sweep form may have fewer.
        looping = completed(algorithm, improve_steps=Resizable(Annealing.improve_steps))
        roles["local search"] = partial(search_locally, looping), key, x, np.float32(0)
        if in_sweeps(looping) and (steps := steps_in_sweeps(problem, looping)) != looping.improve_steps:
            sweeping = looping._changed(improve_steps=steps)
            roles["local search in sweeps"] = partial(search_locally, sweeping), key, x, np.float32(0)
    elif has_local_search(algorithm) and (schedule := algorithm.temperature):
        roles["temperature"] = lambda own, step: schedule(step), np.int32(0)
    return roles


def _inherited(problem: BaseProblem, kind: str, operator: Any) -> list[Any]:
    """What the built-in problems among its bases have under that name."""
    if not isinstance(operator, str):
        return []
    return [getattr(base, f"{kind}s").get(operator) for base in built_in_bases(problem)]


def _has_own_start(problem: BaseProblem, algorithm: Algorithm) -> bool:
    used = {"construct": (problem.construct, problem.sample), "sample": (problem.sample,)}
    return any(map(is_users, used.get(algorithm.construction, ())))


def _moves_freely(problem: BaseProblem, algorithm: Algorithm) -> bool:
    """A user's own operators may keep to the sequences for which `evaluate` ends at all."""
    general = [
        name not in getattr(problem, kind)
        for kind in ("crossovers", "mutations")
        for name in getattr(algorithm, kind)
        if isinstance(name, str)
    ]
    anneals = has_local_search(algorithm) and not Toolkit(problem, algorithm).has_own_local_search
    return problem.takes_general_operators and bool(any(general) or anneals)


def _declared(problem: BaseProblem) -> str:
    return repr(
        (problem.space, problem.objectives, list(problem.constraints), problem.searched, problem._is_ranked)
    )
