"""Scores one sequence outside a search."""

from collections.abc import Mapping
from typing import Any

import jax

from jaxperm._compiling._program import Program
from jaxperm._model._problem import BaseProblem
from jaxperm._model._user_code import measure
from jaxperm._model._validation import given_sequence, padded_sequences, precision_for, validate
from jaxperm._precision._samples import Nodes
from jaxperm._support._backend import require_own_process
from jaxperm._support._errors import InputError
from jaxperm.algorithms._parameters import NSGA2
from jaxperm.kernels import on_host


def score(problem: BaseProblem, sequence: Any) -> dict[str, Any]:
    """Each objective and constraint by name, as `evaluate` gives them for the solutions of a search.

    The sequence is padded and traced as in a search, and scored at the precision of the data. It may be a
    list of nodes or of their labels, a `Solution`, or a plan. For a plan, the objectives are those of the
    problem's checker, if it has one.
    """
    require_own_process()
    validate(problem)
    nodes = given_sequence("this", problem, sequence)
    measured = _measured(problem, nodes)
    values = {name: measured[name].item() for name in (*problem.objectives, *problem.constraints)}
    # A sequence may say less than the plan, such as where a vehicle charges.
    is_own_plan = isinstance(sequence, Mapping) and sequence.keys() == problem.decode(nodes).keys()
    if is_own_plan and (verdict := problem.check(sequence)):
        if verdict.faults and all(values[name] <= 0 for name in problem.constraints):
            raise InputError(f"this plan breaks a rule that no score measures: {verdict.faults[0]}")
        values |= {name: verdict.objectives[name] for name in problem.objectives}
    return values


def program_of(problem: BaseProblem) -> Program:
    """For scoring alone."""
    return Program.of(problem, NSGA2(crossovers=(), mutations=(), construction="random"))


@on_host()
def _measured(problem: BaseProblem, nodes: Nodes) -> dict[str, Any]:
    program = program_of(problem)
    if program.precision_check and program.reads:
        program.reads.require_sound([nodes])
        return program.precision_check.reported(program.precision, nodes)
    with precision_for(problem):
        return dict(jax.jit(measure)(program.problem, padded_sequences(problem.space, [nodes], 1)[0][0]))
