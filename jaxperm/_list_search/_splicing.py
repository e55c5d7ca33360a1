"""A move for sweeps, which only reads the plan: it splices two new lists from pieces of two old ones."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxperm._evaluators._lists import Lists
from jaxperm._list_search._draft import below, chance, in_any_mode
from jaxperm._list_search._lineup import Lineup, Splice
from jaxperm.kernels import either, iota, load, take
from jaxperm.kernels._loops import element
from jaxperm.kernels.random import remix
from jaxperm.kernels.types import Flag, Index, Word

# The lengths of the strings that two lists exchange. The longest takes all that is left of a list.
_REST = 2**28
_STRINGS = [*[(1, 0)] * 4, *[(1, 1)] * 4, (2, 0), (3, 0), (2, 1), (2, 2), (3, 2), *[(_REST, _REST)] * 3]
_NEAREST, _PAIR_REACH = 24, 8
# The shares of the moves that go to any item, go to an end of any list, drop an item, and move a pair.
_TO_ANY_ITEM, _TO_ANY_LIST, _DROPS, _AS_A_PAIR = 0.15, 0.1, 0.1, 0.9
_WHOLE_LISTS, _PAIRS_TRADED, _TAKES_THE_OTHER = 0.2, 0.3, 0.25


class Proposal(NamedTuple):
    splices: Splice
    """Two."""
    seed: Index
    gene: Index
    """The seed's, perhaps in another mode."""
    leaving: Index
    entering: Index
    """An item that is dropped and one that is served, each with any partner. -1 for none."""
    is_sound: Flag
    """False if it changes nothing, or cannot be made. The rules of the space are yet to be checked."""


class _Cuts(NamedTuple):
    """For each of two lists: two ranges of positions that trade places with those of the other."""

    lows: Int[Array, "2 2"]
    highs: Int[Array, "2 2"]
    turns: Flag

    @classmethod
    def of_one_range(cls, lows: Int[Array, "2"], highs: Int[Array, "2"], turns: Flag) -> "_Cuts":
        return cls(jnp.stack([lows, highs], axis=1), jnp.stack([highs, highs], axis=1), turns)


class _Meeting(NamedTuple):
    """A seed and the item that it is to join."""

    items: Int[Array, "2"]
    lists: Int[Array, "2"]
    starts: Int[Array, "2"]
    ends: Int[Array, "2"]
    is_near: Flag
    """False if the seed goes to an end of the second list instead, or is dropped."""

    @property
    def is_on_one_list(self) -> Flag:
        return self.lists[0] == self.lists[1]


def proposed(form: Lists, lineup: Lineup, word: Word) -> Proposal:
    """Brings a random item next to another, mostly a neighbour, or to an end of any list."""
    meeting = _meeting(form, lineup, remix(word, 0))
    cuts, is_out = _cuts(form, lineup, meeting, remix(word, 1)), meeting.lists == lineup.out
    moving = jnp.where(cuts.lows[:, 0] < cuts.highs[:, 0], take(lineup.items, cuts.lows[:, 0]), -1)
    leaving, entering = (jnp.where(is_out, side, -1).max() for side in (moving[::-1], moving))
    between = _between(meeting, cuts), jnp.bool_(True)
    pieces, is_sound = either(meeting.is_on_one_list, _within(meeting, cuts), between)
    if form.items.is_optional is not None:
        is_sound &= (leaving < 0) | load(form.items.is_optional, leaving)
        is_sound &= form.allows(lineup.starts[lineup.out] + (entering >= 0) - (leaving >= 0))
    numbers = jnp.where(jnp.append(False, meeting.is_on_one_list), lineup.out, meeting.lists)
    seed = meeting.items[0]
    gene = in_any_mode(form.space, load(lineup.genes, seed), remix(word, 2))
    return Proposal(_spliced(numbers, lineup.out, *pieces), seed, gene, leaving, entering, is_sound)


def _meeting(form: Lists, lineup: Lineup, word: Word) -> _Meeting:
    neighbours, out = form.items.neighbours, lineup.out
    seed, stranger = below(word, iota(2), len(lineup.items))
    reach = 1 + below(word, 2, min(_NEAREST, neighbours.shape[1]))
    other = jnp.where(
        chance(word, 3, _TO_ANY_ITEM), stranger, element(neighbours, seed, 1 + below(word, 4, reach))
    )
    own, others = load(lineup.lists, seed), load(lineup.lists, other)
    is_far = chance(word, 5, _TO_ANY_LIST) | ((own == out) & (others == out))
    target = jnp.where(is_far, below(word, 6, out), others)
    if form.items.is_optional is not None:
        target = jnp.where((own != out) & chance(word, 7, _DROPS), out, target)
    lists = jnp.stack([own, target])
    bounds = take(lineup.starts, lists), take(lineup.starts, lists + 1)
    return _Meeting(jnp.stack([seed, other]), lists, *bounds, ~is_far & (target == others))


def _cuts(form: Lists, lineup: Lineup, meeting: _Meeting, word: Word) -> _Cuts:
    cuts = _strings(lineup, meeting, remix(word, 0))
    if form.has_kinds:
        takes_all = ~meeting.is_near & (meeting.lists != lineup.out).all() & chance(word, 1, _WHOLE_LISTS)
        cuts = either(takes_all, _Cuts.of_one_range(meeting.starts, meeting.ends, jnp.bool_(False)), cuts)
    if form.items.partners is not None:
        pairs = take(lineup.positions, jnp.array([form.items.pair_of(item) for item in meeting.items]))
        is_paired = (pairs[:, 0] != pairs[:, 1]).any() & ~meeting.is_on_one_list & chance(word, 2, _AS_A_PAIR)
        cuts = either(is_paired, _pairs(meeting, pairs, cuts.lows[1, 0], remix(word, 3)), cuts)
    return cuts


def _strings(lineup: Lineup, meeting: _Meeting, word: Word) -> _Cuts:
    """One string runs from the seed, and the other from a gap beside the item that it joins."""
    (items, lists, starts, ends, is_near), is_one_list = meeting, meeting.is_on_one_list
    (seed, other), is_short = take(lineup.positions, items), (lists == lineup.out).any()
    lengths = load(jnp.array(_STRINGS, jnp.int32), below(word, 0, len(_STRINGS)))
    onwards, is_turned = chance(word, 1 + iota(2), 0.5), is_one_list & (lengths[0] == _REST)
    lengths = jnp.where(is_short, jnp.minimum(lengths, 1), lengths) * jnp.append(True, is_near | ~is_short)
    # At times the second string takes that item itself, as it must if that is out.
    gap = other + (onwards[1] != (is_short | chance(word, 3, _TAKES_THE_OTHER)))
    gaps = jnp.stack([seed + ~onwards[0], jnp.where(is_near, gap, jnp.where(onwards[1], starts[1], ends[1]))])
    lows, highs = (jnp.clip(gaps + side * lengths, starts, ends) for side in (onwards - 1, onwards))
    # Within a list, all between the two gaps is turned round instead.
    lows = jnp.where(is_turned, jnp.sort(gaps), lows)
    highs = jnp.where(is_turned, gaps.max(), highs)
    return _Cuts.of_one_range(lows, highs, is_turned | (onwards[0] != onwards[1]))


def _pairs(meeting: _Meeting, pairs: Int[Array, "2 2"], gap: Index, word: Word) -> _Cuts:
    """The seed's pair trades places with the other item's, or goes to two gaps around this one."""
    sizes = jnp.stack([jnp.ones(2, bool), pairs[:, 0] != pairs[:, 1]], axis=1)
    offsets = jnp.array([-1, 1]) * below(word, iota(2), 1 + below(word, 2 + iota(2), _PAIR_REACH))
    gaps = jnp.clip(gap + offsets, meeting.starts[1], meeting.ends[1])
    is_traded = meeting.is_near & chance(word, 4, _PAIRS_TRADED)
    lows = jnp.stack([pairs[0] + ~sizes[0], jnp.where(is_traded, pairs[1] + ~sizes[1], gaps)])
    highs = lows + (sizes & jnp.append(True, is_traded)[:, None])
    return _Cuts(lows.astype(jnp.int32), highs.astype(jnp.int32), jnp.bool_(False))


Pieces = tuple[Int[Array, "2 pieces"], Int[Array, "2 pieces"], Flag]


def _between(meeting: _Meeting, cuts: _Cuts) -> Pieces:
    lows, highs, turns = cuts
    firsts = meeting.starts, lows[::-1, 0], highs[:, 0], lows[::-1, 1], highs[:, 1]
    ends = lows[:, 0], highs[::-1, 0], lows[:, 1], highs[::-1, 1], meeting.ends
    return jnp.stack(firsts, axis=1), jnp.stack(ends, axis=1), turns


def _within(meeting: _Meeting, cuts: _Cuts) -> tuple[Pieces, Flag]:
    """Also tells whether the two strings are apart, and whether their exchange is any change."""
    lows, highs = cuts.lows[:, 0], cuts.highs[:, 0]
    lows, highs = either(highs[0] <= lows[1], (lows, highs), (lows[::-1], highs[::-1]))
    firsts = jnp.stack([meeting.starts[0], lows[1], highs[0], lows[0], highs[1]])
    ends = jnp.stack([lows[0], highs[1], lows[1], highs[0], meeting.ends[0]])
    sizes = (ends - firsts)[1:4]
    changes = ((sizes > 0).sum() > 1) | (cuts.turns & (sizes[::2] > 1).any())
    return (jnp.stack([firsts] * 2), jnp.stack([ends] * 2), cuts.turns), (highs[0] <= lows[1]) & changes


def _spliced(numbers: Int[Array, "2"], out: int, firsts: Array, ends: Array, turns: Flag) -> Splice:
    sizes = jnp.where((numbers == out)[:, None], 0, jnp.maximum(ends - firsts, 0))
    here = iota(sizes.shape[1])
    is_turned = jnp.broadcast_to(turns & (here % 2 == 1), sizes.shape)
    sums = jnp.where(here[None, None] <= here[None, :, None], sizes[:, None], 0).sum(axis=2, dtype=jnp.int32)
    return Splice(numbers, jnp.where(is_turned, ends - 1, firsts), 1 - 2 * is_turned.astype(jnp.int32), sums)
