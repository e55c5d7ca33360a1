"""Works out what is left to plan once parts of an earlier plan are pinned."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxperm._model._labels import plain_label
from jaxperm._model._space import Space, bounds_of, list_count, node_count
from jaxperm._plans._listing import Listing, Names, Rows, as_text, matched, nodes_in
from jaxperm._support._errors import InputError


class Pins(NamedTuple):
    prefixes: Rows
    """The stops with which each list must begin."""
    is_closed: Bool[np.ndarray, "V"]
    homes: dict[int, int]
    """The nodes that must be on a certain list."""


def pins_of(space: Space, listing: Listing, starts: Any, nodes: Any, lists: Any) -> Pins:
    """A start may be pinned by a node that is gone, so this reads the plan before it is matched."""
    names, list_names = Names.of_nodes(space), Names.of_lists(space)
    places: dict[str, tuple[Any, int]] = {}
    for name, stops in listing.items():
        for at, (label, _) in enumerate(stops):
            places.setdefault(as_text(label), (name, at))

    def place_of(label: Any) -> tuple[Any, int]:
        if (place := places.get(as_text(plain_label(label)))) is None:
            raise InputError(f"the earlier plan has no node {plain_label(label)!r:.60} to pin")
        return place

    lengths, is_closed = dict.fromkeys(listing, 0), np.zeros(list_count(space), bool)
    for name, at in map(place_of, _several(starts)):
        lengths[name] = max(lengths[name], at + 1)
    is_closed[list(map(list_names.number, _several(lists)))] = True
    for name, stops in listing.items():
        if (number := list_names.find(name)) is None and lengths[name]:
            raise InputError(f"the start of list {name!r} is pinned, but the instance has no such list")
        lengths[name] = len(stops) if number is not None and is_closed[number] else lengths[name]
    pinned = {
        name: [one for one in stops[: lengths[name]] if names.find(one[0]) is not None]
        for name, stops in listing.items()
    }
    homes = (
        nodes.items() if isinstance(nodes, Mapping) else ((one, place_of(one)[0]) for one in _several(nodes))
    )
    return Pins(
        matched(space, pinned).rows,
        is_closed,
        {names.number(node): list_names.number(name) for node, name in homes},
    )


def _several(given: Any) -> Iterable[Any]:
    return given if np.iterable(given) and not isinstance(given, str) else [given]


class Left(NamedTuple):
    """What is left to plan, by the nodes of the whole space."""

    lower: Int[np.ndarray, "n"]
    upper: Int[np.ndarray, "n"]
    may_join: Bool[np.ndarray, "n V"]
    pairs: list[tuple[int, int]]
    precedences: list[tuple[int, int]]


def left_by(space: Space, pins: Pins) -> Left:
    size, rules, labels = node_count(space), space.rules, Names.of_nodes(space).labels
    used, owners = np.zeros(size, int), np.full(size, -1)
    for number, row in enumerate(pins.prefixes):
        nodes = nodes_in(space, [row])
        np.add.at(used, nodes, 1)
        owners[nodes] = number
    lower, upper = (np.maximum(one[:size] - used, 0) for one in bounds_of(space))
    may_join = np.tile(~pins.is_closed, (size, 1))
    if rules and rules.may_join is not None:
        may_join &= rules.may_join
    pairs = list(rules.pairs) if rules else []
    homes = [*pins.homes.items(), *((b, owners[a]) for a, b in pairs if used[a] and not used[b])]
    for node, number in homes:
        if used[node] and owners[node] != number:
            raise InputError(f"node {labels[node]!r} is pinned to two lists")
        may_join[node] &= np.arange(len(pins.prefixes)) == number
        lower[node] = max(lower[node], not used[node])
    for first, second in pairs:
        if used[second] and not used[first]:
            raise InputError(
                f"node {labels[second]!r} is pinned, but not {labels[first]!r}, which must come before"
            )
        if not used[first]:
            may_join[[first, second]] = may_join[first] & may_join[second]
            lower[[first, second]] = max(lower[first], lower[second])
    if rules and rules.precedences and rules.bounds is not None:
        for node in np.flatnonzero(used).tolist():
            may_join[rules.bounds[0, node], owners[node]] = False
    for node in np.flatnonzero((lower > 0) & ~may_join.any(axis=1))[:1].tolist():
        raise InputError(f"the pins leave no list that may take node {labels[node]!r}")
    upper *= may_join.any(axis=1)
    return Left(
        lower,
        upper,
        may_join,
        [pair for pair in pairs if upper[list(pair)].all()],
        _precedences(space, upper > 0),
    )


def _precedences(space: Space, is_free: Bool[np.ndarray, "n"]) -> list[tuple[int, int]]:
    """Among the free nodes, with those that hold by way of another."""
    rules = space.rules
    if not (rules and rules.precedences and rules.bounds is not None):
        return []
    links = set(rules.precedences)
    for first, second in (*rules.pairs, *rules.precedences):
        if is_free[first] and not is_free[second]:
            links.update((first, later) for later in rules.bounds[1, second].tolist())
    return sorted(link for link in links if is_free[list(link)].all())


def space_left(space: Space, pins: Pins, left: Left, nodes: Int[np.ndarray, "k"], room: int | None) -> Space:
    """Over these nodes, by their new numbers. With `room`, more that never occur fill it up."""
    size, pinned = max(len(nodes), room or 1), sum(map(len, pins.prefixes)) + list_count(space) - 1
    lower, upper = (np.pad(one[nodes], (0, size - len(nodes))) for one in (left.lower, left.upper))
    most, least = room or space.max_length - pinned, max(space.min_length - pinned, 0)
    if lower.sum() > most or upper.sum() < least:
        raise InputError("with these pins, no plan has a length that the space allows")
    if not most:
        upper[:] = 0
    own = Space.bounded(lower.tolist(), upper.tolist(), max(most, 1), min_length=least)
    # A space of the same nodes must have the same length, whether or not all of them are required.
    own = replace(own, max_length=room) if room else own
    numbers = dict(zip(nodes.tolist(), range(len(nodes)), strict=True))
    if space.modes:
        counts = np.take(space.modes, nodes).tolist() + [1] * (size - len(nodes))
        own = own.with_modes(max(space.modes) if room else counts)
    ends = [None if end is None or not left.upper[end] else numbers[end] for end in space.ends]
    if (ends := [None if pins.prefixes[0] else ends[0], ends[1]]) != [None, None]:
        own = own.with_ends(*ends)
    if space.lists:
        may_join = np.pad(left.may_join[nodes], ((0, size - len(nodes)), (0, 0))) | (upper == 0)[:, None]
        own = own.in_lists(space.lists)
        own = own if may_join.all() else own.with_allowed_lists(may_join)
    pairs, precedences = (
        [(numbers[a], numbers[b]) for a, b in links] for links in (left.pairs, left.precedences)
    )
    return own.with_pairs(pairs).with_precedences(precedences)
