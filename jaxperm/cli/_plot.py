"""`jaxperm plot`."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from jaxperm import plot
from jaxperm._compiling._identity import data_hash
from jaxperm._files.inputs import remember_input
from jaxperm._files.writing import require_writable
from jaxperm._model._result import Result
from jaxperm._running._plugins import OwnCode, Plugin, load_plugin, plugin_names, read_problem
from jaxperm._support._errors import InputError, described, located, require_choice, warn_caller, whole_number
from jaxperm._support._text import comma_list, printable
from jaxperm.algorithms._problem import Problem
from jaxperm.cli._arguments import PLOT_KINDS
from jaxperm.plot._canvas import ENDINGS, literal, panels, save
from jaxperm.plot._outcome import usual_stops


def run(options: Namespace) -> int:
    path = options.results[0]
    are_distinct = len({one.stem for one in options.results}) == len(options.results)
    results = {one.stem if are_distinct else str(one): Result.load(one) for one in options.results}
    out = options.out or path.with_suffix(".png")
    require_choice("ending for a picture", out.suffix.lower(), ENDINGS)
    for one in options.results:
        remember_input(one)
    require_writable(out)
    with located(str(path)):
        drawings = _drawings(results, options)
        figure, axes = panels(len(drawings))
        for draw, ax in zip(drawings, axes, strict=True):
            draw(ax=ax)
    first = next(iter(results.values()))
    figure.suptitle(literal(first.instance.get("file", first.problem)))
    save(figure, out)
    print(f"written to {printable(out)}")
    return 0


def _drawings(results: dict[str, Result], options: Namespace) -> list[Callable[..., Axes]]:
    first = next(iter(results.values()))
    kinds = _usual_kinds(first, len(results)) if options.kind is None else comma_list(options.kind) or [""]
    names = comma_list(options.objectives or "")
    drawings: list[Callable[..., Axes]] = []
    shared: Any = results if len(results) > 1 else first
    for kind in kinds:
        require_choice("kind of plot", kind, PLOT_KINDS)
        if kind in ("solution", "gantt", "routes"):
            chosen = first.solutions[
                whole_number("--solution", options.solution, 1, len(first.solutions)) - 1
            ]
            try:
                drawings += _pictures(kind, _instance(first, options), chosen, options.kind is None)
            except InputError as error:
                if options.kind or options.instance or options.problem:
                    raise
                warn_caller(f"the plan is not drawn: {error}")
        elif kind == "front":
            drawings.append(partial(plot.front, shared, names if len(names) > 1 else None))
        elif kind == "convergence":
            drawings.append(partial(plot.convergence, shared, names[0] if names else None))
        elif kind == "operators":
            drawings += [
                partial(plot.operator_shares, first, one) for one in _adapted(first) or ["mutations"]
            ]
        else:
            drawings.append(partial(plot.penalties, first))
    return drawings


def _adapted(result: Result) -> list[str]:
    return [
        kind
        for kind in ("crossovers", "mutations")
        if any(len(getattr(one, kind)) > 1 for one in result.history)
    ]


def _usual_kinds(result: Result, count: int) -> list[str]:
    has = {
        "solution": count == 1,
        "gantt": False,
        "routes": False,
        "front": len(result.objectives) > 1,
        "convergence": True,
        "operators": count == 1 and _adapted(result),
        "penalties": count == 1 and any(entry.penalties or entry.violation for entry in result.history),
    }
    return [kind for kind in PLOT_KINDS if has[kind]]


def _pictures(kind: str, problem: Problem, chosen: Any, is_usual: bool) -> list[Callable[..., Axes]]:
    """Routes that have times get their Gantt chart too."""
    stops = usual_stops(problem, chosen) if is_usual else None
    kinds = [kind, "gantt"] if stops and stops.axes and stops.times else [kind]
    return [partial(_picture, getattr(plot, one), problem, chosen) for one in kinds]


def _picture(draw: Callable[..., Axes], problem: Problem, chosen: Any, ax: Axes) -> Axes:
    """The plan comes from a file, and the picture may be the user's own code."""
    try:
        return draw(problem, chosen, ax=ax)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"the plan cannot be drawn: {described(error)}") from error


def _instance(result: Result, options: Namespace) -> Problem:
    """Only the command line can name code to run. A result cannot."""
    if not options.problem and result.problem not in plugin_names():
        raise InputError(f"{result.problem!r} is no installed problem. Name it with --problem FILE.py:NAME")
    plugin = load_plugin(options.problem or result.problem)
    facts = result.instance
    folder = options.results[0].parent
    file = options.instance or _found(facts.get("path", facts.get("file")), folder)
    if file is None:
        raise InputError(f"the instance {facts.get('path', '')} is not here. Name it with --instance FILE")
    problem = read_problem(plugin, file, _options(plugin, facts.get("options"), file.parent, folder))
    if facts.get("data_sha256", data_hash(problem)) != data_hash(problem):
        raise InputError(f"{file} is not the instance that was solved, or has changed since")
    return problem


def _options(plugin: Plugin, stored: Any, *folders: Path) -> dict[str, Any]:
    given = dict(stored) if isinstance(stored, dict) else {}
    if isinstance(plugin, OwnCode):
        return given
    values = {option.name: given.get(option.name, option.default) for option in plugin.options}
    for option in plugin.options:
        if option.type is Path and (name := values[option.name]) is not None:
            values[option.name] = _found(name, *folders) or Path(str(name))
    return values


def _found(name: Any, *folders: Path) -> Path | None:
    """Where it was, or else in one of these folders."""
    if not isinstance(name, str):
        return None
    places = [Path(name), *(folder / part for folder in folders for part in (name, Path(name).name))]
    return next((place for place in places if place.is_file() or place.is_dir()), None)
