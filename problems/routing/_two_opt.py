"""Cuts two links of a plan and joins their ends another way, in many trips at once.

Within a trip that reverses a stretch (2-opt). Between two trips it exchanges their tails (2-opt*). Ruin and
recreate moves only a few tasks at a time, so on long trips it hardly ever does either.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxperm.kernels import gather, invert, iota, loop, random, take
from jaxperm.kernels.types import Flag, Genes, Index, Word

from .._shared._size_classes import cut_to
from ._bidding import has_won, highest_bids
from ._cuts import Cuts, is_crosswise, rejoined
from ._network import NEIGHBOURS, Network
from ._plans import Tour

_NEAREST, _TRIES = 8, 4
# Shorter stretches are left to ruin and recreate.
_SHORTEST_REVERSED = 4


def two_opt_sweep(network: Network, genes: Genes, temperatures: Float[Array, "n"], word: Word) -> Genes:
    """Each cut tries a few others. Of the moves that their tasks' temperatures accept, a trip takes one."""
    tour, numbers = Tour.of(network, genes), iota(2 * network.size)
    cuts, tasks = Cuts.of(network, tour), jnp.repeat(tour.tasks, 2)
    rises, partners = _best_partners(network, tour, cuts, word)
    allowances = take(temperatures, tasks) * jax.vmap(random.exponential)(random.remix(word, -1 - numbers))
    margins = allowances.astype(rises.dtype) - rises
    is_accepted = (margins >= 0) & (tasks < network.tasks)
    trips = jnp.stack([cuts.trips, take(cuts.trips, partners)], axis=1)
    claims = jnp.where(is_accepted[:, None], trips, network.size)
    highest = highest_bids(network.size, margins, claims)
    winners = jnp.where(take(has_won(highest, claims), highest), highest, -1)
    return cut_to(network.tasks, rejoined(network, tour, cuts, winners, take(partners, winners)))


def _best_partners(network: Network, tour: Tour, cuts: Cuts, word: Word) -> tuple[Array, Int[Array, "2*n"]]:
    """For each cut: the least rise with some random cuts beside near tasks, and the cut that gives it."""
    numbers, positions = iota(2 * network.size), invert(tour.tasks)
    rows, may_turn = jnp.repeat(tour.tasks, 2) * NEIGHBOURS, _may_turn_stretches(network)

    def tried(turn: Index, best: tuple[Array, Array]) -> tuple[Array, Array]:
        dice = random.remix(word, numbers * _TRIES + turn)
        nearby = gather(network.neighbours.ravel(), rows + 1 + (dice % _NEAREST).astype(jnp.int32))
        others = 2 * gather(positions, nearby) + (dice >> 31).astype(jnp.int32)
        crosswise = is_crosswise(numbers, others)
        rises = _rises(network, cuts, cuts.at(others), crosswise)
        is_better = (rises < best[0]) & (may_turn | ~crosswise)
        return jnp.where(is_better, rises, best[0]), jnp.where(is_better, others, best[1])

    return loop(0, _TRIES, tried, (jnp.full(len(numbers), network.unlimited, cuts.lengths.dtype), numbers))


def _may_turn_stretches(network: Network) -> Flag:
    """A stretch keeps its length only if distances are symmetric, and all its tasks can be turned."""
    is_point = network.places[::2] == network.places[1::2]
    can_turn = is_point if network.turnable is None else is_point | network.turnable
    return can_turn.all() & network.is_symmetric


def _rises(network: Network, one: Cuts, other: Cuts, crosswise: Bool[Array, "k"]) -> Int[Array, "k"]:
    """What each move adds to the plan's length, or `unlimited` where it would break a limit."""

    def joining(of_head: Array, of_tail: Array) -> tuple[Array, Array]:
        """Of the other trip's two parts: that which joins this head, and that which joins this tail."""
        return jnp.where(crosswise, of_head, of_tail), jnp.where(crosswise, of_tail, of_head)

    after_head, before_tail = joining(other.origins, other.destinations)
    links = network.distance(one.origins, after_head), network.distance(before_tail, one.destinations)
    rises = links[0] + links[1] - one.lengths - other.lengths
    may_reverse = crosswise & (abs(one.heads - other.heads) >= _SHORTEST_REVERSED)
    # Two cuts at the depot would only exchange whole trips.
    is_change = (one.origins + before_tail > 0) & (one.destinations + after_head > 0)
    loads = map(jnp.add, one.loads, joining(*other.loads))
    may_exchange = is_change & (jnp.maximum(*loads) <= network.capacity)
    if one.ways and other.ways and network.longest is not None:
        ways = map(sum, zip(one.ways, links, joining(*other.ways), strict=True))
        may_exchange &= jnp.maximum(*ways) <= network.longest
        may_reverse &= (rises <= 0) | (sum(one.ways) + one.lengths + rises <= network.longest)
    is_allowed = jnp.where(one.trips == other.trips, may_reverse, may_exchange)
    return jnp.where(is_allowed, rises, network.unlimited)
