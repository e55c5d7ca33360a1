"""How a search went, from its history."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes

from jaxperm._model._result import Result
from jaxperm._support._errors import InputError, require_choice, require_kind
from jaxperm.plot._canvas import Results, axes_or_new, colour, labelled, legend, literal

_CLOCKS = ("seconds", "generation", "evaluations")
_MOST_POINTS = 400
_LEAST_STRETCH, _TICKS = 12, 8


def convergence(
    results: Results, objective: str | None = None, *, x: str = "seconds", ax: Axes | None = None
) -> Axes:
    """The best feasible value so far, on an axis that is stretched around the values at the end.

    Args:
        results: Several results under one label give their median, and a band for their range.
        objective: By default the first.
        x: "seconds", "generation" or "evaluations".
        ax: The axes to draw on. By default new ones.
    """
    groups, ax, lines = labelled(results), axes_or_new(ax), {}
    objective = next(iter(next(iter(groups.values()))[0].objectives)) if objective is None else objective
    tables = []
    for number, (label, runs) in enumerate(groups.items()):
        for run in runs:
            require_choice("objective", objective, run.objectives)
        moments = np.unique(np.concatenate([_moments(run, x) for run in runs]))
        moments = moments[np.unique(np.linspace(0, len(moments) - 1, _MOST_POINTS).astype(int))]
        table = np.array([_best_at(run, objective, x, moments) for run in runs])
        tables.append(table)
        median, edges = np.median(table, axis=0), (table.min(axis=0), table.max(axis=0))
        (lines[label],) = ax.step(moments, median, where="post", color=colour(number))
        ax.plot(moments[-1], median[-1], ".", color=colour(number))
        if len(runs) > 1:
            ax.fill_between(moments, *edges, step="post", color=colour(number), alpha=0.15, linewidth=0)
    if not any(run.feasible for runs in groups.values() for run in runs):
        ax.text(0.5, 0.5, "nothing feasible", ha="center", transform=ax.transAxes)
    ax.set(xlabel=x, ylabel=literal(objective), title="Best so far")
    _stretch_the_end(ax, tables)
    legend(ax, lines if any(lines) else {})
    return ax


def _stretch_the_end(ax: Axes, tables: list[Float[np.ndarray, "runs moments"]]) -> None:
    """The axis is linear among the last values, and logarithmic on the way there."""
    ends, values = (np.concatenate([table[:, at].ravel() for table in tables]) for at in (-1, slice(None)))
    ends, values = ends[np.isfinite(ends)], values[np.isfinite(values)]
    if not len(ends):
        return
    middle, width = ends.mean(), np.ptp(ends) / 4 or np.ptp(values) / 100
    if np.ptp(values) <= _LEAST_STRETCH * width:
        return

    def forward(value: Any) -> Any:
        return np.arcsinh((value - middle) / width)

    def inverse(place: Any) -> Any:
        return middle + width * np.sinh(np.clip(place, -100, 100))

    ax.set_yscale("function", functions=(forward, inverse))
    low, high = forward(values.min()), forward(values.max())
    ticks = inverse(np.linspace(low, high, _TICKS))
    # Each is as round as the distance to its neighbours allows.
    digits = np.ceil(-np.log10(np.gradient(ticks) / 4)).astype(int)
    ticks = np.array([round(tick, own) for tick, own in zip(ticks, digits, strict=True)])
    ax.set_yticks(ticks, [f"{tick:,.{max(own, 0)}f}" for tick, own in zip(ticks, digits, strict=True)])
    margin = 0.05 * (high - low)
    ax.set_ylim(inverse(low - margin), inverse(high + margin))


def _moments(result: Result, x: str) -> Float[np.ndarray, "entries"]:
    require_kind("result", result, Result, "one jaxperm.Result")
    require_choice("axis", x, _CLOCKS)
    if not result.history:
        raise InputError("the result has no history")
    return np.array([getattr(entry, x) for entry in result.history], float)


def _best_at(
    result: Result, objective: str, x: str, moments: Float[np.ndarray, "k"]
) -> Float[np.ndarray, "k"]:
    """Infinitely bad before anything is feasible, which leaves a gap in the line."""
    worst = np.inf if result.objectives[objective] == "min" else -np.inf
    values = [entry.best.get(objective) if entry.violation == 0 else None for entry in result.history]
    steps = np.array([worst, *(worst if value is None else value for value in values)], float)
    return steps[np.searchsorted(_moments(result, x), moments, side="right")]


def _series(rows: Sequence[dict[str, Any]]) -> dict[str, Float[np.ndarray, "entries"]]:
    return {name: np.array([row.get(name) for row in rows], float) for name in rows[0]}


def operator_shares(
    result: Result, kind: str = "crossovers", *, x: str = "generation", ax: Axes | None = None
) -> Axes:
    """The probability of each operator, stacked.

    Args:
        result: That of a genetic algorithm.
        kind: "crossovers" or "mutations".
        x: "seconds", "generation" or "evaluations".
        ax: The axes to draw on. By default new ones.
    """
    require_choice("kind of operator", kind, ("crossovers", "mutations"))
    moments, shares = _moments(result, x), _series([getattr(entry, kind) for entry in result.history])
    if not shares:
        raise InputError(f"this search had no {kind}")
    ax = axes_or_new(ax)
    bands = ax.stackplot(moments, *shares.values(), colors=list(map(colour, range(len(shares)))))
    ax.set(xlabel=x, ylabel="probability", ylim=(0, 1), xmargin=0, title=f"Shares of the {kind}")
    legend(ax, dict(zip(shares, bands, strict=True)))
    return ax


def penalties(result: Result, *, x: str = "generation", ax: Axes | None = None) -> Axes:
    """The violation of the best solution so far, and under ASCHEA the weight of each constraint.

    Args:
        result: That of any search.
        x: "seconds", "generation" or "evaluations".
        ax: The axes to draw on. By default new ones.
    """
    moments, ax = _moments(result, x), axes_or_new(ax)
    weights = _series([entry.penalties for entry in result.history])
    violations = np.array([entry.violation for entry in result.history], float)
    lines = {
        f"weight of {name}": ax.plot(moments, values, color=colour(number), linewidth=1)[0]
        for number, (name, values) in enumerate(weights.items())
    }
    (lines["least violation"],) = ax.step(moments, violations, "k", where="post")
    if weights:
        ax.set_yscale("log", nonpositive="mask")
    if (violations == 0).any():
        lines["first feasible"] = ax.axvline(moments[np.argmax(violations == 0)], color="grey", linestyle=":")
    ax.set(xlabel=x, title="Penalties")
    legend(ax, lines)
    return ax
