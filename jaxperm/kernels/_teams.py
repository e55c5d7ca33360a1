"""What members need to share out one plan of lists, and to tell two plans apart."""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxperm.kernels import random
from jaxperm.kernels._arrays import compact, count, count_before, scatter
from jaxperm.kernels._loops import iota, loop, take
from jaxperm.kernels._sorting import sort_order
from jaxperm.kernels._sums import sum_before, total
from jaxperm.kernels.types import Index, Key

# A move of ruin and recreate takes strings from about three lists.
_FEWEST_LISTS = 5


def divide_lists(
    key: Key, sizes: Int[Array, "V"], distance: Callable[[Array, Array], Any], members: int
) -> tuple[Int[Array, "V"], Index]:
    """The part of each list, and the number of parts. Each has near lists with about as many stops.

    Args:
        key: The source of its random choices.
        sizes: The stops of each list. Empty lists are dealt out in turn.
        distance: How far apart lists are, for two arrays of their numbers.
        members: The most parts.
    """
    here, is_used, stops = iota(len(sizes)), sizes > 0, jnp.maximum(total(sizes), 1)
    parts = jnp.clip(count(is_used) // _FEWEST_LISTS, 1, members)

    def halved(level: Index, now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """Each group is a run of the order with a range of parts. It is cut between two of its lists."""
        (order, low, high), own = now, random.derive(key, level)
        opens = (here == 0) | (low != jnp.roll(low, 1))
        groups = count_before(opens) + opens - 1
        starts = jnp.where(here < count(opens), compact(here, opens), len(here))
        first, end = take(starts, groups), take(jnp.append(starts[1:], len(here)), groups)
        poles = (first + random.below(own, 2 * low + side, end - first) for side in (0, 1))
        one, other = (distance(take(order, pole), order) for pole in poles)
        order, middle = take(order, sort_order(low, one - other)), (low + high) // 2
        before = (sum_before(take(sizes, order)) + take(sizes, order) // 2).astype(jnp.float32)
        is_lower = (before * parts < middle.astype(jnp.float32) * stops) & (middle > low)
        return order, jnp.where(is_lower, low, middle), jnp.where(is_lower, middle, high)

    start = sort_order(~is_used), jnp.where(here < count(is_used), 0, parts), jnp.full(len(here), parts)
    order, owners, _ = loop(0, (members - 1).bit_length(), halved, start)
    in_turn = (count_before(~is_used) + random.below(key, -1, parts)) % parts
    return jnp.where(is_used, scatter(owners, order), in_turn), parts


def best_of_each_part(parts: Index, standings: Sequence[Array]) -> Int[Array, "members"]:
    """For each of the `parts`, the member with the lowest `standings`. Member m has the part `m % parts`."""
    members = iota(len(standings[0]))
    order = sort_order(members % parts, *standings)
    return compact(order, (members == 0) | (order % parts != jnp.roll(order, 1) % parts))


def broken_links(own: Sequence[Int[Array, "n"]], others: Sequence[Int[Array, "n"]]) -> Index:
    """How many of a plan's `own` links the `others` lack, in either direction.

    Each has two arrays: for every stop the one before it and the one after it, or -1 at the end of a list.
    """
    before, after = own
    is_broken = (after != others[0]) & (after != others[1])
    return count(is_broken) + count((before < 0) & (others[0] >= 0) & (others[1] >= 0))
