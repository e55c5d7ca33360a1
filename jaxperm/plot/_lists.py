"""The lists of a user's own problem: as a Gantt chart, or as routes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from jaxperm._model._result import Result, Solution
from jaxperm._plans._breakdown import owners_in
from jaxperm._plans._explanation import OfLists, explained
from jaxperm._plans._listing import Names
from jaxperm._support._errors import InputError, require_choice
from jaxperm.algorithms._problem import Problem
from jaxperm.plot._canvas import axes_or_new, colour, legend, literal, name_rows

# In points. A character is about two thirds as wide as it is high.
_FONT, _SMALLEST_FONT, _CHARACTER = 7, 4.5, 0.66
_BAR, _MOST_IN_A_LEGEND, _MOST_WITH_FULL_LEGS, _MOST_NAMED = 0.72, 20, 6, 40
_MARKED: dict[str, Any] = {"edgecolor": "black", "linewidth": 2.5}
_FAULT = "breaks a constraint"


class Stops:
    """The columns of a plan's table of stops."""

    def __init__(self, problem: Problem, plan: Any) -> None:
        explanation = explained(problem, plan, may_look=False)
        if not isinstance(explanation, OfLists):
            raise InputError(f"{type(problem).__name__} has a picture of its own. Use jaxperm.plot.solution")
        header, *rows = explanation._stops
        self.explanation, self.owners = explanation, owners_in(explanation.rows)
        self.columns = {name: [row[at] for row in rows] for at, name in enumerate(header)}
        self.lists = Names.of_lists(problem.space).labels
        self.are_faulty = np.zeros(len(rows), bool)
        for name in self.columns.keys() & set(problem.constraints):
            self.are_faulty |= self[name] > 0

    def __getitem__(self, name: str) -> np.ndarray:
        return np.array(self.columns[name], float)

    @property
    def times(self) -> tuple[str, str] | None:
        return self._first_among(("start", "end"), ("arrival", "departure"), ("time", "time"))

    @property
    def axes(self) -> tuple[str, str] | None:
        return self._first_among(("lon", "lat"), ("x", "y"))

    def _first_among(self, *pairs: tuple[str, str]) -> tuple[str, str] | None:
        return next((pair for pair in pairs if set(pair) <= set(self.columns)), None)


def gantt(problem: Problem, solution: Solution | Result, *, by: Any = None, ax: Axes | None = None) -> Axes:
    """A row for each list that has stops, and a bar for each stop from its `start` to its `end`.

    Args:
        problem: One of your own. Without times, its stops are drawn by their positions.
        solution: One point of a front, a result for its best, or any other plan.
        by: What gives each bar its colour: a column of the plan's frame, or a value for each of its rows.
        ax: The axes to draw on. By default new ones.
    """
    return draw_gantt(Stops(problem, solution), by, axes_or_new(ax))


def draw_gantt(stops: Stops, by: Any, ax: Axes) -> Axes:
    if isinstance(by, str):
        require_choice("column", by, stops.columns)
        by = [f"{by} {value}" for value in stops.columns[by]]
    if by is not None and np.shape(by) != stops.owners.shape:
        raise InputError(
            f"`by` must name a column, or have a value for each of the {len(stops.owners):,} stops"
        )
    starts, ends = (
        map(stops.__getitem__, stops.times) if stops.times else (stops["position"], stops["position"] + 1)
    )
    kind = "resource" if "resource" in stops.columns else "list"
    used, rows = np.unique(stops.columns[kind] if kind == "resource" else stops.owners, return_inverse=True)
    names = used.tolist() if kind == "resource" else [stops.lists[number] for number in used]
    groups, shades = (
        (np.array([]), rows) if by is None else np.unique(list(map(str, by)), return_inverse=True)
    )
    for row in range(len(used)):
        ax.plot(
            [starts[rows == row].min(), ends[rows == row].max()],
            [row, row],
            color="0.75",
            linewidth=0.8,
            zorder=0,
        )
    corners = np.stack(
        [
            np.column_stack([starts, starts, ends, ends]),
            rows[:, None] + np.array([[-1, 1, 1, -1]]) * _BAR / 2,
        ],
        axis=2,
    )
    shades = np.array(list(map(colour, shades))).reshape(-1, 4)
    ax.add_collection(
        PolyCollection(list(corners), facecolors=list(map(_pale, shades)), edgecolors=shades, linewidths=0.5)
    )
    ax.add_collection(PolyCollection(list(corners[stops.are_faulty]), facecolors="none", **_MARKED))
    ax.autoscale_view()
    name_rows(ax, names, kind)
    ax.set_xlabel("time" if stops.times else "position")
    _label_bars(ax, stops.columns["node"], starts, ends, rows)
    marks = {name: Patch(facecolor=_pale(colour(at)), edgecolor=colour(at)) for at, name in enumerate(groups)}
    marks = marks if len(marks) <= _MOST_IN_A_LEGEND else {}
    legend(
        ax,
        marks | ({_FAULT: Patch(fill=False, **_MARKED)} if stops.are_faulty.any() else {}),
    )
    return ax


def _pale(strong: Any) -> Any:
    """So that text can be read on it."""
    return tuple(0.5 + part / 2 for part in strong[:3])


def _label_bars(ax: Axes, labels: list[Any], starts: np.ndarray, ends: np.ndarray, rows: np.ndarray) -> None:
    """Along the bar if that is long enough, or else across it."""
    width, height = np.array(ax.get_window_extent().size) * 72 / ax.figure.dpi
    lengths, thickness = (
        (ends - starts) * width / np.ptp(ax.get_xlim()),
        _BAR * height / (rows.max(initial=0) + 1),
    )
    for label, middle, row, length in zip(
        map(literal, labels), (starts + ends) / 2, rows, lengths, strict=True
    ):
        needed = _CHARACTER * max(len(label), 1)
        along, across = min(length / needed, thickness, _FONT), min(thickness / needed, length, _FONT)
        if (size := max(along, across)) >= _SMALLEST_FONT:
            ax.text(
                middle,
                row,
                label,
                ha="center",
                va="center",
                fontsize=size,
                rotation=0 if along >= across else 90,
            )


def routes(problem: Problem, solution: Solution | Result, *, ax: Axes | None = None) -> Axes:
    """A line through the stops of each list.

    Args:
        problem: One of your own that has `coordinates`, or computes `x` and `y`, or `lon` and `lat`.
        solution: One point of a front, a result for its best, or any other plan.
        ax: The axes to draw on. By default new ones.
    """
    return draw_routes(Stops(problem, solution), axes_or_new(ax))


def draw_routes(stops: Stops, ax: Axes) -> Axes:
    if stops.axes is None:
        raise InputError("routes need the problem to have `coordinates`: an x and a y for each node")
    points, used = np.column_stack([stops[name] for name in stops.axes]), np.unique(stops.owners)
    size, marks = min(4.0, 60 / np.sqrt(len(points) + 1)), dict[Any, Any]()
    others, depots, homes = _other_places(stops)
    for shade, number in enumerate(used):
        own = points[stops.owners == number]
        style: dict[str, Any] = {"color": colour(shade), "linewidth": size / 3}
        (marks[stops.lists[number]],) = ax.plot(*own.T, "o-", markersize=size, **style)
        if homes is not None:
            # With many routes, the legs to and from a depot would hide the rest.
            legs = np.array([own[0], homes[number], own[-1]])
            ax.plot(*legs.T, alpha=1 if len(used) <= _MOST_WITH_FULL_LEGS else 0.3, **style)
    marks = marks if 1 < len(marks) <= _MOST_IN_A_LEGEND else {}
    for name, places, style in (
        ("depot", depots, {"marker": "s", "color": "black", "markersize": 8}),
        (
            "left out",
            others,
            {"marker": "x", "color": "0.3", "markersize": min(6, 60 / np.sqrt(len(others) + 1))},
        ),
        (
            _FAULT,
            points[stops.are_faulty],
            {"marker": "o", "color": "black", "markersize": 11, "fillstyle": "none"},
        ),
    ):
        if len(places):
            (marks[name],) = ax.plot(*places.T, linestyle="none", zorder=5, **style)
    for at in np.flatnonzero(stops.are_faulty | (len(points) <= _MOST_NAMED))[:_MOST_NAMED]:
        ax.annotate(
            literal(stops.columns["node"][at]),
            points[at],
            (5, 5),
            textcoords="offset points",
            fontsize="small",
        )
    # A degree of longitude is shorter than one of latitude.
    is_globe = stops.axes[0] == "lon" and len(points) > 0
    ax.set_aspect(1 / max(np.cos(np.radians(points[:, 1].mean())), 0.01) if is_globe else 1, "datalim")
    legend(ax, marks)
    return ax


def _other_places(stops: Stops) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The nodes that are left out, the depots, and where each list starts if that is known."""
    explanation, none = stops.explanation, np.zeros((0, 2))
    if (points := explanation.coordinates) is None or stops.axes != ("x", "y"):
        return none, none, None
    space = explanation.problem.space
    nodes, depots = np.split(points, [len(Names.of_nodes(space).labels)])
    others = np.delete(nodes, [gene % space.nodes for row in explanation.rows for gene in row], axis=0)
    places = explanation.breakdown.origins.get("place")
    if places is not None and places.dtype.kind == "i" and len(depots):
        return others, depots, points.take(places, axis=0, mode="wrap")
    return others, depots, np.repeat(depots, len(stops.lists), axis=0) if len(depots) == 1 else None
