"""Puts removed tasks back one by one, each where it adds least."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Int

from jaxperm.kernels import gather, greatest, iota, least, load
from jaxperm.kernels.random import remix
from jaxperm.kernels.types import Flag, Index, Word

from ._draft import AFTER, BEFORE, END, LENGTH, LOAD, MOST_REMOVED, OWN, START, TOTALS, TRIP, Draft, Link
from ._network import POSITION_BITS, Network
from ._ruin import Ruin

_BLINK_ONE_IN = 64
# In `orders`. A rank shares a word with a random byte and an index.
MOST_RANKS = 2**18


class Excess(NamedTuple):
    """How far trips exceed their limits, or what a unit of that costs."""

    load: Any
    length: Any = None


class Rules(NamedTuple):
    longest: ArrayLike | None = None
    """No trip grows beyond this."""
    prices: Excess | None = None
    """With them, a trip that is not overloaded yet may take any task, and in a limited fleet every trip."""
    ceiling: ArrayLike | None = None
    """Once the plan costs more, the move is lost, and the other tasks stay out."""
    hosts: int = 16
    """A task may go beside so many of its nearest."""


def recreate(
    network: Network, orders: Int[Array, "kinds*n"], ruined: Ruin, rules: Rules, word: Word
) -> Draft:
    draft, removed, anchors = ruined
    turns = jnp.where(iota(MOST_REMOVED) < draft.logged, turn_ranks(network, orders, removed, word), 0)

    removals = draft.logged

    def put_back(carry: tuple[Draft, Index, Index]) -> tuple[Draft, Index, Index]:
        draft, previous, turn = carry
        current = greatest(jnp.where(turns < previous, turns, 0))
        task = load(removed, current & (MOST_REMOVED - 1))
        nearest = lax.dynamic_slice(
            network.neighbours, (task, jnp.int32(1)), (1, rules.hosts), allow_negative_indices=False
        )[0]
        hosts = jnp.concatenate([nearest, anchors])
        draft = _insert_cheapest(network, draft.written(), task, hosts, rules, remix(word, 64 + turn))
        return draft, current, turn + 1

    def goes_on(carry: tuple[Draft, Index, Index]) -> Flag:
        draft, _, turn = carry
        return (turn < removals) & (rules.ceiling is None or draft.cost <= rules.ceiling)

    return lax.while_loop(goes_on, put_back, (draft, jnp.int32(2**31 - 1), jnp.int32(0)))[0]


def turn_ranks(network: Network, orders: Int[Array, "kinds*n"], tasks: Int[Array, "k"], word: Word) -> Array:
    """The greatest goes first, by chance or by a ranking in `orders`. The low bits hold the index."""
    slots, kind = iota(len(tasks)), load(jnp.array([-1, -1, -1, -1, 0, 0, 0, 0, 1, 1, 2]), (word >> 4) % 11)
    chance = (remix(word, slots) >> 8).astype(jnp.int32)
    ranked = gather(orders, jnp.maximum(kind, 0) * network.size + tasks) * 256 + (chance & 255)
    return jnp.where(kind < 0, chance, ranked) * MOST_REMOVED + slots


def _insert_cheapest(
    network: Network, draft: Draft, task: Index, hosts: Int[Array, "K"], rules: Rules, word: Word
) -> Draft:
    """Tries both sides of every host, in each direction that the task allows, and a trip of its own."""
    places = load(network.places, 2 * task), load(network.places, 2 * task + 1)
    trips = draft.read(hosts, OWN + TRIP)
    longest, prices = rules.longest, rules.prices
    carried, demand = draft.read(trips, TOTALS + LOAD), load(network.demands, task)
    fits, dearest = carried <= network.capacity - demand, network.unlimited >> POSITION_BITS
    lengths, service = draft.read(trips, TOTALS + LENGTH), load(network.service, task)

    def fine(price: Array, excess: Callable[[Array], Array], before: Array, added: Array) -> Array:
        rise = (excess(before + added) - excess(before)).astype(jnp.float32)
        return jnp.clip(price * rise, 0, dearest).astype(before.dtype)

    if prices is not None:
        fits = carried <= network.capacity if network.fleet is None else trips != draft.depot
        fines = fine(prices.load, network.overload, carried, demand)
    before, after = draft.link(hosts, BEFORE), draft.link(hosts, AFTER)
    sides = (
        (before.place, draft.read(hosts, OWN + START), before.gap),
        (draft.read(hosts, OWN + END), after.place, after.gap),
    )
    # A position's number is its host, its side and its direction. Shuffling these breaks ties at random.
    shuffle = (word >> 24).astype(jnp.int32)
    blinks = remix(word, iota(len(hosts)))
    best, own_trips = jnp.full(len(hosts), network.unlimited * 2, draft.table.dtype), []
    for turned in range(1 if network.turnable is None else 2):
        start, end = places[turned], places[1 - turned]
        allowed = load(network.turnable, task) if turned and network.turnable is not None else True
        own_trips.append(
            jnp.where(
                allowed,
                network.distance_to(start, jnp.int32(0)) + network.distance(end, 0),
                network.unlimited,
            )
        )
        for side, (origins, destinations, gaps) in enumerate(sides):
            added = network.distance_to(start, origins) + network.distance(end, destinations) - gaps
            is_open = fits & allowed & ((blinks >> (8 * (2 * side + turned))) % _BLINK_ONE_IN != 0)
            if longest is not None:
                is_open &= lengths + added + service <= longest
            if prices is not None and prices.length is not None:
                added += fine(prices.length, network.overtime, lengths, added + service)
            added = added if prices is None else jnp.minimum(added + fines, dearest)
            numbers = (4 * iota(len(hosts)) + 2 * side + turned) ^ shuffle
            best = jnp.where(is_open, jnp.minimum(best, (added << POSITION_BITS) + numbers), best)
    choice = least(best)
    number = (choice & (2**POSITION_BITS - 1)).astype(jnp.int32) ^ shuffle
    prefers_own = choice >> POSITION_BITS > jnp.minimum(own_trips[0], own_trips[-1])
    prefers_own &= True if draft.spare_trips is None else draft.spare_trips > 0
    alone = (choice == network.unlimited * 2) | prefers_own
    host = jnp.where(alone, network.size, load(hosts, number >> 2))
    return insert(
        network,
        draft,
        task,
        jnp.where(alone, own_trips[-1] < own_trips[0], number & 1 == 1),
        host,
        number & 2 == 2,
    )


def insert(network: Network, draft: Draft, task: Index, turned: Flag, host: Index, behind: Flag) -> Draft:
    """Beside a host. With the depot as host, the task gets a trip of its own."""
    start, end = load(network.places, 2 * task + turned), load(network.places, 2 * task + ~turned)
    alone = host == network.size
    other = draft.link(host, jnp.where(behind, AFTER, BEFORE))
    other = Link(
        jnp.where(alone, host, other.node), jnp.where(alone, 0, other.place), jnp.where(alone, 0, other.gap)
    )
    near = draft.read(host, OWN + jnp.where(behind, END, START))
    previous, origin = jnp.where(behind, host, other.node), jnp.where(behind, near, other.place)
    following, destination = jnp.where(behind, other.node, host), jnp.where(behind, other.place, near)
    arrival, departure = network.distance_to(start, origin), network.distance(end, destination)
    added = arrival + load(network.service, task) + departure - other.gap
    trip = jnp.where(alone, draft.unused_trip, draft.read(host, OWN + TRIP))
    carried, length = draft.read(trip, TOTALS + LOAD), draft.read(trip, TOTALS + LENGTH)
    laden = jnp.where(alone, 0, carried)
    loads = laden, laden + load(network.demands, task)
    return (
        draft.accounted(network, loads, (length, length + added), (~alone, True))
        .staging(
            (previous, AFTER, task, start, arrival),
            (following, BEFORE, task, end, departure),
            (task, BEFORE, previous, origin, arrival),
            (task, AFTER, following, destination, departure),
            (task, OWN, trip, start, end),
            (trip, TOTALS, loads[1], length + added, 0),
        )
        ._replace(
            unused_trip=jnp.where(alone, carried, draft.unused_trip).astype(jnp.int32),
            cost=draft.cost + added,
        )
    )
