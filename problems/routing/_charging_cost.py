"""A cost that depends on a whole trip, such as its detours to charge, kept up to date under changes."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Int

from jaxperm.kernels import iota, least, load, total
from jaxperm.kernels.types import Index

from ._draft import CHARGING, LENGTH, OWN, TOTALS, TRIP, Draft
from ._network import Network
from ._plans import Tour


class ChargingCost(NamedTuple):
    free_length: Index
    """Trips up to this long pay nothing."""
    of_trip: Callable[[Draft, Index], Index]
    """Takes any task of the trip. Never negative."""
    of_trips: Callable[[Network, Tour], Int[Array, "n"]]
    """The same for every trip of a plan, and then zeros."""

    def priced(self, network: Network, draft: Draft) -> Draft:
        return self._added(draft, iota(network.size), 2 * network.unlimited)

    def renewed(self, draft: Draft, ceiling: ArrayLike) -> Draft:
        """Prices the trips in the log again, but gives up once the plan costs more than the ceiling.

        This relies on the order in which `remove` and `insert` stage their records.
        """
        draft = draft.flushed()
        (before, _, _), (after, _, _), (task, kind, _) = map(draft.logged_records, range(3))
        counts, is_removal, depot = iota(len(task)) < draft.logged, kind == OWN, draft.depot
        if_removed, if_inserted = (draft.logged_records(place)[2][:, CHARGING] for place in (3, 5))
        paid = jnp.where(is_removal, if_removed, if_inserted)
        # A trip that has only lost tasks still holds a neighbour of the last one.
        witnesses = jnp.where(is_removal, jnp.where(before == depot, after, before), task)
        draft = draft._replace(cost=draft.cost - total(jnp.where(counts, paid, 0)))
        return self._added(draft, jnp.where(counts, witnesses, depot).astype(jnp.int32), ceiling)

    def _added(self, draft: Draft, witnesses: Int[Array, "K"], ceiling: ArrayLike) -> Draft:
        trips, places = draft.read(witnesses, OWN + TRIP).astype(jnp.int32), iota(len(witnesses))

        def first(waiting: Bool[Array, "K"]) -> Index:
            return least(jnp.where(waiting, places, len(places)))

        def price(carry: tuple[Draft, Array, Index]) -> tuple[Draft, Array, Index]:
            draft, waiting, place = carry
            trip, amount = load(trips, place), self.of_trip(draft, load(witnesses, place))
            waiting &= trips != trip
            draft = draft.with_field(trip, TOTALS + CHARGING, amount)
            return draft._replace(cost=draft.cost + amount), waiting, first(waiting)

        waiting = draft.read(trips, TOTALS + LENGTH) > self.free_length
        start = draft, waiting, first(waiting)
        return lax.while_loop(
            lambda carry: (carry[2] < len(places)) & (carry[0].cost <= ceiling), price, start
        )[0]
