"""Builds a good tour: from nearest neighbours, and then by every move of two or three links that gains."""

from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxperm._structure._exchange import Exchange
from jaxperm._structure._tours import Tour, Tours
from jaxperm.kernels import invert, iota, load, loop, random, store, take
from jaxperm.kernels.types import Index, Key

_BREADTH = 6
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
            return lax.argmin(jnp.where(is_open, costs, jnp.inf), 0, jnp.int32)

        listed = load(near, lax.argmin(ranks, 0, jnp.int32))
        return tour, is_open, lax.cond(ranks.min() < 2 * len(near), lambda: listed, anywhere)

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
        origin, way = load(positions, turn // sides), 1 - 2 * (turn % sides)
        move, gains = _best_move(tours, tour, positions, origin, way)

        def make(_: Index, now: Any) -> Any:
            tour = move.applied(take(now[0], _wrapped(origin + way * iota(size), size)))
            positions = move.destinations(_wrapped(way * (now[1] - origin), size))
            cuts = jnp.stack([move.start, move.start + move.right, move.end])
            touched = take(tour, _wrapped(jnp.concatenate([cuts, cuts - 1]), size))
            is_touched = (touched[:, None] == iota(len(is_awake))[None] // sides).any(axis=0)
            return tour, positions, now[2] | is_touched

        changed = loop(0, gains.astype(jnp.int32), make, (tour, positions, store(is_awake, turn, False)))
        return *changed, turn + ~gains

    start = tour, invert(tour), jnp.ones(size * sides, bool), jnp.int32(0)
    return lax.while_loop(lambda now: now[2].any(), look, start)[0]


def _wrapped(positions: Array, size: int) -> Array:
    return positions + jnp.where(positions < 0, size, jnp.where(positions >= size, -size, 0))


def _best_move(
    tours: Tours, tour: Tour, positions: Tour, origin: Index, way: Index
) -> tuple[Exchange, Array]:
    """Among those that cut the link into the origin, counting positions from there in the given direction.

    As in Lin and Kernighan, t3 is a neighbour of the origin t2, t4 lies beside it, t5 is a neighbour of t4,
    and t6 lies beside that. All these choices are scored at once.
    """
    size, near, cost = tours.size, tours.neighbours[1][:, :_BREADTH], tours.cost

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
    return Exchange(*(jnp.where(in_place, a, b) for a, b in zip(other, move[:6], strict=True))), gain > 0
