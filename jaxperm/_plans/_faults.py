"""Says by label where a plan breaks a rule or a constraint."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxperm._model._problem import BaseProblem
from jaxperm._model._space import Space, bounds_of, defect, node_count
from jaxperm._plans._breakdown import Breakdown, owners_in
from jaxperm._plans._listing import Names, Rows, nodes_in, sequence_of

_MOST_NAMED = 20
_ROUNDING = 1e-5


def broken_rules(space: Space, rows: Rows) -> list[str]:
    labels, nodes = Names.of_nodes(space).labels, nodes_in(space, rows)
    counts, lower = np.bincount(nodes, minlength=len(labels)), bounds_of(space)[0][: node_count(space)]
    missing = [f"node {labels[node]!r} is missing" for node in np.flatnonzero(counts < lower)]
    if not missing:
        return list(filter(None, [defect(space, sequence_of(space, rows))]))
    other = (
        space.rules.defect(nodes, owners_in(rows), space.labels, space.list_labels) if space.rules else None
    )
    return [*_abridged(missing), *filter(None, [other])]


def exceeded(problem: BaseProblem, rows: Rows, scores: Mapping[str, Any], breakdown: Breakdown) -> list[str]:
    faults = []
    for name in (name for name in problem.constraints if not scores[name] <= 0):
        places = list(_places(problem.space, rows, name, breakdown))
        if not np.isclose(sum(excess for excess, _ in places), scores[name], rtol=_ROUNDING, atol=0):
            faults.append(f"{name} is exceeded by {scores[name]:g}")
        faults += _abridged([f"{name} is exceeded by {excess:g} {where}" for excess, where in places])
    return faults


def _places(space: Space, rows: Rows, name: str, breakdown: Breakdown) -> Iterator[tuple[float, str]]:
    labels, lists = Names.of_nodes(space).labels, Names.of_lists(space).labels
    nodes, owners = nodes_in(space, rows), owners_in(rows)
    steps = breakdown.stops.get(name, np.zeros(len(nodes)))
    for number in np.flatnonzero(breakdown.lists.get(name, np.zeros(0)) > 0):
        total, own = breakdown.lists[name][number], owners == number
        on_the_list = f"on list {lists[number]!r}"
        # If a later stop makes up for an earlier one, only the list is to blame.
        is_by_stop = (steps[own] >= 0).all() and steps[own].sum() <= total * (1 + _ROUNDING)
        for at in np.flatnonzero(own & (steps > 0) & is_by_stop):
            yield steps[at], f"at node {labels[nodes[at]]!r}" + (f", {on_the_list}" if space.lists else "")
        if (rest := total - steps[own].sum() * is_by_stop) > _ROUNDING * total and space.lists:
            yield rest, on_the_list
    for node in np.flatnonzero(breakdown.absent.get(name, np.zeros(0)) > 0):
        yield breakdown.absent[name][node], f"at node {labels[node]!r}, which is left out"


def _abridged(faults: list[str]) -> list[str]:
    more = [f"and {len(faults) - _MOST_NAMED:,} more like these"] if len(faults) > _MOST_NAMED else []
    return faults[:_MOST_NAMED] + more
