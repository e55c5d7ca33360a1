"""Crossovers for permutations. Each gives one child; swapping the parents gives its sibling."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from jaxperm.kernels import compact, count_before, invert, iota, random, take
from jaxperm.kernels.types import Genes, Key, Mask
from jaxperm.operators._precedence import leftmost_unused
from jaxperm.operators._recombination import cycle_through_start, keep_and_fill, keep_and_map, keep_segment

Crossover = Callable[[Key, Any, Genes, Genes], Genes]


def _segment_mask(key: Key, size: int) -> Mask:
    start, end = random.segment(key, size)
    return (start <= iota(size)) & (iota(size) < end)


def _coins(key: Key, size: int, probability: float = 0.5) -> Mask:
    return random.chance(key, iota(size), probability)


def cycle(key: Key, problem: Any, x: Genes, y: Genes) -> Genes:
    """CX: the cycle of positions through the first comes from x, and the rest from y."""
    return jnp.where(cycle_through_start(take(invert(x), y)), x, y)


def order(key: Key, problem: Any, x: Genes, y: Genes) -> Genes:
    """OX: a segment of x stays. The rest follow it in y's order from the segment's end, wrapping round."""
    start, end = random.segment(key, len(x))
    return keep_segment(x, y, start, end, end)


def linear_order(key: Key, problem: Any, x: Genes, y: Genes) -> Genes:
    """LOX: a segment of x stays, and the rest fill the other positions from the left in y's order."""
    start, end = random.segment(key, len(x))
    return keep_segment(x, y, start, end, jnp.int32(0))


def non_wrapping_order(key: Key, problem: Any, x: Genes, y: Genes) -> Genes:
    """NWOX: x slides apart to take in a segment of y. That is LOX's sibling."""
    return linear_order(key, problem, y, x)


def position_based(key: Key, problem: Any, x: Genes, y: Genes) -> Genes:
    """PBX: random positions of x stay, and the rest fill the others in y's order."""
    return keep_and_fill(x, y, _coins(key, len(x)))


def order_based(key: Key, problem: Any, x: Genes, y: Genes) -> Genes:
    """OBX: the nodes at random positions of y take y's order, in the places that they hold in x."""
    return keep_and_fill(x, y, ~take(_coins(key, len(x)), take(invert(y), x)))


def partially_mapped(key: Key, problem: Any, x: Genes, y: Genes) -> Genes:
    """PMX: y, with swaps that make it agree with x on a segment."""
    return keep_and_map(x, y, _segment_mask(key, len(x)))


def uniform_partially_mapped(key: Key, problem: Any, x: Genes, y: Genes) -> Genes:
    """Cicirello's UPMX: x, with swaps that make it agree with y at each position with probability 1/3."""
    return keep_and_map(y, x, _coins(key, len(x), 1 / 3))


def merging(key: Key, problem: Any, x: Genes, y: Genes) -> Genes:
    """MOX: the parents are riffled into one list, and each node's first occurrence stays."""
    size = len(x)
    from_x = _coins(key, 2 * size)
    x_used = count_before(from_x)
    y_used = iota(2 * size) - x_used
    riffled = jnp.where(from_x, take(x, x_used), take(y, y_used))
    # Once a parent runs out, every node has occurred, so nothing after that is new.
    is_new = (take(invert(x), riffled) >= x_used) & (take(invert(y), riffled) >= y_used)
    return compact(riffled, is_new)[:size]


def precedence_preservative(key: Key, problem: Any, x: Genes, y: Genes) -> Genes:
    """PPX: for each position, a random parent gives its leftmost node that is still unused."""
    return leftmost_unused(x, y, _coins(key, len(x)))


CROSSOVERS: dict[str, Crossover] = {
    "cx": cycle,
    "lox": linear_order,
    "mox": merging,
    "nwox": non_wrapping_order,
    "obx": order_based,
    "ox": order,
    "pbx": position_based,
    "pmx": partially_mapped,
    "ppx": precedence_preservative,
    "uniform-pmx": uniform_partially_mapped,
}
