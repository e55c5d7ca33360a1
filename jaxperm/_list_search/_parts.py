"""Divides a plan into parts of lists that lie near one another, and puts their outcomes together again."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxperm._evaluators._lists import Lists
from jaxperm._list_search._annealing import Annealed
from jaxperm._list_search._plans import Plan, sizes_of
from jaxperm.kernels import (
    count,
    count_before,
    iota,
    loop,
    precedes,
    random,
    scatter,
    sort_order,
    sum_before,
    take,
    total,
)
from jaxperm.kernels._arrays import placed
from jaxperm.kernels.types import Index, Key

# A move takes strings from about three lists.
_FEWEST_LISTS = 5


class Owners(NamedTuple):
    """The part that each belongs to."""

    of_items: Int[Array, "n"]
    of_lists: Int[Array, "V"]
    parts: Index


def divided(key: Key, plan: Plan, form: Lists, lists: int, members: int) -> Owners:
    items, is_there = form.items, plan.lists >= 0
    sizes = sizes_of(plan.lists, is_there, lists)
    parts = jnp.clip(count(sizes > 0) // _FEWEST_LISTS, 1, members if form.is_separable else 1)
    # A random item stands for each list, so that the borders differ from one division to the next.
    is_deputy = is_there & (
        plan.places == take(random.below(key, iota(lists), jnp.maximum(sizes, 1)), plan.lists)
    )
    deputies = placed(
        jnp.zeros(lists, jnp.int32), jnp.where(is_deputy, plan.lists, lists), iota(len(is_there))
    )
    owners = _bisected(
        random.derive(key, 0), take(items.landmarks, deputies), sizes, parts, (members - 1).bit_length()
    )
    owners = jnp.where(sizes > 0, owners, (count_before(sizes == 0) + random.below(key, -1, parts)) % parts)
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


def _bisected(
    key: Key, landmarks: Array, sizes: Int[Array, "V"], parts: Index, levels: int
) -> Int[Array, "V"]:
    """On each level, every group of lists is cut in two between two landmarks, with stops in proportion."""
    stops = jnp.maximum(total(sizes), 1)

    def cut(level: Index, now: tuple[Array, Array]) -> tuple[Array, Array]:
        (low, high), (one, other) = now, random.two_positions(random.derive(key, level), landmarks.shape[1])
        order, middle = sort_order(low, landmarks[:, one] - landmarks[:, other]), (low + high) // 2
        before = scatter(sum_before(take(sizes, order)), order) + sizes // 2
        is_lower = (before * parts < middle * stops) & (middle > low)
        return jnp.where(is_lower, low, middle), jnp.where(is_lower, middle, high)

    return loop(0, levels, cut, (jnp.zeros_like(sizes), jnp.full_like(sizes, parts)))[0]


def merged(owners: Owners, outcomes: Annealed) -> tuple[Plan, Plan]:
    """The last plan and the best. Where several members have tried one part, the best outcome counts."""
    of_items, _, parts = owners
    members = iota(len(outcomes.record[0]))
    ranks = *outcomes.record, members
    beats = precedes([one[None] for one in ranks], [one[:, None] for one in ranks])
    wins = ~(beats & (members[None] % parts == members[:, None] % parts)).any(axis=1)
    winners = take(jnp.argmax(wins[None] & (members[None] % parts == members[:, None]), axis=1), of_items)

    def chosen(rows: Any) -> Any:
        return jnp.take_along_axis(rows, winners[None], axis=0, mode="clip")[0]

    return jax.tree.map(chosen, (outcomes.last, outcomes.best))
