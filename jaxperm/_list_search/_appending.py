"""Builds a plan with little code to compile: each item goes to the end of the list that suits it best."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxperm._evaluators._lists import SUM, Lists, Walk
from jaxperm._list_search._plans import OUT, Plan
from jaxperm._model._space import stop_limits
from jaxperm.kernels import iota, take
from jaxperm.kernels.types import Index

# What a usual step in a constraint weighs beside one in an objective.
_STRICTNESS = 1e4


def can_append(form: Lists) -> bool:
    items = form.items
    return (
        items.partners is None and items.bounds is None and items.real is None and not stop_limits(form.space)
    )


def appended(form: Lists, walk: Walk) -> Plan:
    """The best for any ranking of the items. One of those may be by time, which then keeps time windows."""
    strictness = np.where(np.arange(len(form.scales)) < form.objectives, 1, _STRICTNESS).astype(np.float32)
    weights = jnp.asarray(strictness / form.scales)
    plans, costs = lax.map(lambda ranks: _in_order(form, walk, weights, jnp.argsort(ranks)), form.items.ranks)
    best = jnp.nan_to_num(costs, nan=jnp.inf).argmin()
    return Plan(*(column[best] for column in plans))


def _in_order(
    form: Lists, walk: Walk, weights: Float[Array, "M+C"], order: Int[Array, "n"]
) -> tuple[Plan, Array]:
    items, numbers = form.items, iota(len(walk.empty))
    of_parts = jnp.stack([weights[max(part.score, 0)] * (part.guides is None) for part in form.parts])
    is_summed = np.array([part.way == SUM for part in form.parts])
    is_constraint = np.array([part.score >= form.objectives for part in form.parts])

    def append(now: tuple[Any, Array, Array], item: Index) -> tuple[Any, tuple[Index, Index]]:
        states, parts, sizes = now
        visited = jax.vmap(walk.visit, (0, 0, None))(numbers, states, items.nodes[item])
        finished = jnp.stack(jax.vmap(walk.finish)(numbers, visited), axis=1)
        # Under a maximum, the list that ends up lowest is the best.
        rises = jnp.nan_to_num(finished - jnp.where(is_summed[None], parts, 0), nan=jnp.inf)
        costs = jnp.nan_to_num((rises * of_parts[None]).sum(axis=1), nan=jnp.inf)
        best = (costs if items.may_join is None else jnp.where(items.may_join[item], costs, jnp.inf)).argmin()
        is_left_out = (
            False
            if items.is_optional is None
            else items.is_optional[item] & (is_constraint & (rises[best] > 0)).any()
        )
        chosen = jnp.where(is_left_out, OUT, best).astype(jnp.int32)
        takes = numbers == chosen
        states = [jnp.where(takes, new, old) for new, old in zip(visited, states, strict=True)]
        return (states, jnp.where(takes[:, None], finished, parts), sizes + takes), (chosen, sizes[best])

    start = jax.vmap(walk.start)(numbers), walk.empty, jnp.zeros_like(numbers)
    (_, parts, _), in_order = lax.scan(append, start, order)
    lists, places = (take(column, jnp.argsort(order)) for column in in_order)
    return Plan(lists, places, items.nodes), (form.scores(walk, parts, lists == OUT) * weights).sum()
