"""Checks the rules that a user gives a space, and turns their labels into numbers."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Bool

from jaxperm._model._labels import Label, numbers_of
from jaxperm._model._rules import Pairs, Rules
from jaxperm._support._errors import InputError, require_kind

Labels = tuple[Label, ...]


def checked_links(kind: str, given: Any, labels: Labels, nodes: int) -> Pairs:
    require_kind(f"the {kind}s", given, Iterable, "a list with two nodes for each, like [(0, 1), (2, 3)]")
    rows = [list(row) if np.iterable(row) and not isinstance(row, str) else [row] for row in given]
    for row in rows:
        if len(row) != 2 or row[0] == row[1]:
            raise InputError(f"a {kind} needs two different nodes, not {row!r:.60}")
    numbers = numbers_of([name for row in rows for name in row], labels, nodes)
    return tuple(zip(numbers[::2], numbers[1::2], strict=True))


def allowed_table(
    given: Any, shape: tuple[int, int], labels: Labels, list_labels: Labels
) -> Bool[np.ndarray, "nodes lists"]:
    if isinstance(given, Mapping):
        table = np.ones(shape, bool)
        for node, lists in zip(numbers_of(given, labels, shape[0]), given.values(), strict=True):
            lists = lists if np.iterable(lists) and not isinstance(lists, str) else [lists]
            table[node] = np.isin(np.arange(shape[1]), numbers_of(lists, list_labels, shape[1], "list"))
        return table
    table = np.array(given, object if isinstance(given, list | tuple) else None)
    if table.shape != shape or not ((table == 0) | (table == 1)).all():
        raise InputError(
            f"the allowed lists must be a dict by node, or a table of truth values with {shape[0]} rows "
            f"for the nodes and {shape[1]} columns for the lists. This one has the shape {table.shape}"
        )
    return table.astype(bool)


def require_consistent(
    rules: Rules, counts: Any, min_length: int, ends: tuple[Any, Any], labels: Labels
) -> None:
    """Takes the least and the most occurrences of each node."""
    lower, upper = counts

    def named(node: Any) -> str:
        return f"node {labels[node] if labels else int(node)!r}"

    for node, uses in Counter(node for pair in rules.pairs for node in pair).items():
        if uses > 1:
            raise InputError(f"{named(node)} is in {uses} pairs, and can be in only one")
    for node in (node for link in (*rules.pairs, *rules.precedences) for node in link):
        if upper[node] > 1:
            raise InputError(
                f"{named(node)} may occur more than once, so it can have no partner or precedence"
            )
    for first, second in rules.pairs:
        if (lower[first], upper[first]) != (lower[second], upper[second]):
            raise InputError(
                f"{named(first)} and {named(second)} are a pair, so both or neither must be optional"
            )
        if min_length and not lower[first]:
            raise InputError("a space with optional pairs can have no least length")
    for side, (end, way) in enumerate(zip(ends, ("first", "last"), strict=True)):
        if any(link[1 - side] == end for link in (*rules.pairs, *rules.precedences)):
            raise InputError(f"{named(end)} comes {way}, which a pair or a precedence forbids")
    if rules.may_join is not None:
        for node in np.flatnonzero(~rules.may_join.any(axis=1))[:1]:
            raise InputError(f"no list may take {named(node)}" + (" and any partner" if rules.pairs else ""))
