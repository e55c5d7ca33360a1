"""Mends a sequence so that it keeps the rules of its space. One that keeps them stays as it is."""

import jax.numpy as jnp
import numpy as np

from jaxperm._model._space import Space, list_count
from jaxperm.kernels import PAD, count_before, iota, sort_order, take
from jaxperm.kernels._arrays import placed
from jaxperm.kernels.types import Genes


def conformed(space: Space, x: Genes) -> Genes:
    """Half a pair is dropped, and the second of a pair joins the first. A node that is on a list which may
    not take it goes to one that may. A node that is too early waits for all that it must follow.
    """
    if (rules := space.rules) is None:
        return x
    x, lists = x.astype(jnp.int32), list_count(space)
    nodes, here = x % space.nodes, iota(len(x))
    separates = (x == space.nodes - 1) & bool(space.lists)
    is_stop, owners = (x != PAD) & ~separates, count_before(separates)
    positions = placed(jnp.full(rules.nodes, -1, jnp.int32), jnp.where(is_stop, nodes, rules.nodes), here)
    if rules.partners is not None:
        first, second = (take(positions, take(jnp.asarray(side), nodes)) for side in rules.partners)
        is_stop &= (first >= 0) & (second >= 0)
        is_paired = take(jnp.asarray(rules.partners[0] != rules.partners[1]), nodes)
        owners = jnp.where(is_stop & is_paired, take(owners, first), owners)
    if rules.may_join is not None:
        is_allowed = take(jnp.asarray(rules.may_join.ravel()), nodes * lists + owners)
        refuges = take(jnp.asarray(np.argmax(rules.may_join, axis=1), jnp.int32), nodes)
        owners = jnp.where(is_stop & ~is_allowed, refuges, owners)
    owners = jnp.where(is_stop | separates, owners, lists)
    turns, depths = here, jnp.zeros_like(here)
    if rules.bounds is not None:
        earlier = take(jnp.asarray(rules.bounds[0]), nodes)
        others = take(positions, earlier)
        counts = (others >= 0) & (take(owners, others) == owners[:, None]) & (earlier != nodes[:, None])
        turns = jnp.maximum(here, jnp.where(counts, others, 0).max(axis=1))
        depths = counts.sum(axis=1, dtype=jnp.int32)
    order = sort_order(owners, jnp.where(separates, len(x), turns), depths)
    return take(jnp.where(is_stop | separates, x, PAD), order)
