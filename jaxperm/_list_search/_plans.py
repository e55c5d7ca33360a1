"""A plan by its items, which suits merging and crossing, and its conversion to and from a sequence."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxperm._model._space import Space, bounds_of, list_count, node_count
from jaxperm.kernels import PAD, count_before, iota, sum_before, take, with_sequential_form
from jaxperm.kernels._arrays import placed
from jaxperm.kernels._sorting import tallied
from jaxperm.kernels.types import Genes

# In place of a list: an item is left out, waits to be placed, or belongs to another member's part.
OUT, WAITING, FOREIGN = -1, -2, -3


class Plan(NamedTuple):
    lists: Int[Array, "n"]
    places: Int[Array, "n"]
    """Within the list, from 0."""
    genes: Int[Array, "n"]
    """The node, in its mode."""


def occurrences(space: Space) -> Int[np.ndarray, "nodes"]:
    """How many items each node has."""
    return bounds_of(space)[1][: node_count(space)]


def plan_of(space: Space, x: Genes) -> Plan:
    counts = occurrences(space)
    nodes, size = np.repeat(np.arange(len(counts), dtype=np.int32), counts), int(counts.sum())
    x = x.astype(jnp.int32)
    separates = (x == space.nodes - 1) & bool(space.lists)
    lists, is_stop = count_before(separates), (x != PAD) & ~separates
    places = count_before(is_stop) - take(sum_before(sizes_of(lists, is_stop, list_count(space))), lists)
    items = take(jnp.asarray(np.cumsum(counts) - counts, jnp.int32), x % space.nodes)
    if counts.max() > 1:
        items += tallied(jnp.where(is_stop, items, size), size + 1, len(x))[1]
    items = jnp.where(is_stop, items, size)
    blank = jnp.full(size, OUT, jnp.int32), jnp.zeros(size, jnp.int32), jnp.asarray(nodes)
    return Plan(*(placed(old, items, new) for old, new in zip(blank, (lists, places, x), strict=True)))


def genes_of(space: Space, plan: Plan) -> Genes:
    lists, is_there = list_count(space), plan.lists >= 0
    sizes = sizes_of(plan.lists, is_there, lists)
    starts = sum_before(sizes) + iota(lists)
    blank = jnp.where(iota(space.max_length) < starts[-1] + sizes[-1], space.nodes - 1, PAD)
    positions = jnp.where(is_there, take(starts, plan.lists) + plan.places, space.max_length)
    return placed(blank.astype(jnp.int32), positions, plan.genes)


@with_sequential_form(lambda keys, zeros: tallied(keys, len(zeros), len(keys))[0])
def _counted(keys: Int[Array, "k"], zeros: Int[Array, "bound"]) -> Int[Array, "bound"]:
    return zeros.at[keys].add(1, mode="drop")


def sizes_of(lists: Int[Array, "k"], counts: Array, number: int) -> Int[Array, "number"]:
    """For each of so many lists, how many of the entries that count name it."""
    return _counted(jnp.where(counts, lists, number), jnp.zeros(number + 1, jnp.int32))[:-1]
