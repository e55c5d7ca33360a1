"""Divides a plan into parts of lists that lie near one another, and puts their outcomes together again."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxperm._evaluators._lists import Lists
from jaxperm._list_search._annealing import Annealed
from jaxperm._list_search._plans import Plan, sizes_of
from jaxperm.kernels import best_of_each_part, divide_lists, iota, random, take
from jaxperm.kernels._arrays import placed
from jaxperm.kernels.types import Index, Key


class Owners(NamedTuple):
    """The part that each belongs to."""

    of_items: Int[Array, "n"]
    of_lists: Int[Array, "V"]
    parts: Index


def divided(key: Key, plan: Plan, form: Lists, lists: int, members: int) -> Owners:
    items, is_there = form.items, plan.lists >= 0
    sizes = sizes_of(plan.lists, is_there, lists)
    # A random item stands for each list, so that the borders differ from one division to the next.
    is_deputy = is_there & (
        plan.places == take(random.below(key, iota(lists), jnp.maximum(sizes, 1)), plan.lists)
    )
    deputies = placed(
        jnp.zeros(lists, jnp.int32), jnp.where(is_deputy, plan.lists, lists), iota(len(is_there))
    )
    places = take(items.landmarks, deputies)

    def distance(one: Int[Array, "V"], other: Int[Array, "V"]) -> Array:
        return jnp.square(jnp.clip(take(places, one) - take(places, other), -1e15, 1e15)).sum(axis=1)

    owners, parts = divide_lists(
        random.derive(key, 0), sizes, distance, members if form.can_be_divided else 1
    )
    hosts = plan.lists
    if items.is_optional is not None:
        # One that is out goes with its nearest neighbour that is not.
        nearby = take(plan.lists, items.neighbours)
        hosts = jnp.take_along_axis(nearby, jnp.argmax(nearby >= 0, axis=1)[:, None], axis=1, mode="clip")[
            :, 0
        ]
        hosts = jnp.where(hosts >= 0, hosts, random.below(key, -2, lists))
        hosts = hosts if items.partners is None else take(hosts, items.partners[0])
    return Owners(take(owners, hosts), owners, parts)


def merged(owners: Owners, outcomes: Annealed) -> tuple[Plan, Plan]:
    """The last plan and the best. Where several members have tried one part, the best outcome counts."""
    winners = take(best_of_each_part(owners.parts, outcomes.record), owners.of_items)

    def chosen(rows: Any) -> Any:
        return jnp.take_along_axis(rows, winners[None], axis=0, mode="clip")[0]

    return jax.tree.map(chosen, (outcomes.last, outcomes.best))
