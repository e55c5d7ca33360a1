"""A problem's scores as functions of one list, however they were written."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxperm._model._space import Space, list_count
from jaxperm.kernels import PAD, either, store
from jaxperm.kernels._arrays import placed
from jaxperm.kernels.types import Genes, Index

Totals = dict[str, Any]


class ListFunctions(NamedTuple):
    """Each takes the problem first. The first four and `whole` then take the number of a list."""

    start: Callable[..., Any]
    visit: Callable[..., Any]
    finish: Callable[..., Totals]
    empty: Callable[..., Totals]
    combine: Callable[..., Totals]
    whole: Callable[..., Totals] | None = None
    """Of a padded list. If this is given, the steps only guess."""
    leave_out: Callable[..., Totals] | None = None
    """Of a node. Without this, the totals hold whatever it costs to leave one out."""


def totals_along(space: Space, sequence: Genes, start: Any, visit: Any, finish: Any, empty: Any) -> Any:
    """`empty` has a row for each list. Those with stops get what `finish` gives instead."""
    lists, separator = list_count(space), space.nodes - 1 if space.lists else PAD

    def step(now: tuple[Index, Any, Any], gene: Index) -> tuple[tuple[Index, Any, Any], None]:
        number, state, totals = now
        is_stop = (gene != PAD) & (gene != separator)
        state = visit(number, state, jnp.where(is_stop, gene, 0))
        # Each stop writes its list's totals as if it were the last. A spare row takes all other writes.
        row = jnp.where(is_stop, number, lists)
        totals = jax.tree.map(lambda rows, own: store(rows, row, own), totals, finish(number, state))
        following = jnp.minimum(number + (gene == separator), lists - 1)
        return (following, either(is_stop, state, start(following)), totals), None

    first = (
        jnp.int32(0),
        start(jnp.int32(0)),
        jax.tree.map(lambda rows: jnp.append(rows, rows[:1], axis=0), empty),
    )
    return jax.tree.map(lambda rows: rows[:-1], lax.scan(step, first, jnp.asarray(sequence, jnp.int32))[0][2])


def with_absences(space: Space, sequence: Genes, scores: Totals, absences: Totals) -> Totals:
    """`absences` has what it costs to leave each node out."""
    if not absences:
        return scores
    nodes = jnp.where(sequence == PAD, space.nodes, sequence % space.nodes).astype(jnp.int32)
    is_there = placed(jnp.zeros(space.nodes, bool), nodes, nodes >= 0)
    costs = {name: jnp.where(is_there[: len(own)], 0, own).sum() for name, own in absences.items()}
    return scores | {name: scores[name] + cost for name, cost in costs.items()}
