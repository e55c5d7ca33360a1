"""Scores one sequence outside a search."""

from typing import Any

import jax

from jaxperm._compiling._program import Program
from jaxperm._model._problem import BaseProblem
from jaxperm._model._user_code import measure
from jaxperm._model._validation import given_sequence, padded_sequences, precision_for, validate
from jaxperm._precision._evaluation import Precision
from jaxperm._precision._samples import Nodes
from jaxperm._support._backend import require_own_process
from jaxperm.algorithms._parameters import NSGA2
from jaxperm.kernels import on_host


def score(problem: BaseProblem, sequence: Any) -> dict[str, Any]:
    """Each objective and constraint by name, as `evaluate` gives them for the solutions of a search.

    The sequence is padded and traced as in a search, and scored at the precision of the data. It may be a
    list of nodes or of their labels, a `Solution`, or a plan as `Space.decode` writes it.
    """
    require_own_process()
    validate(problem)
    nodes = given_sequence("this", problem.space, sequence)
    values = _measured(problem, nodes)
    return {name: values[name].item() for name in (*problem.objectives, *problem.constraints)}


@on_host()
def _measured(problem: BaseProblem, nodes: Nodes) -> dict[str, Any]:
    program = Program.of(problem, NSGA2(crossovers=(), mutations=(), construction="random"))
    if program.referee:
        return program.referee.values(max(program.precision, Precision.AS_GIVEN), nodes)
    with precision_for(problem):
        return dict(jax.jit(measure)(program.problem, padded_sequences(problem.space, [nodes], 1)[0][0]))
