"""From the functions of a problem's lists to those of lists that start where the pinned stops end."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jaxperm._model._list_functions import ListFunctions, Totals
from jaxperm._plans._earlier import NONE_YET, Earlier
from jaxperm.kernels import PAD, either, iota, load, store, take
from jaxperm.kernels.types import Index

_STAYS = " stays"


def row_of(tables: Any, number: Index) -> Any:
    return jax.tree.map(lambda table: load(table, number), tables)


def after_pins(functions: ListFunctions, parts: Callable[[Any], tuple[Any, Earlier]]) -> ListFunctions:
    """`parts` gives what the `functions` take first, and the earlier plan, from what the new ones take."""

    # `start` and `empty` then share one trace.
    @jax.jit
    def first_states(own: Any) -> Any:
        """Of all lists, in one pass over the pinned stops. A search makes that before its loops."""
        data, earlier = parts(own)

        def step(states: Any, stop: tuple[Index, Index]) -> tuple[Any, None]:
            gene, owner = stop
            before = row_of(states, owner)
            after = either(gene == PAD, before, functions.visit(data, owner, before, jnp.maximum(gene, 0)))
            return jax.tree.map(lambda table, row: store(table, owner, row), states, after), None

        states = jax.vmap(partial(functions.start, data))(iota(len(earlier.sizes)))
        return lax.scan(step, states, (earlier.pinned, earlier.owners))[0]

    def start(own: Any, number: Index) -> Any:
        return row_of(first_states(own), number), NONE_YET

    def visit(own: Any, number: Index, state: Any, gene: Index) -> Any:
        data, earlier = parts(own)
        after = functions.visit(data, number, state[0], load(earlier.genes, gene))
        return after, earlier.counted(number, state[1], gene)

    def finish(own: Any, number: Index, state: Any) -> Totals:
        return functions.finish(parts(own)[0], number, state[0]) | {_STAYS: jnp.asarray(state[1][1])}

    def whole(own: Any, number: Index, stops: Int[Array, "width"]) -> Totals:
        assert functions.whole is not None
        data, earlier = parts(own)
        places, size = iota(len(earlier.pinned) + len(stops)), load(earlier.sizes, number)
        first = jnp.where(iota(len(earlier.sizes)) < number, earlier.sizes, 0).sum()
        free = jnp.append(jnp.where(stops == PAD, PAD, take(earlier.genes, stops)), PAD)
        row = jnp.where(places < size, take(earlier.pinned, first + places), take(free, places - size))
        stays = lax.scan(lambda now, gene: (earlier.counted(number, now, gene), None), NONE_YET, stops)[0]
        return functions.whole(data, number, row.astype(jnp.int32)) | {_STAYS: stays[1]}

    def empty(own: Any, number: Index) -> Totals:
        if functions.whole:
            return whole(own, number, jnp.full(1, PAD, jnp.int32))
        data, earlier = parts(own)
        unused = functions.empty(data, number) | {_STAYS: jnp.int32(0)}
        return either(load(earlier.sizes, number) > 0, finish(own, number, start(own, number)), unused)

    def combine(own: Any, totals: Totals) -> Totals:
        data, earlier = parts(own)
        others = {name: column for name, column in totals.items() if name != _STAYS}
        return earlier.with_moves(functions.combine(data, others), totals[_STAYS].sum())

    def leave_out(own: Any, node: Index) -> Totals:
        assert functions.leave_out is not None
        data, earlier = parts(own)
        costs, is_due = (
            functions.leave_out(data, load(earlier.genes, node)),
            load(earlier.may_be_absent, node),
        )
        return earlier.with_price({name: jnp.where(is_due, cost, 0) for name, cost in costs.items()})

    return ListFunctions(
        start, visit, finish, empty, combine, functions.whole and whole, functions.leave_out and leave_out
    )
