"""The rules that a space may have besides its counts: pairs, precedences, and which lists may take a node."""

import hashlib
from dataclasses import dataclass
from functools import cached_property, partial
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from jaxperm._model._labels import named
from jaxperm._support._errors import InputError

Pairs = tuple[tuple[int, int], ...]
# The nodes times the most that any one must come before or after.
_MOST_BOUNDS = 2**24


@dataclass(frozen=True)
class Rules:
    nodes: int
    """Without any separator."""
    pairs: Pairs = ()
    precedences: Pairs = ()
    allowed: bytes = b""
    """A byte for each node and list, which is 1 if the list may take the node."""

    def __post_init__(self) -> None:
        if self.precedences:
            _ = self.bounds

    def __repr__(self) -> str:
        """It is part of the name of a compiled search, so it must tell any two apart."""
        allowed = hashlib.sha256(self.allowed).hexdigest() if self.allowed else None
        return f"Rules(pairs={self.pairs}, precedences={self.precedences}, allowed={allowed})"

    @cached_property
    def partners(self) -> Int[np.ndarray, "2 nodes"] | None:
        """The first and the second of its pair. Both are the node itself if it has no partner."""
        if not self.pairs:
            return None
        pairs, partners = np.array(self.pairs), np.tile(np.arange(self.nodes, dtype=np.int32), (2, 1))
        partners[:, pairs[:, 0]] = partners[:, pairs[:, 1]] = pairs.T
        return partners

    @cached_property
    def may_join(self) -> Bool[np.ndarray, "nodes lists"] | None:
        """A pair may join only the lists that take both."""
        if not self.allowed:
            return None
        table = np.frombuffer(self.allowed, bool).reshape(self.nodes, -1)
        return table if self.partners is None else table[self.partners].all(axis=0)

    @cached_property
    def bounds(self) -> Int[np.ndarray, "2 nodes most"] | None:
        """All nodes that must come before each, and all that must follow, even by way of others.

        A node pads its own rows.
        """
        links = [*self.pairs, *self.precedences]
        if not links:
            return None
        sides = _ancestors(self.nodes, links), _ancestors(self.nodes, [link[::-1] for link in links])
        most = max(len(own) for side in sides for own in side)
        bounds = np.tile(np.arange(self.nodes, dtype=np.int32)[None, :, None], (2, 1, most))
        for rows, side in zip(bounds, sides, strict=True):
            for row, own in zip(rows, side, strict=True):
                row[: len(own)] = sorted(own)
        return bounds

    def fitting(self, nodes: Int[np.ndarray, "stops"], number: int) -> Bool[np.ndarray, "stops"]:
        """Which stops of one list may stay, so that the rest keeps the rules."""
        fits = np.ones(len(nodes), bool) if self.may_join is None else self.may_join[nodes, number]
        places = np.full(self.nodes, -1)
        places[nodes] = np.arange(len(nodes))
        if self.bounds is not None:
            earlier = self.bounds[0][nodes]
            fits &= ((places[earlier] <= np.arange(len(nodes))[:, None]) | (earlier == nodes[:, None])).all(
                axis=1
            )
        if self.partners is not None:
            stays = np.zeros(self.nodes, bool)
            stays[nodes[fits]] = True
            fits &= stays[self.partners[:, nodes]].all(axis=0)
        return fits

    def defect(
        self, nodes: Int[np.ndarray, "stops"], lists: Int[np.ndarray, "stops"], labels: Any, list_labels: Any
    ) -> str | None:
        """Takes the stops in their order, and the list of each."""
        name = partial(named, labels)
        if self.may_join is not None and (wrong := np.flatnonzero(~self.may_join[nodes, lists])).size:
            return f"node {name(nodes[wrong[0]])} may not be on list {named(list_labels, lists[wrong[0]])}"
        places, owners = np.zeros(self.nodes, int), np.full(self.nodes, -1)
        places[nodes], owners[nodes] = np.arange(len(nodes)), lists
        if (
            self.partners is not None
            and (wrong := np.flatnonzero(np.diff(owners[self.partners], axis=0))).size
        ):
            return "nodes {} and {} are a pair, but no list has both".format(
                *map(name, self.partners[:, wrong[0]])
            )
        if self.bounds is not None:
            earlier = self.bounds[0]
            is_late = (owners[earlier] == owners[:, None]) & (places[earlier] > places[:, None])
            for node, at in np.argwhere(is_late)[:1]:
                return f"node {name(earlier[node, at])} must come before node {name(node)}"
        return None


def _ancestors(nodes: int, links: list[Any]) -> list[set[int]]:
    parents: dict[int, list[int]] = {}
    for before, after in links:
        parents.setdefault(after, []).append(before)
    ancestors = [set[int]() for _ in range(nodes)]
    try:
        for node in TopologicalSorter(parents).static_order():
            ancestors[node].update(*({parent, *ancestors[parent]} for parent in parents.get(node, ())))
            if nodes * len(ancestors[node]) > _MOST_BOUNDS:
                raise InputError(
                    f"with {nodes:,} nodes, one can be bound to come before or after at most "
                    f"{_MOST_BOUNDS // nodes:,} others"
                )
    except CycleError as error:
        raise InputError(f"no order can keep these rules, which form a circle: {error.args[1]}") from None
    return ancestors
