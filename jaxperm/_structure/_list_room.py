"""Fills a survey up to a size class, so that other sizes, pins and rules all run the same program."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxperm._evaluators._lists import Items, Lists
from jaxperm._model._rules import Rules
from jaxperm._model._space import list_count, node_count
from jaxperm._structure._list_neighbours import NEIGHBOURS

_RANKINGS = 8


def with_room(form: Lists, rules: Rules | None) -> Lists:
    """The form's space has an optional node for each item to come. The `rules` say which kinds may occur."""
    items, room, real = form.items, node_count(form.space), len(form.items.nodes)
    everyone, lists = np.arange(room, dtype=np.int32), list_count(form.space)

    def filled(table: Any, otherwise: Any, axis: int = 0) -> np.ndarray:
        larger = np.array(otherwise)
        if table is not None:
            np.moveaxis(larger, axis, 0)[:real] = np.moveaxis(table, axis, 0)
        return larger

    def round_again(table: Any, rows: int, columns: int) -> np.ndarray:
        return table.take(np.arange(rows), 0, mode="wrap").take(np.arange(columns), 1, mode="wrap")

    partners = bounds = None
    if rules and rules.pairs:
        partners = filled(items.partners, np.tile(everyone, (2, 1)), axis=1)
    if rules and rules.precedences and rules.bounds is not None:
        width = rules.bounds.shape[2]
        own = None if items.bounds is None else items.bounds.take(np.arange(width), 2, mode="wrap")
        bounds = filled(own, np.tile(everyone[None, :, None], (2, 1, width)), axis=1)
    may_join = np.ones((real, lists), bool) if items.may_join is None else items.may_join
    roomy = Items(
        nodes=everyone,
        is_optional=filled(items.is_optional, everyone >= real),
        absences=filled(items.absences, np.zeros((room, len(form.scales)), np.float32)),
        neighbours=round_again(items.neighbours, room, NEIGHBOURS),
        landmarks=round_again(items.landmarks, room, items.landmarks.shape[1]),
        ranks=round_again(items.ranks, _RANKINGS, room),
        partners=partners,
        may_join=filled(may_join, np.zeros((room, lists), bool)),
        bounds=bounds,
        real=np.int32(real),
    )
    return replace(form, items=roomy, has_kinds=True, drifts=tuple(map(np.bool_, form.drifts)))
