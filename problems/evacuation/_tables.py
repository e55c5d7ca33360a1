"""An instance on the device, where a sequence has the municipality of each vehicle."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jaxperm.kernels import load, loop, store, take, with_sequential_form
from jaxperm.kernels.types import Genes

from .._shared._size_classes import SPARSE, enlarged, size_class
from ._instance import NO_ROAD, loads

_SMALLEST_CLASS = 20
Minutes = Int[Array, ""]


class Tables(NamedTuple):
    people: Int[Any, "J"]
    refuge_times: Int[Any, "J"]
    capacities: Int[Any, "I"]
    travel: Int[Any, "I J"]
    fleets: Int[Any, "W"]
    """Of each vehicle."""
    lower_bound: Int[Any, ""]
    horizon: Int[Any, ""]
    """The time of a known plan."""
    towns: Int[Any, ""]
    vehicles: Int[Any, ""]
    """Only so many of each are real. The padding has nobody to fetch, and no road."""

    def padded(self) -> "Tables":
        towns, fleets = (
            size_class(len(one), _SMALLEST_CLASS, SPARSE) for one in (self.people, self.capacities)
        )
        fleets += 1
        return self._replace(
            people=enlarged(self.people, towns),
            refuge_times=enlarged(self.refuge_times, towns, fill=1),
            capacities=enlarged(self.capacities, fleets, fill=1),
            travel=enlarged(self.travel, fleets, towns, fill=NO_ROAD),
            fleets=enlarged(
                self.fleets, size_class(len(self.fleets), _SMALLEST_CLASS**2, SPARSE), fill=fleets - 1
            ),
        )

    def loads(self, limit: Minutes) -> Int[Array, "I*J"]:
        columns = self.refuge_times[None], self.capacities[:, None], self.people[None]
        return loads(limit, self.travel, *columns).ravel()

    def evacuated(self, towns: Genes, limit: Minutes) -> Int[Array, "J"]:
        travel = take(self.travel.ravel(), self.fleets * len(self.people) + towns)
        own = take(self.refuge_times, towns), take(self.capacities, self.fleets), take(self.people, towns)
        return _summed(jnp.zeros_like(self.people), towns, loads(limit, travel, *own))

    def finishing_time(self, towns: Genes) -> Minutes:
        """At most the horizon."""

        def halve(span: tuple[Minutes, Minutes]) -> tuple[Minutes, Minutes]:
            middle = (span[0] + span[1]) >> 1
            suffices = (self.evacuated(towns, middle) >= self.people).all()
            return jnp.where(suffices, span[0], middle + 1), jnp.where(suffices, middle, span[1])

        return lax.while_loop(lambda span: span[0] < span[1], halve, (self.lower_bound, self.horizon))[1]


def _summed_in_turn(sums: Int[Array, "J"], places: Genes, amounts: Int[Array, "W"]) -> Int[Array, "J"]:
    def add(at: Array, sums: Array) -> Array:
        return store(sums, load(places, at), load(sums, load(places, at)) + load(amounts, at))

    return loop(0, len(places), add, sums)


@with_sequential_form(_summed_in_turn)
def _summed(sums: Int[Array, "J"], places: Genes, amounts: Int[Array, "W"]) -> Int[Array, "J"]:
    return sums.at[places].add(amounts)
