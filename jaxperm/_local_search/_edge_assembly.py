"""Edge assembly by single AB-cycles. The child that gains most for the entropy that is lost wins.

After Nagata and Kobayashi, "A Powerful Genetic Algorithm Using Edge Assembly Crossover for the Traveling
Salesman Problem". Node v has the port 2v to its predecessor and 2v + 1 to its successor.
A tour pairs the ports up.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxperm._evaluators._tours import Tour, Tours
from jaxperm.kernels import compact, count, iota, load, loop, random, store, take, total
from jaxperm.kernels.types import Flag, Index, Key, Word

Mates = Int[Array, "2m"]
Scalar = Float[Array, ""]
_CHILDREN, _LONGEST_CYCLE, _BREADTH = 20, 64, 8


class _Child(NamedTuple):
    mates: Mates
    gain: Scalar
    crowding: Scalar
    """The entropy that the population would lose."""


def crowding_steps(members: int) -> Float[Array, "members+1"]:
    """The entropy that is lost when one more member gets a link that so many have."""
    uses = np.arange(members + 2)
    return jnp.asarray(np.diff(uses * np.log(np.maximum(uses, 1))), jnp.float32)


def paired_ports(
    word: Word, tours: Tours, own: Int[Array, "m 2"], other: Int[Array, "m 2"]
) -> tuple[Mates, Bool[Array, "2m"]]:
    """The second parent's links between the first's ports, and the ports at which the parents differ.

    Where a node has a choice, it is random.
    """
    ports, flipped = iota(own.size), jnp.flip(other, 1)
    if tours.is_directed:
        return 2 * other.ravel() + 1 - (ports & 1), (own != other).ravel()
    differs, coins = (own != other) & (own != flipped), random.remix(word, iota(len(own))) & 1 == 1
    is_crossed = jnp.where(differs.all(axis=1), coins, (own == flipped).any(axis=1))
    targets = jnp.where(is_crossed[:, None], flipped, other).ravel()
    return 2 * targets + (take(targets, 2 * targets) != ports >> 1), differs.ravel()


class EdgeAssembly:
    def __init__(self, tours: Tours, own: Int[Array, "m 2"], everyone: Int[Array, "m 2P"]) -> None:
        """Takes the adjacent nodes in the first parent, and in all members with the successors last."""
        self._tours, self._own, self._everyone = tours, own.ravel(), everyone
        self._mates = 2 * self._own + 1 - (iota(2 * tours.size) & 1)
        self._crowding = crowding_steps(everyone.shape[1] // 2)

    def crossed(self, key: Key, other: Int[Array, "m 2"]) -> tuple[Tour, Index]:
        """The best child, or the first parent if none gains; and in how many links the parents differ."""
        theirs, differs = paired_ports(random.bits(key, 0), self._tours, self._own.reshape(-1, 2), other)
        starts, size = compact(iota(len(differs)), differs), count(differs)
        # Each cycle is found from its first port in an order that starts anywhere.
        shift = random.below(key, 1, jnp.maximum(size, 1))
        origin = load(starts, shift)

        def is_rejected(turn: Index) -> Flag:
            return (turn < size) & (self._cycle_length(theirs, start(turn), origin) == 0)

        def start(turn: Index) -> Index:
            return load(starts, jnp.where(turn + shift < size, turn + shift, turn + shift - size))

        def onward(turn: Index) -> Index:
            return lax.while_loop(is_rejected, lambda turn: turn + 1, turn)

        def attempt(now: tuple[Index, Index, Mates, Scalar]) -> tuple[Index, Index, Mates, Scalar]:
            turn, made, best, record = now
            mates, gain, crowding = self._joined(*self._rewired(theirs, start(turn)))
            merit = jnp.where(jnp.isfinite(gain), gain / jnp.maximum(crowding, 1e-3), 0).astype(jnp.float32)
            return (
                onward(turn + 1),
                made + 1,
                jnp.where(merit > record, mates, best),
                jnp.maximum(merit, record),
            )

        first = onward(jnp.int32(0)), jnp.int32(0), self._mates, jnp.float32(0)
        best = lax.while_loop(lambda now: (now[0] < size) & (now[1] < _CHILDREN), attempt, first)[2]

        def visit(at: Index, now: tuple[Tour, Index]) -> tuple[Tour, Index]:
            return store(now[0], at, now[1] >> 1), load(best, now[1]) ^ 1

        return loop(0, self._tours.size, visit, (iota(self._tours.size), jnp.int32(1)))[0], size // 2

    def _cycle_length(self, theirs: Mates, start: Index, origin: Index) -> Index:
        """0 if it is too long, or has an earlier port."""

        def rank(port: Index) -> Index:
            return jnp.where(port < origin, port + len(theirs), port)

        def follow(now: tuple[Index, Index]) -> tuple[Index, Index]:
            middle = load(self._mates, now[0])
            port = load(theirs, middle)
            is_first = jnp.minimum(rank(middle), rank(port)) >= rank(start)
            return port, jnp.where(is_first & (now[1] < _LONGEST_CYCLE), now[1] + 1, 0)

        first = follow((start, jnp.int32(0)))
        return lax.while_loop(lambda now: (now[0] != start) & (now[1] > 0), follow, first)[1]

    def _weighed(self, one: Index, other: Index) -> Array:
        """The cost and the crowding of the link between two ports."""
        is_forward = (one & 1 == 1) | (not self._tours.is_directed)
        tail, head = jnp.where(is_forward, one, other) >> 1, jnp.where(is_forward, other, one) >> 1
        row, is_own = load(self._everyone, tail), load(self._own, 2 * tail + 1) == head
        if self._tours.is_directed:
            row = row[len(row) // 2 :]
        else:
            is_own |= load(self._own, 2 * tail) == head
        cost = self._tours.cost(tail, head)
        return jnp.stack(
            [cost, load(self._crowding, total((row == head).astype(jnp.int32)) - is_own).astype(cost.dtype)]
        )

    def _rewired(self, theirs: Mates, start: Index) -> tuple[Mates, Array, Int[Array, "cuts"], Index]:
        """The first parent with one cycle's links from the second; what that adds; and a port at each cut."""

        def trade(now: Any) -> Any:
            mates, added, cuts, size, port = now
            middle = load(self._mates, port)
            onward = load(theirs, middle)
            added += self._weighed(middle, onward) - self._weighed(port, middle)
            return (
                store(store(mates, middle, onward), onward, middle),
                added,
                store(cuts, size, middle),
                size + 1,
                onward,
            )

        nothing = jnp.zeros(2, self._tours.cost(start, start).dtype)
        first = self._mates, nothing, jnp.zeros(_LONGEST_CYCLE, jnp.int32), jnp.int32(0), start
        return lax.while_loop(lambda now: (now[4] != start) | (now[3] == 0), trade, first)[:4]

    def _subtours(self, mates: Mates, cuts: Int[Array, "cuts"], size: Index) -> tuple[Array, Array, Array]:
        """The subtour of each node, the nodes subtour by subtour, and where each subtour ends among those."""
        nodes = self._tours.size

        def trace(number: Index, now: Any) -> Any:
            labels, members, ends, filled = now
            start = load(cuts, number)

            def visit(now: Any) -> Any:
                labels, members, filled, port, _ = now
                onward = load(mates, port) ^ 1
                return (
                    store(labels, port >> 1, number),
                    store(members, filled, port >> 1),
                    filled + 1,
                    onward,
                    onward != start,
                )

            first = labels, members, filled, start, load(labels, start >> 1) < 0
            labels, members, filled, *_ = lax.while_loop(lambda now: now[4], visit, first)
            return labels, members, store(ends, number + 1, filled), filled

        blank = (
            jnp.full(nodes, -1, jnp.int32),
            jnp.zeros(nodes, jnp.int32),
            jnp.zeros(len(cuts) + 1, jnp.int32),
        )
        return loop(0, size, trace, (*blank, jnp.int32(0)))[:3]

    def _joined(self, mates: Mates, added: Array, cuts: Int[Array, "cuts"], size: Index) -> _Child:
        """Joins each subtour but the longest to another, the shortest first, by the cheapest two links."""
        labels, members, ends = self._subtours(mates, cuts, size)
        sizes = jnp.where(iota(len(cuts)) < size, ends[1:] - ends[:-1], 0)

        def join(_: Index, now: Any) -> Any:
            mates, added, labels, sizes = now
            shortest = lax.argmin(jnp.where(sizes > 0, sizes, 2**30), 0, jnp.int32)
            own = load(labels, load(members, load(ends, shortest)))
            one, other = self._cheapest_joint(
                mates, labels, own, members, (load(ends, shortest), load(ends, shortest + 1))
            )
            ports = jnp.stack([one, other, load(mates, one), load(mates, other)])

            def relink(at: Index, now: tuple[Mates, Array]) -> tuple[Mates, Array]:
                """The first and the last port weigh their new links, and the others their old."""
                port, new, old = (load(ports, at ^ flip) for flip in (0, 1, 2))
                is_new = at % 3 == 0
                weight = self._weighed(port, jnp.where(is_new, new, old))
                return store(now[0], port, new), now[1] + jnp.where(is_new, weight, -weight)

            mates, added = loop(0, 4, relink, (mates, added))
            added = jnp.where(one < 0, jnp.inf, added)
            labels = jnp.where(labels == own, load(labels, other >> 1), labels)
            return mates, added, labels, jnp.where(iota(len(sizes)) == shortest, 0, sizes)

        mates, added, *_ = loop(0, count(sizes > 0) - 1, join, (mates, added, labels, sizes))
        return _Child(mates, -added[0], added[1])

    def _cheapest_joint(
        self, mates: Mates, labels: Array, own: Index, members: Array, span: tuple[Index, Index]
    ) -> tuple[Index, Index]:
        """A port within the subtour and one outside it, to be linked as their mates are then; or -1."""
        near, cost = self._tours.neighbours[0][:, :_BREADTH], self._tours.cost
        is_directed = self._tours.is_directed

        def candidates(node: Index) -> Int[Array, "k"]:
            # Some node's old neighbour surely lies outside.
            return jnp.concatenate([load(near, node), lax.dynamic_slice_in_dim(self._own, 2 * node, 2)])

        def is_inland(at: Index) -> Flag:
            return (at < span[1]) & (take(labels, candidates(load(members, at))) == own).all()

        def onward(at: Index) -> Index:
            return lax.while_loop(is_inland, lambda at: at + 1, at)

        def consider(now: Any) -> Any:
            at, record, one, other = now
            node = load(members, at)
            others = candidates(node)[None, None]
            inner = 2 * node + (jnp.ones(1, jnp.int32) if is_directed else iota(2))[:, None, None]
            outer = 2 * others + iota(1 if is_directed else 2)[None, :, None]
            behind, before = take(mates, inner) >> 1, take(mates, outer) >> 1
            rises = cost(node, others) + cost(before, behind) - cost(node, behind) - cost(before, others)
            rises = jnp.where((take(labels, others) != own) & jnp.isfinite(rises), rises, jnp.inf).ravel()
            best = lax.argmin(rises, 0, jnp.int32)
            inner, outer = (load(ports.ravel(), best) for ports in jnp.broadcast_arrays(inner, outer))
            is_best = load(rises, best) < record
            return (
                onward(at + 1),
                jnp.minimum(record, load(rises, best)),
                jnp.where(is_best, inner, one),
                jnp.where(is_best, outer, other),
            )

        first = onward(span[0]), jnp.asarray(jnp.inf, cost(own, own).dtype), jnp.int32(-1), jnp.int32(-1)
        return lax.while_loop(lambda now: now[0] < span[1], consider, first)[2:]
