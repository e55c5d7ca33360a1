"""A plan in the user's labels, which need not fit today's instance, and how it is matched to that."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from jaxperm._model._labels import Label, plain_label
from jaxperm._model._space import Space, bounds_of, list_count, node_count
from jaxperm._support._errors import InputError

Listing = dict[Label, list[tuple[Label, int]]]
"""For each list by its label or number: its nodes, each with its mode."""
Rows = list[list[int]]
"""The genes of each list."""
_MOST_NAMED = 8


class Names:
    """The labels of a space's nodes or lists, or else their numbers. A table gives them as text."""

    def __init__(self, kind: str, labels: Any) -> None:
        self.kind, self.labels = kind, labels
        self._numbers: dict[Any, int] = {as_text(label): at for at, label in enumerate(labels)}
        self._numbers |= {label: at for at, label in enumerate(labels)}

    @classmethod
    def of_nodes(cls, space: Space) -> "Names":
        return cls("node", space.labels or range(node_count(space)))

    @classmethod
    def of_lists(cls, space: Space) -> "Names":
        return cls("list", space.list_labels or range(list_count(space)))

    def find(self, name: Any) -> int | None:
        label: Any = plain_label(name)
        return self._numbers.get(label, self._numbers.get(as_text(label)))

    def number(self, name: Any) -> int:
        if (at := self.find(name)) is None:
            raise InputError(f"there is no {self.kind} {plain_label(name)!r:.60}")
        return at


def as_text(label: Label) -> str:
    """One file may have an accent as a character of its own, and another as part of its letter."""
    return unicodedata.normalize("NFC", str(label)).strip().removesuffix(".0")


def enumerated(labels: Sequence[Any]) -> str:
    named = ", ".join(map(repr, labels[:_MOST_NAMED]))
    return named + (f" and {len(labels) - _MOST_NAMED:,} more" if len(labels) > _MOST_NAMED else "")


def listing_in(space: Space, plan: Mapping[Any, Any]) -> Listing:
    """From a plan as `Space.decode` gives it, or from a dict that gives lists their nodes."""
    key = "lists" if space.lists else "sequence"
    try:
        if key in plan:
            rows, modes = plan[key], plan.get("modes")
            rows, modes = (rows, modes) if space.lists else ([rows], modes and [modes])
            names = plan.get("list_labels", space.list_labels[: len(rows)])
            names = [*names, *range(len(names), len(rows))]
        elif space.lists or not plan:
            names, rows, modes = list(plan), list(plan.values()), None
        else:
            raise KeyError(key)
        if any(isinstance(row, str) for row in rows):
            raise TypeError
        listing = {
            plain_label(name): list(zip(map(plain_label, row), own, strict=True))
            for name, row, own in zip(names, rows, modes or [[0] * len(row) for row in rows], strict=True)
        }
    except InputError:
        raise
    except (LookupError, TypeError, ValueError) as error:
        wanted = f"`{key}`" + (" and `modes` of the same shape" if space.modes else "")
        raise InputError(f"a plan of this space needs {wanted}") from error
    if len(listing) < len(rows):
        raise InputError("two lists of this plan have the same label")
    return listing


class Match(NamedTuple):
    rows: Rows
    gone: list[Label]
    """The nodes that the space does not have."""
    lost_lists: list[Label]
    """The same for lists that had stops. Those stops are in no row."""


def matched(space: Space, listing: Listing) -> Match:
    nodes, lists = Names.of_nodes(space), Names.of_lists(space)
    match = Match([[] for _ in lists.labels], [], [])
    for name, stops in listing.items():
        found = [(nodes.find(label), label, mode) for label, mode in stops]
        match.gone.extend(label for node, label, _ in found if node is None)
        if (number := lists.find(name)) is not None:
            match.rows[number] += [_gene(space, *stop) for stop in found if stop[0] is not None]
        elif stops:
            match.lost_lists.append(name)
    upper = bounds_of(space)[1]
    for node, count in Counter(gene % space.nodes for row in match.rows for gene in row).items():
        if count > max(upper[node], 1):
            raise InputError(f"node {nodes.labels[node]!r} occurs {count} times")
    if match.gone and len(match.gone) == sum(map(len, listing.values())):
        raise InputError(f"the instance has none of this plan's nodes, such as {match.gone[0]!r:.60}")
    return match


def _gene(space: Space, node: Any, label: Label, mode: Any) -> int:
    if not (isinstance(mode, int | np.integer) and 0 <= mode < (space.modes[node] if space.modes else 1)):
        raise InputError(f"node {label!r} has no mode {mode!r:.60}")
    return int(node + mode * space.nodes)


def rows_in(space: Space, sequence: Iterable[int]) -> Rows:
    genes = list(map(int, sequence))
    cuts = [at for at, gene in enumerate(genes) if space.lists and gene == space.nodes - 1]
    return [genes[a + 1 : b] for a, b in pairwise([-1, *cuts, len(genes)])]


def nodes_in(space: Space, rows: Rows) -> Int[np.ndarray, "stops"]:
    return np.array([gene for row in rows for gene in row], int) % space.nodes


def sequence_of(space: Space, rows: Rows) -> Int[np.ndarray, "length"]:
    return np.array([gene for row in rows for gene in (*row, space.nodes - 1)][:-1], np.int64)
