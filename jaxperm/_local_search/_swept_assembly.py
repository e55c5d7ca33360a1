"""Edge assembly as sweeps: all children of a pair are made side by side, and each by the same steps.

Here a node is known by its position in the first parent, which thus links port 2p + 1 to port 2p + 2.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxperm._evaluators._tours import Tour, Tours, adjacent
from jaxperm._local_search._edge_assembly import Mates, Scalar, crowding_steps, paired_ports
from jaxperm.kernels import compact, count, count_before, invert, iota, load, loop, pairwise_sum, random, take
from jaxperm.kernels.types import Flag, Index, Key

_CHILDREN, _LONGEST_CYCLE, _MOST_JOINTS = 12, 32, 6
# A joint is sought among so many nodes beside another subtour, and so many neighbours of each.
_BORDER, _BREADTH = 48, 6
_BUCKET_BITS = 7


def link_uses(sides: Int[Array, "P m 2"], is_alive: Bool[Array, "P"], is_directed: bool) -> Int[Array, "m k"]:
    """How many members have each link. Heads that share a bucket are counted together, which is rare."""
    heads, size = sides[:, :, int(is_directed) :], sides.shape[1]
    uses = jnp.zeros((size, 2**_BUCKET_BITS), jnp.int32)
    return uses.at[iota(size)[None, :, None], _bucket(heads)].add(is_alive[:, None, None].astype(jnp.int32))


def _bucket(nodes: Array) -> Array:
    return (random.mix(nodes.astype(jnp.uint32)) >> (32 - _BUCKET_BITS)).astype(jnp.int32)


class _Links(NamedTuple):
    """Between ports. A link that does not count starts beyond the last port."""

    ones: Int[Array, "k"]
    others: Int[Array, "k"]

    def made_in(self, mates: Mates) -> Mates:
        others = jnp.where(self.ones < len(mates), self.others, len(mates))
        return mates.at[jnp.append(self.ones, others)].set(jnp.append(others, self.ones), mode="drop")


class SweptAssembly:
    def __init__(self, tours: Tours, tour: Tour, uses: Int[Array, "m k"], members: int) -> None:
        self._tours, self._tour, self._uses, self._size = tours, tour, uses, tours.size
        self._positions, self._crowding = invert(tour), crowding_steps(members)
        here, ports = iota(self._size), iota(2 * self._size)
        self._own = jnp.stack([jnp.roll(here, 1), jnp.roll(here, -1)], axis=1)
        self._mates = 2 * self._own.ravel() + 1 - (ports & 1)
        # Some node's old neighbour surely lies outside its subtour.
        near = take(self._positions, take(tours.neighbours[0][:, :_BREADTH], tour))
        self._near = jnp.concatenate([near, self._own], axis=1)

    def crossed(self, key: Key, other: Tour) -> tuple[Tour, Index]:
        """The best child, or the first parent if none gains; and in how many links the parents differ."""
        sides = adjacent(take(self._positions, other))
        theirs, differs = paired_ports(random.bits(key, 0), self._tours, self._own, sides)
        ports = iota(len(theirs))
        jumps = _doubled(jnp.where(differs, take(theirs, self._mates), ports), _LONGEST_CYCLE)
        # A cycle is found from the first of its ports in a random order.
        ranks = random.remix(random.bits(key, 1), ports)
        first = jnp.minimum(ranks, take(ranks, self._mates))
        for jump in jumps:
            first = jnp.minimum(first, take(first, jump))
        starts, cycles = compact(ports, is_start := differs & (ranks == first)), count(is_start)
        picks = (random.bits(key, 2) >> 2).astype(jnp.int32) + iota(_CHILDREN)
        starts = take(starts, picks % jnp.maximum(cycles, 1))
        merits, *links = jax.vmap(lambda start: self._child(_orbit(jumps, start), jumps[0]))(starts)
        best, mates = lax.argmax(merits, 0, jnp.int32), self._mates
        for made in links:
            mates = _Links(*(load(ends, best) for ends in made)).made_in(mates)
        mates = jnp.where((cycles > 0) & (merits.max() > 0), mates, self._mates)
        visited = _orbit(_doubled(mates ^ 1, self._size), jnp.int32(1))[: self._size]
        return take(self._tour, visited >> 1), count(differs) // 2

    def _child(self, ports: Int[Array, "cycle"], following: Mates) -> tuple[Scalar, _Links, _Links]:
        """Its gain for the entropy that is lost, the links of its cycle, and those of its joints."""
        middles, onward, nowhere = take(self._mates, ports), take(following, ports), len(following)
        closes = onward == ports[0]
        counts = iota(len(ports)) <= lax.argmax(closes, 0, jnp.int32)
        cut, traded = (_Links(jnp.where(counts, middles, nowhere), ends) for ends in (ports, onward))
        parted, joints, is_whole = self._joints(traded.made_in(self._mates), *self._subtours(cut, traded))
        come, gone = (
            self._weighed(one) + self._weighed(other) for one, other in ((traded, joints), (cut, parted))
        )
        cost, crowding = come - gone
        is_sound = closes.any() & is_whole & jnp.isfinite(cost)
        return jnp.where(is_sound, -cost / jnp.maximum(crowding, 1e-3), 0).astype(jnp.float32), traded, joints

    def _cost(self, tails: Array, heads: Array) -> Array:
        return self._tours.cost(take(self._tour, tails), take(self._tour, heads))

    def _weighed(self, links: _Links) -> Float[Array, "2"]:
        """Their cost and their crowding."""
        is_forward = (links.ones & 1 == 1) | (not self._tours.is_directed)
        tails, heads = (jnp.where(is_forward, *ends) >> 1 for ends in (links, links[::-1]))
        is_own = heads == take(self._own[:, 1], tails)
        is_own |= (heads == take(self._own[:, 0], tails)) & (not self._tours.is_directed)
        uses = self._uses[take(self._tour, tails), _bucket(take(self._tour, heads))]
        costs = self._cost(tails, heads)
        both = jnp.stack([costs, take(self._crowding, uses - is_own).astype(costs.dtype)], axis=1)
        return pairwise_sum(jnp.where((links.ones < len(self._mates))[:, None], both, 0))

    def _subtours(self, cut: _Links, traded: _Links) -> tuple[Int[Array, "m"], Int[Array, "cycle"]]:
        """The label of each node's subtour, and the size of each. The cuts leave stretches of the parent."""
        counts, stretches = cut.ones < len(self._mates), iota(_LONGEST_CYCLE)
        cuts = jnp.where(counts, jnp.where(cut.ones & 1 == 1, *cut) >> 1, self._size)
        is_behind = cuts[:, None] < iota(self._size)[None]
        stretch = is_behind.sum(axis=0, dtype=jnp.int32)
        stretch = jnp.where(stretch == count(counts), 0, stretch)
        ones, others = (2 * take(stretch, ports >> 1) + (ports & 1) for ports in traded)
        ends = iota(2 * _LONGEST_CYCLE)
        linked, labels = _Links(jnp.where(counts, ones, len(ends)), others).made_in(ends), ends >> 1
        for jump in _doubled(linked ^ 1, _LONGEST_CYCLE):
            labels = jnp.minimum(labels, take(labels, jump))
        labels = take(labels[::2], stretch)
        return labels, (labels[None] == stretches[:, None]).sum(axis=1, dtype=jnp.int32)

    def _joints(self, mates: Mates, labels: Int[Array, "m"], sizes: Array) -> tuple[_Links, _Links, Flag]:
        """Joins as in Kruskal's algorithm. Gives the links that go, those that come, and if it worked."""
        is_border = (take(labels, self._near) != labels[:, None]).any(axis=1)
        is_border &= labels != lax.argmax(sizes, 0, jnp.int32)
        spaced = iota(_BORDER) * count(is_border) // _BORDER
        nodes = jnp.searchsorted(count_before(is_border), spaced, side="right", method="compare_all") - 1
        nodes = nodes.astype(jnp.int32)[None, None, :, None]
        near, ways = take(self._near, nodes[..., 0]), 1 if self._tours.is_directed else 2
        inner, outer = (
            2 * nodes + 1 - iota(ways)[:, None, None, None],
            2 * near + iota(ways)[None, :, None, None],
        )
        behind, before = take(mates, inner), take(mates, outer)
        rises = self._cost(nodes, near) + self._cost(before >> 1, behind >> 1)
        rises -= self._cost(nodes, behind >> 1) + self._cost(before >> 1, near)
        ports, subtours = (inner, outer, behind, before), count(sizes > 0)

        def join(turn: Index, now: tuple[Array, ...]) -> tuple[Array, ...]:
            rises, own, foreign, chosen = now
            rises = jnp.where(own != foreign, rises, jnp.inf)
            best = jnp.unravel_index(lax.argmin(rises.ravel(), 0, jnp.int32), rises.shape)
            kept, gone, *four = (_broadcast_element(one, best) for one in (own, foreign, *ports))
            is_cut = (inner == four[0]) | (inner == four[1]) | (inner == four[2]) | (inner == four[3])
            is_cut |= (outer == four[0]) | (outer == four[1]) | (outer == four[2]) | (outer == four[3])
            made = jnp.where(jnp.isfinite(rises[best]), jnp.stack(four), len(mates))
            relabelled = (jnp.where(one == gone, kept, one) for one in (own, foreign))
            return jnp.where(is_cut, jnp.inf, rises), *relabelled, chosen.at[turn].set(made)

        rises = jnp.where(jnp.isfinite(rises), rises, jnp.inf)
        none = jnp.zeros((_MOST_JOINTS, 4), jnp.int32)
        start: tuple[Array, ...] = rises, take(labels, nodes), take(labels, near), none
        chosen = loop(0, _MOST_JOINTS, join, start)[3]
        parted = _Links(chosen[:, :2].ravel(), chosen[:, 2:].ravel())
        joints = _Links(chosen[:, ::2].ravel(), chosen[:, 1::2].ravel())
        return parted, joints, count(chosen[:, 0] < len(mates)) == subtours - 1


def _broadcast_element(array: Array, indices: tuple[Array, ...]) -> Array:
    return array[tuple(index if size > 1 else 0 for index, size in zip(indices, array.shape, strict=True))]


def _doubled(following: Int[Array, "k"], steps: int) -> list[Int[Array, "k"]]:
    """What comes 1, 2, 4 and more steps later, as far as any number below `steps` needs."""
    jumps = [following]
    while 2 ** len(jumps) < steps:
        jumps.append(take(jumps[-1], jumps[-1]))
    return jumps


def _orbit(jumps: list[Int[Array, "k"]], start: Index) -> Int[Array, "steps"]:
    visited = start[None]
    for jump in jumps:
        visited = jnp.append(visited, take(jump, visited))
    return visited
