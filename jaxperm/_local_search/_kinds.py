"""The kinds of move that serve a space, and how one of each is drawn."""

from enum import IntEnum
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxperm._evaluators._exchange import Exchange
from jaxperm._local_search._layout import Layout, nodes_of, separators
from jaxperm._model._space import Space, bounds_of
from jaxperm.kernels import PAD
from jaxperm.kernels._loops import element
from jaxperm.kernels.random import remix
from jaxperm.kernels.types import Flag, Index, Word
from jaxperm.operators._bounds import has_fixed_counts

# As a reach: any position, or that of a neighbour by the links.
ANYWHERE, NEIGHBOUR = 0, -1
_REACHES = 3, 12, 48
# Along one-way links, only a block that keeps its direction and both its ends cheap leads anywhere new.
_WORTH_OF_RELINKING = 10


class Action(IntEnum):
    TRADE = 0
    REVERSE = 1
    TRADE_TAILS = 2
    """Of two lists."""
    RELINK = 3
    """The far end of the block that comes is a neighbour too."""
    ADD = 4
    DROP = 5
    REPLACE = 6
    DROP_AND_ADD = 7
    CHANGE_MODE = 8


class Kind(NamedTuple):
    """A block comes from some reach to a random gap, and the block that was there goes in exchange."""

    name: str
    action: Action
    reach: int
    comes: tuple[int, int] = (1, 1)
    """The least and the greatest length."""
    goes: tuple[int, int] = (0, 0)
    may_turn: bool = False

    @property
    def label(self) -> str:
        within = {ANYWHERE: "", NEIGHBOUR: " at a neighbour"}.get(self.reach, f" within {self.reach}")
        return self.name + within

    def worth(self, length: int) -> int:
        """Of a success. Short moves are accepted most, but mostly undo each other."""
        if self.action == Action.RELINK and not self.may_turn:
            return _WORTH_OF_RELINKING * self._replace(may_turn=True).worth(length)
        return round((min(self.reach if self.reach > 0 else length / 2, 2**10) / _REACHES[0]) ** 0.8) or 1

    def span(self, length: int) -> float:
        """About how many positions it changes."""
        if self.action in (Action.REPLACE, Action.CHANGE_MODE) or self.comes == self.goes == (1, 1):
            return 1
        return sum(self.comes + self.goes) / 2 + (self.reach / 2 if self.reach > 0 else length / 3)


def kinds_for(space: Space, is_guided: bool, is_one_way: bool = False) -> list[Kind]:
    length = space.max_length
    near = [NEIGHBOUR] if is_guided else []
    kinds = [Kind("long block insertion", Action.TRADE, ANYWHERE, (1, max(length // 2, 1)), may_turn=True)]
    for reach in [*(one for one in _REACHES if 2 * one < length), ANYWHERE, *near]:
        kinds += [
            Kind("insertion", Action.TRADE, reach),
            Kind("swap", Action.TRADE, reach, goes=(1, 1)),
            Kind("reversal", Action.REVERSE, reach),
            Kind("block insertion", Action.TRADE, reach, (2, 4), may_turn=True),
            Kind("block swap", Action.TRADE, reach, (1, 4), (1, 4), may_turn=True),
        ]
    if is_guided:
        kinds.append(Kind("linked block insertion", Action.RELINK, NEIGHBOUR, may_turn=not is_one_way))
    if is_guided and separators(space) is not None:
        kinds.append(Kind("swap of tails", Action.TRADE_TAILS, NEIGHBOUR))
    if not has_fixed_counts(space):
        resizes = max(space.min_length, bounds_of(space)[0].sum()) < length
        if resizes:
            kinds.append(Kind("drop", Action.DROP, ANYWHERE))
        for reach in [ANYWHERE, *near]:
            if resizes:
                kinds.append(Kind("add", Action.ADD, reach))
            kinds += [
                Kind("replace", Action.REPLACE, reach),
                Kind("drop and add", Action.DROP_AND_ADD, reach),
            ]
    if space.modes:
        kinds += [Kind("change of mode", Action.CHANGE_MODE, ANYWHERE, (0, 0))]
        reaches = [_REACHES[0], ANYWHERE, *near]
        kinds += [Kind("insertion in another mode", Action.CHANGE_MODE, reach) for reach in reaches]
    return kinds


class Drawer:
    def __init__(self, space: Space, kinds: list[Kind], neighbours: Int[Array, "2 G+1 K"] | None) -> None:
        self._space, self._neighbours, self._actions = space, neighbours, {one.action for one in kinds}
        rows = [(one.action, one.reach, *one.comes, *one.goes, one.may_turn) for one in kinds]
        self._is_one_way = any(one.action == Action.RELINK and not one.may_turn for one in kinds)
        self._columns = [jnp.asarray(column, jnp.int32) for column in zip(*rows, strict=True)]

    def __call__(self, word: Word, kind: Index, layout: Layout) -> tuple[Exchange, Flag]:
        """A move, and whether it is one: a draw that would leave the space or change nothing is not."""
        space, x, size = self._space, layout.x, layout.size(self._space)
        action, reach, *lengths, may_turn = (element(column, kind) for column in self._columns)
        low, high = int(space.ends[0] is not None), size - (space.ends[1] is not None)
        first, second, third = (remix(word, counter) for counter in range(3))
        # The block comes to follow the gene before the gap, or mirrored, to precede the one behind it.
        gap = low + self._below(first, high - low + 1)
        is_mirrored = (first & 1 == 1) & (action != Action.TRADE_TAILS)
        anchor, is_turned = gap - 1 + is_mirrored, (may_turn == 1) & (first & 2 == 2)
        is_any = jnp.asarray(reach == ANYWHERE)
        stride = jnp.where(first & 4 == 4, 1, -1) * (1 + self._below(second, reach))
        source = jnp.where(is_any, low + self._below(second, high - low), anchor + stride)
        gene, is_one_way = jnp.int32(PAD), self._is_one_way and action == Action.RELINK
        if self._neighbours is not None:
            gene = self._neighbour(second, is_mirrored, self._gene(layout, anchor), is_one_way)
            source = jnp.where(reach == NEIGHBOUR, element(layout.positions, nodes_of(space, gene)), source)
        comes = lengths[0] + self._below(third, lengths[1] - lengths[0] + 1)
        goes = lengths[2] + ((third & 255).astype(jnp.int32) * (lengths[3] - lengths[2] + 1) >> 8)
        if Action.RELINK in self._actions:
            across = self._gene(layout, gap - is_mirrored)
            far = self._neighbour(third, ~is_mirrored, across, is_one_way)
            far = element(layout.positions, nodes_of(space, far))
            relinks = action == Action.RELINK
            comes = jnp.where(relinks, jnp.where(far < 0, 0, abs(far - source) + 1), comes)
            is_turned = jnp.where(relinks, (far < source) != is_mirrored, is_turned)
            comes = jnp.where(is_one_way & is_turned & (comes > 1), 0, comes)
        if Action.TRADE_TAILS in self._actions:
            tails = [jnp.where(at < len(x), element(layout.list_ends, at), at) - at for at in (source, gap)]
            comes, goes = jnp.where(action == Action.TRADE_TAILS, jnp.stack(tails), jnp.stack([comes, goes]))
        coming = jnp.where(is_turned != is_mirrored, source + 1 - comes, source)
        going = jnp.where(is_mirrored, gap - goes, gap)
        reverses = action == Action.REVERSE
        turning = jnp.minimum(anchor, source) + ~is_mirrored
        coming, going = jnp.where(reverses, turning, coming), jnp.where(reverses, turning, going)
        comes, is_turned = jnp.where(reverses, abs(anchor - source), comes), is_turned | reverses
        move, is_apart = _traded(coming, comes, is_turned, going, goes)
        is_same = (comes == 1) & (goes == 1) & (element(x, coming) == element(x, going))
        is_idle = (
            ((comes == 0) | (goes == 0))
            & (move.end - move.start == comes + goes)
            & ~(is_turned & (comes > 1))
        )
        is_move = is_apart & (source >= 0) & (move.start >= low) & (move.end <= high)
        if max(self._actions) < Action.ADD:
            return move, is_move & ~is_same & ~is_idle
        spot = gap, jnp.where(is_mirrored, gap - 1, gap), source, low, high
        other, is_allowed = self._replacing(
            remix(word, 3), action, (reach == NEIGHBOUR, comes), layout, spot, gene
        )
        replaces = action >= Action.ADD
        joined = (jnp.where(replaces, new, old) for new, old in zip(other, move, strict=True))
        return Exchange(*joined), jnp.where(replaces, is_allowed, is_move & ~is_same & ~is_idle)

    def _below(self, word: Word, bound: Any) -> Index:
        """By the upper bits, as the lowest are in use. Up to a size, a product spares a division."""
        bound = jnp.asarray(bound).astype(jnp.uint32)
        is_small = max(self._space.max_length, self._space.nodes, *self._space.modes) < 2**12 - 1
        return ((word >> 12) * bound >> 20 if is_small else (word >> 8) % bound).astype(jnp.int32)

    def _gene(self, layout: Layout, position: Index) -> Index:
        assert self._neighbours is not None
        is_inside = (position >= 0) & (position < layout.size(self._space))
        return jnp.where(is_inside, element(layout.x, position), self._neighbours.shape[1] - 1)

    def _neighbour(self, word: Word, precedes: Flag, gene: Index, is_choosy: Flag | bool) -> Index:
        """The nearer ones are the likelier. One that is choosy takes only the nearer half."""
        assert self._neighbours is not None
        share, width = word >> 24, self._neighbours.shape[2]
        rank = share * (256 + 3 * share) * width >> 18
        return element(self._neighbours, precedes, gene, jnp.where(is_choosy, rank // 2, rank))

    def _replacing(
        self, word: Word, action: Index, how: tuple[Flag, Index], layout: Layout, spot: Any, near: Index
    ) -> tuple[Exchange, Flag]:
        """One gene goes, or one comes to the gap, or both."""
        space, size, (gap, beside, source, low, high) = self._space, layout.size(self._space), spot
        adds, drops, remodes = (action == one for one in (Action.ADD, Action.DROP, Action.CHANGE_MODE))
        stays = drops | (action == Action.REPLACE) | (remodes & (how[1] == 0))
        # Even a fixed end may change its mode.
        elsewhere = jnp.where(stays, self._below(word, size), source)
        at = jnp.where(remodes, elsewhere, jnp.where(stays, beside, low + self._below(word, high - low)))
        old, gene, is_allowed = nodes_of(space, element(layout.x, at)), jnp.int32(PAD), jnp.bool_(False)
        if layout.counts is not None:
            lower, upper = bounds_of(space)
            flexible = jnp.asarray(np.flatnonzero(lower < upper), jnp.int32)
            gene = self._in_some_mode(word, element(flexible, self._below(remix(word, 0), len(flexible))))
            gene = jnp.where(drops, PAD, jnp.where(how[0], near, gene))
            new, lower, upper = nodes_of(space, gene), lower.astype(np.int32), upper.astype(np.int32)
            may_come = jnp.where(
                drops, size > space.min_length, element(layout.counts, new) < element(upper, new)
            )
            may_go = jnp.where(adds, size < len(layout.x), element(layout.counts, old) > element(lower, old))
            is_allowed = may_come & may_go & (adds | ((at >= low) & (at < high)))
        if space.modes:
            other = self._in_some_mode(word, old)
            is_inside = jnp.where(stays, at < size, (at >= low) & (at < high))
            is_allowed = jnp.where(remodes, is_inside & (other != element(layout.x, at)), is_allowed)
            gene = jnp.where(remodes, other, gene)
        gap, no = jnp.where(stays, at + 1, gap), jnp.bool_(False)
        is_forward = adds | (at < gap)
        start, end = jnp.where(adds | ~is_forward, gap, at), jnp.where(is_forward, gap, at + 1)
        left, right = (is_forward & ~adds).astype(jnp.int32), (~is_forward).astype(jnp.int32)
        return Exchange(start, end, left, right, no, no, is_forward, ~is_forward, gene), is_allowed

    def _in_some_mode(self, word: Word, node: Index) -> Index:
        if not self._space.modes:
            return node
        return node + self._space.nodes * self._below(
            remix(word, 1), element(jnp.asarray(self._space.modes, jnp.int32), node)
        )


def _traded(one: Index, length: Index, is_turned: Flag, other: Index, others: Index) -> tuple[Exchange, Flag]:
    """Two blocks by their starts and lengths, and whether they are apart."""
    is_first = (one + length <= other) & (one < other)
    start, end = jnp.where(is_first, one, other), jnp.where(is_first, other + others, one + length)
    left, right = jnp.where(is_first, length, others), jnp.where(is_first, others, length)
    move = Exchange(start, end, left, right, is_turned & is_first, is_turned & ~is_first)
    return move, is_first | (other + others <= one)
