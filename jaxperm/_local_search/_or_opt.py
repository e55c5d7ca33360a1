"""Builds a good tour: from nearest neighbours, and then by every move of two or three links that gains."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxperm._evaluators._exchange import Exchange
from jaxperm._evaluators._tours import Tour, Tours
from jaxperm.kernels import compact, either, for_any_row, invert, iota, load, loop, random, store, take
from jaxperm.kernels.types import Index, Key

_BREADTH, _LOOKS = 6, 16
_DETOUR_ONE_IN = 8


def nearest_neighbour_tour(key: Key, tours: Tours) -> Tour:
    """Now and then it takes the second nearest, so that tours differ. It ends with any terminals."""
    nodes = tours.size - 2 * tours.has_terminals

    def extend(at: Index, now: tuple[Tour, Bool[Array, "m"], Index]) -> tuple[Tour, Array, Index]:
        tour, is_open, node = now
        tour, is_open = store(tour, at, node), store(is_open, node, False)
        near = load(tours.neighbours[0], node)
        ranks = jnp.where(take(is_open, near), iota(len(near)), 2 * len(near))
        ranks += 2 * ((ranks == ranks.min()) & (random.bits(key, at) % _DETOUR_ONE_IN == 0))

        def anywhere() -> Index:
            costs = jnp.nan_to_num(tours.cost(node, iota(tours.size)))
            return jnp.where(is_stuck, lax.argmin(jnp.where(is_open, costs, jnp.inf), 0, jnp.int32), listed)

        listed, is_stuck = load(near, lax.argmin(ranks, 0, jnp.int32)), ranks.min() >= 2 * len(near)
        # With a condition for each row, vmap would give each its own table of costs.
        return tour, is_open, lax.cond(for_any_row(is_stuck), anywhere, lambda: listed)

    return loop(
        0, nodes, extend, (iota(tours.size), iota(tours.size) < nodes, random.below(key, nodes, nodes))
    )[0]


def descended(tours: Tours, tour: Tour) -> Tour:
    """Looks at each node in turn, and again whenever one of its links has changed."""
    size, sides = tours.size, 1 if tours.is_directed else 2

    def look(now: Any) -> Any:
        tour, positions, is_awake, _ = now
        turn = lax.argmax(is_awake, 0, jnp.int32)
        return lax.while_loop(lambda inner: inner[3] < size * sides, sweep, (tour, positions, is_awake, turn))

    def sweep(now: Any) -> Any:
        tour, positions, is_awake, turn = now
        turn = lax.while_loop(
            lambda at: (at < len(is_awake) - 1) & ~load(is_awake, at), lambda at: at + 1, turn
        )
        move = _best_move(tours, tour, positions, turn)
        gains, now = move.gain > 0, (tour, positions, store(is_awake, turn, False))
        return *loop(0, gains.astype(jnp.int32), lambda _, now: move.made(*now), now), turn + ~gains

    start = tour, invert(tour), jnp.ones(size * sides, bool), jnp.int32(0)
    return lax.while_loop(lambda now: now[2].any(), look, start)[0]


def descended_in_sweeps(tours: Tours, tour: Tour) -> Tour:
    """Each sweep looks at several nodes that are awake, and makes the best of their moves."""

    def sweep(now: Any) -> Any:
        tour, positions, is_awake = now
        turns = compact(iota(len(is_awake)), is_awake)[:_LOOKS]
        moves = jax.vmap(partial(_best_move, tours, tour, positions))(turns)
        gains = jnp.where(take(is_awake, turns), moves.gain, 0)
        best = jax.tree.map(lambda rows: load(rows, lax.argmax(gains, 0, jnp.int32)), moves)
        now = tour, positions, is_awake.at[turns].set(gains > 0)
        return either(gains.max() > 0, best.made(*now), now)

    start = tour, invert(tour), jnp.ones(tours.size * (1 if tours.is_directed else 2), bool)
    return lax.while_loop(lambda now: for_any_row(now[2].any()), sweep, start)[0]


class _Move(NamedTuple):
    """Its positions count from the origin, in the given direction."""

    parts: tuple[Any, ...]
    origin: Index
    way: Index
    gain: Array

    def made(self, tour: Tour, positions: Tour, is_awake: Bool[Array, "turns"]) -> tuple[Tour, Tour, Array]:
        move, size = Exchange(*self.parts), len(tour)
        tour = move.applied(take(tour, _wrapped(self.origin + self.way * iota(size), size)))
        positions = move.destinations(_wrapped(self.way * (positions - self.origin), size))
        cuts = jnp.stack([move.start, move.start + move.right, move.end])
        touched = take(tour, _wrapped(jnp.concatenate([cuts, cuts - 1]), size))
        nodes = iota(len(is_awake)) // (len(is_awake) // size)
        return tour, positions, is_awake | (touched[:, None] == nodes[None]).any(axis=0)


def _wrapped(positions: Array, size: int) -> Array:
    return positions + jnp.where(positions < 0, size, jnp.where(positions >= size, -size, 0))


def _best_move(tours: Tours, tour: Tour, positions: Tour, turn: Index) -> _Move:
    """Among those that cut the link into the origin. Each node has a turn as that, for each direction.

    As in Lin and Kernighan, t3 is a neighbour of the origin t2, t4 lies beside it, t5 is a neighbour of t4,
    and t6 lies beside that. All these choices are scored at once.
    """
    size, near, cost = tours.size, tours.neighbours[1][:, :_BREADTH], tours.cost
    sides = 1 if tours.is_directed else 2
    origin, way = load(positions, turn // sides), 1 - 2 * (turn % sides)

    def at(offsets: Array) -> Array:
        return take(tour, _wrapped(origin + way * offsets, size))

    def offset(nodes: Array) -> Array:
        return _wrapped(way * (take(positions, nodes) - origin), size)

    steps = jnp.array([1] if tours.is_directed else [1, -1], jnp.int32)
    t1, t2 = at(jnp.int32(-1)), at(jnp.int32(0))
    t3 = load(near, t2)[:, None, None, None]
    j, is_onward = offset(t3), (steps == 1)[None, :, None, None]
    t4 = at(j + steps[None, :, None, None])
    t5 = take(near, t4[..., 0, 0])[..., None]
    k, is_ahead = offset(t5), (steps == 1)[None, None, None, :]
    t6 = at(k + steps[None, None, None, :])
    removed, added = cost(t1, t2) + cost(t3, t4), cost(t3, t2)
    # Behind t3, only one side of t5 closes a tour. The other stands for closing it at once.
    is_two = ~is_onward & (is_ahead != (k < j))
    closing = jnp.where(is_two, t4, t6)
    removed += jnp.where(is_two, 0, cost(t5, t6))
    gains = removed - added - jnp.where(is_two, 0, cost(t5, t4)) - cost(t1, closing)
    is_valid = jnp.where(
        is_onward,
        (j < size - 1) & jnp.where(is_ahead, k < j, (k >= 1) & (k <= j)),
        is_two | (k < j - 1) | (k > j),
    )
    is_valid &= (j > 0) & jnp.isfinite(gains) & (gains > 1e-5 * (abs(removed) + abs(added)))
    gains = jnp.where(is_valid, gains, 0)
    best = lax.argmax(gains.ravel(), 0, jnp.int32)
    j, k, is_onward, is_ahead, is_two, gain = (
        load(jnp.broadcast_to(one, gains.shape).ravel(), best)
        for one in (j, k, is_onward, is_ahead, is_two, gains)
    )
    # Two blocks lie side by side: the first ends at `cut`.
    cut = jnp.where(is_two, 0, jnp.where(is_onward | is_ahead, k + is_ahead, j))
    end = jnp.where(is_onward, j + 1, jnp.where(is_two | is_ahead, j, k))
    in_place = is_onward & ~is_ahead
    turns_left, turns_right = ~is_onward & is_ahead, is_two | (~is_onward & ~is_ahead)
    move = Exchange(jnp.int32(0), end, cut, end - cut, turns_left, turns_right)
    # Turning both blocks in their places gives the same tour as putting the rest, turned, between them.
    other: Any = k, size, j + 1 - k, size - j - 1, False, True
    return _Move(either(in_place, other, move[:6]), origin, way, gain)
