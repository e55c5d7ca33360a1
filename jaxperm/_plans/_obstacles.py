"""Tries every place for each node that is left out or breaks a constraint, and says what stops it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxperm._files.sheets import Sheet
from jaxperm._model._space import bounds_of
from jaxperm._plans._breakdown import Breakdown, tidy
from jaxperm._plans._listing import Names, Rows, nodes_in
from jaxperm._plans._places import Offers, best_of, companions, offers_for, without
from jaxperm._plans._scorers import Scorer

# With more, the plan is at fault rather than single nodes.
_MOST_CULPRITS = 50


def obstacles(scorer: Scorer, rows: Rows, breakdown: Breakdown) -> Sheet:
    header = ["node", "left_out", "rule", "reason", "best_list", "best_position"]
    return [[*header, *scorer.names], *_obstacles(scorer, rows, breakdown)]


def _obstacles(scorer: Scorer, rows: Rows, breakdown: Breakdown) -> Iterator[list[Any]]:
    problem, space = scorer.problem, scorer.space
    labels, lists, nodes = Names.of_nodes(space).labels, Names.of_lists(space).labels, nodes_in(space, rows)
    lower, upper = (one[: len(labels)] for one in bounds_of(space))
    counts, breaks = np.bincount(nodes, minlength=len(labels)), np.zeros(len(nodes), bool)
    for name in problem.constraints:
        breaks |= breakdown.stops.get(name, 0) > 0
    # `evaluate` alone cannot tell how the plan would fare without a node that it needs.
    culprits = [
        node for node in np.unique(nodes[breaks])[:_MOST_CULPRITS] if scorer.lists and node not in space.ends
    ]
    for node in [*culprits, *np.flatnonzero((counts == 0) & (upper > 0))]:
        offers, is_out = offers_for(scorer, without(space, rows, node), node), not counts[node]
        if not len(offers.rises):
            yield [
                labels[node],
                is_out,
                None,
                "the space has no room for it",
                *[None] * (2 + len(scorer.names)),
            ]
            continue
        best = _best_place(offers, is_required=bool(lower[node] or not is_out))
        rule, reason = _reason(scorer, offers, best, is_required=bool(lower[node] or not is_out))
        if is_out or rule:
            place = offers.changes.places[best, companions(space, node).index(node)]
            rises = [tidy(np.array([one])).item() for one in offers.rises[best]]
            yield [
                labels[node],
                is_out,
                rule,
                reason,
                lists[offers.changes.numbers[best]],
                int(place),
                *rises,
            ]


def _best_place(offers: Offers, is_required: bool) -> int:
    """For an optional node: the least violating of the places where it would pay, or else the cheapest."""
    keys, differences = offers.standings, offers.standings[:, 1:] - offers.before[None, 1:]
    pays = np.take_along_axis(differences, (differences != 0).argmax(axis=1)[:, None], axis=1)[:, 0] < 0
    if is_required or (keys[:, 0] < offers.before[0]).any():
        return best_of(keys)
    return best_of(np.column_stack([~pays, keys])) if pays.any() else best_of(np.roll(keys, -1, axis=1))


def _reason(scorer: Scorer, offers: Offers, best: int, is_required: bool) -> tuple[str | None, str]:
    problem, rises = scorer.problem, dict(zip(scorer.names, offers.rises[best], strict=True))
    for name, way in () if is_required else problem.searched.items():
        if (loss := rises[name] * (1 if way == "min" else -1)) > 0 and not offers.gains(best):
            return name, f"at its best place, it would worsen {name} by {loss:g}"
        if loss:
            break
    if broken := [name for name in problem.constraints if rises[name] > 0]:
        excesses = " and ".join(f"{name} by {rises[name]:g}" for name in broken)
        return broken[0], f"at its best place, it would exceed {excesses}"
    return None, "nothing stops it at its best place"
