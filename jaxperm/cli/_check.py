"""`jaxperm check`."""

import math
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxperm._files.text import ending_of
from jaxperm._model._verdict import Verdict
from jaxperm._running._plugins import plan_format, read_problem
from jaxperm._support._errors import InputError, located, whole_number
from jaxperm._support._text import Printed, named_numbers, number, printable
from jaxperm.cli import _outputs
from jaxperm.cli._plan_files import as_plan, plans_in

_SHOWN_FAULTS = 20


def run(options: Namespace) -> int:
    """Returns 0 only if every plan is feasible, and scores what the file says it does."""
    _outputs.require_fresh(options, options.solution)
    for out in (out for out in options.outs if not _outputs.holds_one_plan(options, out)):
        raise InputError(f"{out}: give --out the ending of a plan, such as .csv")
    problem = read_problem(options.plugin, options.file, options.own, only_checks=True)
    _outputs.require_fit(options, problem)
    solutions = plans_in(options, options.solution, problem)
    chosen, all_sound = whole_number("--solution", options.chosen, 1, len(solutions)), True
    for at, solution in enumerate(solutions, 1):
        with located(None if isinstance(solution["plan"], Path) else f"{options.solution}, solution {at}"):
            verdict = _verdict(problem, solution)
        faults = [*verdict.faults, *_false_claims(solution.get("objectives", {}), verdict)]
        state = "infeasible" if not verdict.feasible else "misreported" if faults else "feasible"
        print(f"solution {at}: {state}; {named_numbers(verdict.objectives)}")
        for fault in faults[:_SHOWN_FAULTS]:
            print(f"  {printable(fault)}")
        if len(faults) > _SHOWN_FAULTS:
            print(f"  and {len(faults) - _SHOWN_FAULTS:,} more")
        all_sound &= not faults
        for out in options.outs if at == chosen else ():
            # The workbook of a user's own problem is there to show what is wrong.
            if not verdict.feasible and (plan_format(options.plugin, out) or ending_of(out) != ".xlsx"):
                raise InputError(f"{out}: solution {at} is not feasible, so it is not written")
            _outputs.write_plan(options, out, as_plan(solution, dict(verdict.objectives)), problem)
            print(f"  written to {printable(out)}")
    return 0 if all_sound else 1


def _verdict(problem: Any, stored: dict[str, Any]) -> Verdict:
    """That of the problem's checker, or else of its `evaluate`."""
    if not isinstance(stored["plan"], Path) and (verdict := problem.check(stored["plan"])):
        return verdict
    # It needs JAX, which checking a built-in problem does without.
    from jaxperm._plans._explanation import explain

    explanation = explain(problem, as_plan(stored, {}))
    return Verdict({name: explanation.scores[name] for name in problem.objectives}, explanation.faults)


def _false_claims(claims: dict[str, Any], verdict: Verdict) -> Iterator[str]:
    for name, claimed in claims.items():
        if name not in verdict.objectives:
            yield f"the file gives {name}, which this instance does not have. Is an option missing?"
            continue
        actual = verdict.objectives[name]
        if isinstance(claimed, Printed):
            is_near = abs(claimed - actual) <= claimed.margin + 1e-12 * abs(actual) * (claimed.margin < 0.5)
        else:
            is_near = isinstance(claimed, float) and math.isclose(claimed, actual, rel_tol=1e-9)
        if claimed != actual and not is_near:
            yield f"the file gives {name} as {claimed!r}, but it is {number(actual)}"
