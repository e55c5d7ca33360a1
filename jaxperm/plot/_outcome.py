"""What a search found: its front, and one plan."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxperm._model._result import Result, Solution
from jaxperm._support._errors import InputError, require_choice
from jaxperm._support._text import named_numbers
from jaxperm.algorithms._problem import Problem
from jaxperm.plot._canvas import Results, axes_or_new, colour, labelled, legend, literal
from jaxperm.plot._lists import Stops, draw_gantt, draw_routes

_MARKERS = "os^Dv<>p"
# "cost (min)" would read as minutes.
_SENSES = {"min": ", lower is better", "max": ", higher is better"}


def front(results: Results, objectives: Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
    """The feasible solutions in two objectives.

    Args:
        results: One result, or several by label.
        objectives: By default the first two. For one result, a third is shown as colour.
        ax: The axes to draw on. By default new ones.
    """
    groups, marks = labelled(results), {}
    first = next(iter(groups.values()))[0]
    names = list(objectives or (first.objectives if len(first.objectives) > 1 else first.best.objectives))
    if len(names) < 2:
        raise InputError(f"a front needs two objectives, and there is only {names[0]!r}")
    names, ax = names[: 3 if len(groups) == 1 else 2], axes_or_new(ax)
    for number, (label, runs) in enumerate(groups.items()):
        for run in runs:
            for name in names:
                require_choice("objective", name, run.best.objectives)
        solutions = [one for run in runs for one in run.solutions if one.feasible]
        rows = np.array([[one.objectives[name] for name in names] for one in solutions], float)
        x, y, *third = rows.reshape(len(solutions), len(names)).T
        if third:
            ax.figure.colorbar(ax.scatter(x, y, c=third[0]), ax=ax, label=literal(names[2]))
        else:
            # Hollow and of several shapes, as fronts often share points.
            marker = _MARKERS[number % len(_MARKERS)]
            (marks[label],) = ax.plot(x, y, marker, color=colour(number), fillstyle="none")
    for axis, name in zip((ax.xaxis, ax.yaxis), names, strict=False):
        axis.set_major_locator(
            MaxNLocator("auto", integer=isinstance(first.best.objectives[name], int), min_n_ticks=1)
        )
    senses = [_SENSES.get(first.objectives.get(name, ""), "") for name in names]
    ax.set(xlabel=literal(names[0]) + senses[0], ylabel=literal(names[1]) + senses[1], title="Front")
    legend(ax, marks if any(marks) else {})
    return ax


def title_of(chosen: Solution) -> str:
    return literal(named_numbers(chosen.objectives)) + ("" if chosen.feasible else " (not feasible)")


def usual_stops(problem: Problem, chosen: Solution) -> Stops | None:
    """None for a problem that draws its plans itself."""
    return (
        Stops(problem, chosen) if problem._overrides("evaluate") and not problem._overrides("draw") else None
    )


def solution(problem: Problem, solution: Solution | Result, *, ax: Axes | None = None) -> Axes:
    """The problem's own picture of a plan. By default its routes, or else its Gantt chart.

    Args:
        problem: The one that was solved.
        solution: One point of a front, or a result for its best.
        ax: The axes to draw on. By default new ones.
    """
    chosen = solution.best if isinstance(solution, Result) else solution
    if not isinstance(problem, Problem) or not isinstance(chosen, Solution):
        raise InputError("give the problem, and then its result or one of that result's solutions")
    verdict = problem.check(chosen.plan)
    if verdict and chosen.feasible and not verdict.feasible:
        raise InputError(f"the plan does not fit this instance: {verdict.faults[0]}")
    ax = axes_or_new(ax)
    stops = usual_stops(problem, chosen)
    if stops and stops.axes:
        draw_routes(stops, ax)
    elif stops and (stops.times or problem.space.lists):
        draw_gantt(stops, None, ax)
    else:
        problem.draw(chosen.plan, ax)
    ax.set_title(title_of(chosen))
    return ax
