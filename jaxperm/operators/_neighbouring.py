"""Crossovers that walk along the parents' edges. Each step depends on the last, on both paths."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxperm._model._population import Scores
from jaxperm._model._prefixes import Prefixes
from jaxperm.kernels import (
    PAD,
    count,
    either,
    for_any_row,
    iota,
    load,
    loop,
    precedes,
    random,
    scatter,
    store,
    take,
)
from jaxperm.kernels._arrays import first_least
from jaxperm.kernels._rounding import quotients
from jaxperm.kernels.types import Flag, Genes, Index, Key, Word
from jaxperm.operators._bounds import Bounds, Counts, Groups, Nodes, bumped

_USUAL_EDGES = 64


class _Edges(NamedTuple):
    sources: Nodes
    targets: Nodes
    twins: Int[Array, "W"] | None = None
    """For undirected edges, where each is listed from its other end."""
    lists: int = 1
    """How many lists each node has. The walk uses them in turn."""


class _Walk(NamedTuple):
    """`node` and `slot` are written at the start of the next step, so that no array is copied."""

    child: Genes
    length: Index
    counts: Counts
    extras: Index
    targets: Nodes
    degrees: Counts
    node: Index
    slot: Index
    prefix: Any


# Two numbers, of which the second breaks ties.
Price = tuple[Float[Array, ""], Float[Array, ""]]
# The price of going on to a node, given a random word. The cheapest is taken.
_Cost = Callable[[_Walk, Index, Word], Price]


class Rule(NamedTuple):
    """What tells one of these crossovers from another."""

    edges: _Edges
    cost: _Cost
    prefixes: Prefixes | None = None


class _Choices(NamedTuple):
    """Where a walk can go: by the open edges from `start` to `end`, or else by an open jump.

    If all those edges lead to one node, it takes the last. If nothing is open, it takes the very last slot.
    """

    targets: Nodes
    start: Index
    end: Index
    jumps: int
    is_open: Callable[[Index], Flag]
    price: Callable[[Index], tuple[Array, ...]]

    def cheapest_in_turn(self) -> Index:
        targets, start, end, jumps, is_open, price = self
        nowhere = len(targets) - 1

        def survey(slot: Index, seen: tuple[Index, Flag]) -> tuple[Index, Flag]:
            found, has_choice = seen
            differs = (found != nowhere) & (load(targets, slot) != load(targets, found))
            return jnp.where(is_open(slot), slot, found), has_choice | (is_open(slot) & differs)

        def compare(slot: Index, best: tuple[Array, ...]) -> tuple[Array, ...]:
            def priced() -> tuple[Array, ...]:
                own = price(slot)
                return tuple(either(precedes(own, best[1:]), (slot, *own), best))

            return lax.cond(is_open(slot), priced, lambda: best)

        # Related parents mostly agree, and then nothing needs a price.
        found, has_choice = loop(start, end, survey, (jnp.int32(nowhere), jnp.bool_(False)))
        start = jnp.where(found == nowhere, jumps, jnp.where(has_choice, start, end))
        end = jnp.where(found == nowhere, nowhere, end)
        return loop(start, end, compare, (found, *[jnp.float32(jnp.inf)] * 2))[0]

    def cheapest_at_once(self, has_many_edges: Flag) -> Index:
        """Looks at a few edges from the start on, unless some node has more."""
        if self.jumps <= _USUAL_EDGES:
            return self._cheapest_within(self.jumps)
        widths = (partial(self._cheapest_within, width) for width in (self.jumps, _USUAL_EDGES))
        return jnp.asarray(lax.cond(has_many_edges, *widths))

    def _cheapest_within(self, width: int) -> Index:
        edges, nowhere = self.start + iota(width), len(self.targets) - 1
        is_own, targets = edges < self.end, take(self.targets, edges)
        is_edge = is_own & jax.vmap(self.is_open)(jnp.where(is_own, edges, nowhere))
        last = jnp.where(is_edge, edges, -1).max()
        has_choice = (is_edge & (targets != load(self.targets, last))).any()
        jumps = self.jumps + iota(nowhere - self.jumps)
        eligible = jnp.append(
            is_edge & (has_choice | (edges == last)), jax.vmap(self.is_open)(jumps) & (last < 0)
        )
        slots = jnp.append(edges, jumps)
        return load(
            jnp.append(slots, jnp.int32(nowhere)), first_least(eligible, *jax.vmap(self.price)(slots))
        )


def _around(x: Genes, step: int) -> Int[Array, "L"]:
    """The neighbouring position, wrapping round. Padding stays where it is."""
    here = iota(len(x))
    return jnp.where(x == PAD, here, (here + step) % jnp.maximum(count(x != PAD), 1))


def _successors(bounds: Bounds, x: Genes, y: Genes) -> _Edges:
    targets = jnp.concatenate([take(parent, _around(parent, 1)) for parent in (x, y)])
    return _Edges(bounds.marked(jnp.concatenate([x, y])), bounds.marked(targets))


def walked(key: Key, bounds: Bounds, rule: Rule, in_lockstep: bool) -> Genes:
    """Starts where the first edge does. At a dead end it jumps to a node that is still needed."""
    edges, cost, prefixes = rule
    groups = Groups.of(edges.sources, edges.lists * len(bounds.lower))
    # Behind the edges come every node once, for jumps, and a slot that is never chosen.
    jumps, nowhere = len(edges.targets), len(edges.targets) + bounds.gap
    targets = jnp.concatenate([scatter(edges.targets, groups.slots), iota(bounds.gap), iota(1) + bounds.end])
    twins = None if edges.twins is None else scatter(take(groups.slots, edges.twins), groups.slots)
    has_many_edges = for_any_row((groups.counts[: edges.lists * bounds.gap] > _USUAL_EDGES).any())

    def written(walk: _Walk) -> _Walk:
        is_edge, counts = walk.slot < jumps, bumped(walk.counts, walk.node)
        child, degrees = store(walk.child, walk.length, walk.node), walk.degrees
        targets = store(walk.targets, jnp.where(is_edge, walk.slot, nowhere), bounds.end)
        if twins is not None:
            targets = store(targets, jnp.where(is_edge, load(twins, walk.slot), nowhere), bounds.end)
            for node in (walk.node, load(child, walk.length - 1)):
                degrees = bumped(degrees, node, -is_edge.astype(jnp.int32))
        extras = walk.extras + (load(counts, walk.node) > load(bounds.lower, walk.node))
        prefix = prefixes.longer(walk.prefix, walk.node) if prefixes else None
        return _Walk(child, walk.length + 1, counts, extras, targets, degrees, walk.node, walk.slot, prefix)

    def is_open(walk: _Walk, slot: Index) -> Flag:
        node = load(walk.targets, slot)
        may_add = (slot < jumps) & (walk.extras < bounds.spare)
        return load(walk.counts, node) < jnp.where(
            may_add, load(bounds.upper, node), load(bounds.lower, node)
        )

    def price(walk: _Walk, slot: Index) -> tuple[Array, ...]:
        word = random.remix(random.bits(key, walk.length), slot)
        return tuple(map(jnp.nan_to_num, cost(walk, load(walk.targets, slot), word)))

    def extend(before: _Walk) -> _Walk:
        walk, group = written(before), before.node * edges.lists + before.length % edges.lists
        start = load(groups.starts, group)
        choices = _Choices(
            walk.targets,
            start,
            start + load(groups.counts, group),
            jumps,
            partial(is_open, walk),
            partial(price, walk),
        )
        slot = choices.cheapest_at_once(has_many_edges) if in_lockstep else choices.cheapest_in_turn()
        return walk._replace(node=load(walk.targets, slot), slot=slot)

    zero, first = jnp.int32(0), edges.sources[0] // edges.lists
    counts, prefix = jnp.zeros_like(bounds.lower), prefixes.empty if prefixes else None
    start = _Walk(bounds.blank, zero, counts, zero, targets, groups.counts, first, zero + nowhere, prefix)
    # Under `vmap`, a walk that has reached the end mark stays there and writes it, until all have.
    child = lax.while_loop(lambda walk: for_any_row(walk.node != bounds.end), extend, start).child
    return jnp.where(child == bounds.end, PAD, child)


def _by_chance(walk: _Walk, node: Index, word: Word) -> Price:
    return jnp.float32(0), (word >> 8).astype(jnp.float32)


def edge_recombination(bounds: Bounds, x: Genes, y: Genes) -> Rule:
    """ERX: goes on to the neighbour, on either side in either parent, that has the fewest edges left."""
    sources, size = bounds.marked(jnp.concatenate([x, x, y, y])), len(x)
    twins = jnp.concatenate(
        [_around(x, 1) + size, _around(x, -1), _around(y, 1) + 3 * size, _around(y, -1) + 2 * size]
    )

    def edges_left(walk: _Walk, node: Index, word: Word) -> Price:
        return load(walk.degrees, node).astype(jnp.float32), _by_chance(walk, node, word)[1]

    return Rule(_Edges(sources, take(sources, twins), twins), edges_left)


def alternating_edges(bounds: Bounds, x: Genes, y: Genes) -> Rule:
    """AEX: goes on to a successor in x and in y by turns."""
    edges = _successors(bounds, x, y)
    sources = 2 * edges.sources + (iota(2 * len(x)) >= len(x))
    return Rule(edges._replace(sources=sources, lists=2), _by_chance)


def random_heuristic(bounds: Bounds, x: Genes, y: Genes) -> Rule:
    """HRndX: goes on to a random successor in either parent."""
    return Rule(_successors(bounds, x, y), _by_chance)


def guided_heuristic(
    bounds: Bounds, x: Genes, y: Genes, prefixes: Prefixes, price: Callable[[Scores], Price], is_greedy: bool
) -> Rule:
    """HGreX takes the successor that gives the fittest part of a child; HProX draws in proportion to that."""

    def cost(walk: _Walk, node: Index, word: Word) -> Price:
        value, tie_break = price(prefixes.score(prefixes.longer(walk.prefix, node)))
        # The least of exponential times wins in proportion to its rate.
        return value if is_greedy else quotients(random.exponential(word), jnp.abs(value)), tie_break

    return Rule(_successors(bounds, x, y), cost, prefixes)
