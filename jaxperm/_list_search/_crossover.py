"""Crosses two plans by whole lists.

After Nagata and Kobayashi, "A Memetic Algorithm for the Pickup and Delivery Problem with Time Windows Using
Selective Route Exchange Crossover".
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxperm._evaluators._lists import Lists
from jaxperm._list_search._plans import OUT, Plan, sizes_of
from jaxperm.kernels import (
    broken_links,
    count,
    either,
    iota,
    load,
    loop,
    random,
    scatter,
    sort_order,
    store,
    sum_before,
    take,
)
from jaxperm.kernels._arrays import placed
from jaxperm.kernels.types import Index, Key


def exchanged_lists(key: Key, form: Lists, x: Plan, y: Plan, lists: int) -> Plan:
    """Up to half of y's lists, which lie near one another, and what is left of x's.

    Each replaces the list of its kind that has most in common with it. The child lacks the rest of that.
    """
    size, landmarks = len(x.lists), form.items.landmarks
    remoteness = abs(landmarks - load(landmarks, random.below(key, 0, size))[None]).sum(axis=1)
    wanted = 1 + random.below(key, 1, jnp.maximum(count(sizes_of(y.lists, y.lists >= 0, lists) > 0) // 2, 1))
    sizes = sizes_of(x.lists, x.lists >= 0, lists)

    def bring(_: Index, now: tuple[Int[Array, "n"], Bool[Array, "V"]]) -> tuple[Array, Array]:
        targets, is_taken = now
        may_come = (y.lists >= 0) & (targets == OUT)
        number = load(y.lists, jnp.argmin(jnp.where(may_come, remoteness, jnp.inf)))
        comes = may_come & (y.lists == number)
        likeness = 3 * sizes_of(x.lists, comes & (x.lists >= 0), lists) - sizes
        target = jnp.argmax(
            jnp.where(~is_taken & (form.kinds == load(form.kinds, number)), likeness, -2 * size)
        ).astype(jnp.int32)
        return jnp.where(comes, target, targets), store(is_taken, target, True)

    targets, is_taken = loop(0, wanted, bring, (jnp.full(size, OUT, jnp.int32), jnp.zeros(lists, bool)))
    stays = (targets == OUT) & (x.lists >= 0) & ~take(is_taken, x.lists)
    numbers, places = jnp.where(stays, x.lists, targets), jnp.where(stays, x.places, y.places)
    positions = scatter(iota(size), sort_order(jnp.where(numbers >= 0, numbers, lists) * size + places))
    starts = sum_before(sizes_of(numbers, numbers >= 0, lists))
    child = Plan(numbers, positions - take(starts, numbers), jnp.where(stays, x.genes, y.genes))
    return either(form.allows(count(numbers >= 0)), child, x)


def distance(form: Lists, x: Plan, y: Plan, lists: int) -> Index:
    """The links of x that y lacks, and the items that are on another kind of list or on none."""
    kinds = [jnp.where(plan.lists >= 0, take(form.kinds, plan.lists), OUT) for plan in (x, y)]
    return broken_links(_adjacent(x, lists), _adjacent(y, lists)) + count(kinds[0] != kinds[1])


def _adjacent(plan: Plan, lists: int) -> list[Int[Array, "n"]]:
    """For each item: the one before and the one after, or -1."""
    size, is_there = len(plan.lists), plan.lists >= 0
    starts = sum_before(sizes_of(plan.lists, is_there, lists)) + iota(lists) + 1
    positions = jnp.where(is_there, take(starts, plan.lists) + plan.places, size + lists + 1)
    order = placed(jnp.full(size + lists + 1, -1, jnp.int32), positions, iota(size))
    return [jnp.where(is_there, take(order, positions + way), -1) for way in (-1, 1)]
