"""Scores many spliced lists by walking them all in step."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxperm._evaluators._lists import Items, Lists, State, Walk
from jaxperm._list_search._lineup import Lineup, Splice
from jaxperm._list_search._splicing import Proposal
from jaxperm._list_search._tariff import AllParts
from jaxperm.kernels import PAD, either, for_any_row, iota, load, take
from jaxperm.kernels._loops import element
from jaxperm.kernels.types import Flag, Index


def parts_of(form: Lists, walk: Walk, lineup: Lineup) -> AllParts:
    firsts, sizes = lineup.starts[:-2, None], jnp.diff(lineup.starts)[:-1, None]
    splices, none = Splice(iota(lineup.out), firsts, jnp.ones_like(firsts), sizes), jnp.full(lineup.out, -1)
    return _walked(form, walk, lineup, splices, (none, none))[0]


def scored(
    form: Lists, walk: Walk, lineup: Lineup, proposals: Proposal
) -> tuple[Float[Array, "moves 2 P"], Bool[Array, "moves"]]:
    splices = jax.tree.map(lambda one: one.reshape(-1, *one.shape[2:]), proposals.splices)
    changed = jnp.repeat(proposals.seed, 2), jnp.repeat(proposals.gene, 2)
    parts, keeps_the_rules = _walked(form, walk, lineup, splices, changed)
    return parts.reshape(len(parts) // 2, 2, -1), keeps_the_rules.reshape(-1, 2).all(axis=1)


def _walked(
    form: Lists, walk: Walk, lineup: Lineup, splices: Splice, changed: tuple[Array, Array]
) -> tuple[Float[Array, "k P"], Bool[Array, "k"]]:
    """Walks all new lists in step, and tells which keep the rules. Each may have an item in another gene."""
    numbers, longest = jnp.minimum(splices.number, lineup.out - 1), splices.size.max()

    def gene_at(place: Index, splice: Splice, changed: tuple[Index, Index]) -> Index:
        item = load(lineup.items, splice.position(place))
        gene = jnp.where(item == changed[0], changed[1], load(lineup.genes, item))
        return jnp.where(place < splice.size, gene, PAD).astype(jnp.int32)

    def step(place: Index, number: Index, splice: Splice, changed: Any, now: tuple[State, Flag]) -> Any:
        gene = gene_at(place, splice, changed)
        state = now[0] if walk.whole else walk.visit(number, now[0], jnp.maximum(gene, 0))
        return either(gene == PAD, now, (state, now[1] & _is_allowed(form.items, lineup, splice, place)))

    def trip(now: tuple[Index, Any]) -> tuple[Index, Any]:
        return now[0] + 1, jax.vmap(partial(step, now[0]))(numbers, splices, changed, now[1])

    def as_a_whole(number: Index, splice: Splice, changed: Any) -> Any:
        assert walk.whole is not None
        stops = jax.vmap(gene_at, (0, None, None))(iota(form.widths[-1]), splice, changed)
        return walk.whole(number, stops, longest)

    first = jnp.int32(0), (jax.vmap(walk.start)(numbers), jnp.ones(len(numbers), bool))
    states, keeps_the_rules = lax.while_loop(lambda now: for_any_row(now[0] < longest), trip, first)[1]
    parts = (
        jax.vmap(as_a_whole)(numbers, splices, changed)
        if walk.whole
        else jax.vmap(walk.finish)(numbers, states)
    )
    is_empty = (splices.size == 0)[:, None]
    return jnp.where(is_empty, take(walk.empty, numbers), jnp.stack(parts, axis=1)), keeps_the_rules


def _is_allowed(items: Items, lineup: Lineup, splice: Splice, place: Index) -> Flag:
    item, is_allowed = load(lineup.items, splice.position(place)), jnp.bool_(True)

    def places_of(others: Int[Array, "k"]) -> Int[Array, "k"]:
        return jax.vmap(splice.place)(take(lineup.positions, others))

    if items.may_join is not None:
        is_allowed &= element(items.may_join, item, splice.number)
    if items.partners is not None:
        first, second = places_of(jnp.stack(items.pair_of(item)))
        is_allowed &= (first >= 0) & (first <= second)
    if items.bounds is not None:
        is_allowed &= (places_of(load(items.bounds[0], item)) <= place).all()
    return is_allowed
