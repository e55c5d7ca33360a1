"""Turns the archive into a result whose solutions have been through the problem's checker."""

import platform
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import moocore
import numpy as np
from jaxtyping import Int

from jaxperm._compiling._program import Program
from jaxperm._model._problem import BaseProblem
from jaxperm._model._result import Result, Solution, plain_number
from jaxperm._model._space import defect
from jaxperm._model._stop import Stop
from jaxperm._model._user_code import measure
from jaxperm._model._validation import padded_sequences
from jaxperm._running._history import History
from jaxperm._support._errors import ProblemError, warn_caller
from jaxperm._support._version import __version__
from jaxperm.algorithms._description import description_of, settings_that_ran
from jaxperm.algorithms._parameters import Operator, operator_name
from jaxperm.kernels import PAD
from jaxperm.operators._adaptation import Tally
from jaxperm.pareto._archive import Archive

_SIGNS = {"min": 1, "max": -1}


def solutions_in(
    program: Program, archive: Archive | None, limit: int | None = None, late: Sequence[Any] = ()
) -> tuple[Solution, ...]:
    """`late` sequences never joined a generation. Beside an archive, they count only if feasible."""
    problem, precision_check, members = (
        program.source,
        program.precision_check,
        jax.device_get(archive and archive.members),
    )
    rows = range(min(int(archive.size), limit or len(members.genes)) if archive else 0)
    measured_once = jax.jit(measure)

    def measured(genes: Int[np.ndarray, "L"]) -> dict[str, Any]:
        if precision_check:
            return precision_check.reported(program.precision, genes)
        return jax.device_get(measured_once(program.problem, genes))

    def solution(row: int) -> Solution:
        def scores() -> dict[str, Any]:
            if precision_check or len(problem.searched) < len(problem.objectives):
                return measured(members.genes[row])
            signed = zip(problem.searched.items(), members.scores.objectives[row], strict=True)
            objectives = {name: _SIGNS[direction] * value for (name, direction), value in signed}
            return objectives | dict(zip(problem.constraints, members.scores.violations[row], strict=True))

        return _solution(problem, members.genes[row], scores)

    padded, _ = padded_sequences(program.problem.space, late, 0)
    others = (_solution(problem, genes, partial(measured, genes)) for genes in padded)
    solutions = non_dominated(
        problem, [*map(solution, rows), *(one for one in others if one.feasible or not rows)]
    )
    if program.reads:
        program.reads.require_sound([np.array(one.sequence, int) for one in solutions])
    return solutions


def _solution(
    problem: BaseProblem, genes: Int[np.ndarray, "L"], scores: Callable[[], dict[str, Any]]
) -> Solution:
    sequence = genes[: np.count_nonzero(genes != PAD)].astype(np.int64)
    if fault := defect(problem.space, sequence):
        raise ProblemError(
            f"`construct`, `improve` or an operator of {type(problem).__name__} "
            f"made a sequence outside its space: {fault}"
        )
    plan = problem.decode(sequence)
    verdict = problem.check(plan)
    if verdict is None:
        values = scores()
        faults = [
            f"{name} is exceeded by {values[name]:g}" for name in problem.constraints if not values[name] <= 0
        ]
    else:
        values, faults = dict(verdict.objectives), list(verdict.faults)
    if missing := [name for name in problem.objectives if name not in values]:
        raise ProblemError(f"{type(problem).__name__}.check gives no value for the objectives {missing}")
    objectives = {name: plain_number(values[name]) for name in problem.objectives}
    faults += [f"{name} is NaN or infinite" for name in problem.searched if objectives[name] is None]
    return Solution(not faults, objectives, plan, tuple(faults), tuple(sequence.tolist()))


def non_dominated(problem: BaseProblem, solutions: list[Solution]) -> tuple[Solution, ...]:
    """The checker's values decide: they can tie or dominate where the kernel's did not."""

    def point(solution: Solution) -> tuple[float, ...]:
        return tuple(
            _SIGNS[direction] * solution.objectives[name] for name, direction in problem.searched.items()
        )

    usable = [one for one in solutions if all(one.objectives[name] is not None for name in problem.searched)]
    distinct = {point(one): one for one in reversed([one for one in usable if one.feasible] or usable)}
    if not distinct:
        return (solutions[0],)
    points = sorted(distinct)
    # By their ranks, as float64 does not hold every whole number.
    ranks = [np.unique(np.array(column), return_inverse=True)[1] for column in zip(*points, strict=True)]
    keep = moocore.is_nondominated(np.array(ranks, float).T) if problem._seeks_a_front else [True]
    return tuple(distinct[point] for point, kept in zip(points, keep, strict=False) if kept)


def _achievements(operators: Sequence[Operator], tally: Tally | None) -> dict[str, dict[str, int]]:
    """Summed over any islands."""
    columns = np.zeros((3, len(operators))) if tally is None else tally
    sums = [np.atleast_2d(np.asarray(column, float)).sum(axis=0).astype(int).tolist() for column in columns]
    return {
        operator_name(operator): {"children": children, "improvements": wins, "work": work}
        for operator, children, wins, work in zip(operators, *sums, strict=True)
    }


def result_of(
    history: History,
    archive: Archive | None,
    tallies: tuple[Tally, Tally] | None,
    *,
    stop: Stop | None,
    reason: str,
    seed: int,
    notes: Sequence[str] = (),
    late: Sequence[Any] = (),
) -> Result:
    problem, algorithm, batching, _ = history.search
    notes, code = list(notes), history.program.scoring_identity
    if history.unusable:
        notes.append(
            f"{history.unusable:,} of {history.evaluations:,} evaluations gave a NaN or an infinite score; "
            "those sequences were ranked last"
        )
        if not (history.examination and history.examination.forbids):
            warn_caller(notes[-1])
    limits = {name: value for name, value in (vars(stop) if stop else {}).items() if value is not None}
    return Result(
        problem=type(problem).__name__.lower(),
        solutions=solutions_in(history.program, archive, late=late),
        objectives=problem.searched,
        stop_reason=reason,
        generations=history.generation,
        evaluations=history.evaluations,
        seconds=history.latest.seconds if archive else 0,
        seed=seed,
        notes=tuple(notes),
        operators={
            "crossovers": _achievements(algorithm.crossovers, tallies and tallies[0]),
            "mutations": _achievements(algorithm.mutations, tallies and tallies[1]),
        },
        search=description_of(history.search),
        configuration=settings_that_ran(history.search)
        | {"stop": limits}
        | ({"ranked": True} if problem._is_ranked else {}),
        instance={"data_sha256": history.data_hash} | ({"code_sha256": code} if code else {}),
        versions={
            "jaxperm": __version__,
            "jax": jax.__version__,
            "numpy": np.__version__,
            "python": platform.python_version(),
        },
        device={
            "kind": batching.devices[0].device_kind,
            "count": len(batching.devices),
            "batching": batching.path,
            "bits": 8 * archive.members.scores.objectives.dtype.itemsize
            if archive
            else (64 if problem.wide else 32),
        },
        history=history.entries,
    )
