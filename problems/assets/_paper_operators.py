"""The operators of Peña, Moukrim and Serairi. They keep to valid arcs, and leave the rest to repair."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxperm.kernels import (
    count,
    for_any_row,
    gather,
    in_float64,
    iota,
    load,
    random,
    sum_before,
    take,
    total,
)
from jaxperm.kernels.types import Genes, Index, Key

from ._simulation import Routes, closed_up, simulate
from ._tables import FAR, Tables
from ._tuning import Tuning

_MOST_ADDED_BEYOND_REMOVED = 3
# The paper does not say how many teams it draws.
_PATTERNS = 4
# In all. Far fewer than a random word has values, so that a draw is even.
_LOTS = 2**24
_FIXED_WEIGHTS = np.array([1, 0.5, 1], np.float32)


def _is_valid(
    tables: Tables, origins: Int[Array, "R V"], destinations: Int[Array, "R V"]
) -> Bool[Array, "R V"]:
    return gather(tables.opens, origins) + tables.gap(origins, destinations) <= gather(
        tables.closes, destinations
    )


def _spliced(tables: Tables, heads: Routes, tails: Routes, may_start: Bool[Array, "V R"]) -> Routes:
    """Each head, and its tail from the first allowed asset that it can reach. Of repeats the first stays."""
    slots, is_stop = iota(heads.shape[1]), heads != tables.nowhere
    is_last = slots[None] + 1 == is_stop.sum(axis=1, keepdims=True)
    lasts = jnp.where(is_last, heads, tables.nowhere).min(axis=1)
    fits = may_start & _is_valid(tables, jnp.broadcast_to(lasts[None], tails.T.shape), tails.T).T
    follows = slots[None] >= jnp.where(fits, slots[None], len(slots)).min(axis=1, keepdims=True)
    is_new = (tails[:, :, None] != heads[:, None]).all(axis=2)
    both, keep = jnp.hstack([heads, tails]), jnp.hstack([is_stop, follows & is_new])
    return closed_up(tables, both, keep)[:, : len(slots)]


def valid_crossover(key: Key, problem: Any, x: Genes, y: Genes) -> Genes:
    """CXVAL: one vehicle's route in x up to a random asset, and then the rest of its route in y."""
    tables, first, second = problem._tables, problem._routes(x), problem._routes(y)
    slots, vehicle = iota(first.shape[1])[None], random.below(key, 0, tables.vehicles)
    cuts = [
        random.below(key, 1 + side, jnp.maximum(count(load(routes, vehicle) != tables.nowhere), 1))
        for side, routes in enumerate((first, second))
    ]
    heads = jnp.where(slots <= cuts[0], first, tables.nowhere)
    child = _spliced(tables, heads, second, jnp.broadcast_to(slots > cuts[1], first.shape))
    return jnp.where((iota(len(first)) == vehicle)[:, None], child, first).ravel()


def time_crossover(key: Key, problem: Any, x: Genes, y: Genes) -> Genes:
    """CXTIM: what x starts up to a random time, and then y from the first asset that can follow."""
    tables, first, second = problem._tables, problem._routes(x), problem._routes(y)
    moment = random.below(key, 0, jnp.maximum(tables.closes[:-1].max(), 0) + 1)
    heads = closed_up(tables, first, simulate(tables, first).starts <= moment)
    starts = simulate(tables, second).starts
    tails = jnp.where(starts < FAR, second, tables.nowhere)
    child = _spliced(tables, heads, tails, starts < FAR)
    return closed_up(tables, child, child != tables.nowhere).ravel()


def _visitors(tables: Tables, routes: Routes) -> Bool[Array, "N V"]:
    return (routes[None] == iota(len(tables.values))[:, None, None]).any(axis=2).at[-1].set(False)


def _added(
    key: Key, tables: Tables, routes: Routes, asset: Index, patterns: int, favours_old: bool
) -> Routes:
    """The smallest of some random teams, each of whose members gets the asset at a random valid place."""
    slots, lanes = iota(routes.shape[1]), iota(tables.vehicles)
    after, here = routes.T, jnp.full(routes.T.shape, asset)
    before = jnp.pad(after[:-1], ((1, 0), (0, 0)), constant_values=tables.nowhere)
    has_room = ((slots == 0)[:, None] | (before != tables.nowhere)) & (after[-1:] == tables.nowhere)
    fits = has_room & _is_valid(tables, before, here) & _is_valid(tables, here, after)
    lots = random.bits(key, iota(routes.size).reshape(after.shape)) | 1
    places, is_able = lax.argmax(jnp.where(fits, lots, 0), 0, jnp.int32), fits.any(axis=0)
    lots = random.bits(key, routes.size + iota(patterns * len(lanes)).reshape(patterns, -1)) >> 1
    ranks = lots | ((~load(tables.is_old, asset) & favours_old).astype(jnp.uint32) << 31)[None]
    is_ahead = (ranks[:, None] < ranks[:, :, None]) & is_able[None, None]
    so_far = jnp.where(is_ahead[..., None], tables.capabilities[None, None], 0).sum(axis=2, dtype=jnp.int32)
    teams = is_able[None] & (so_far < load(tables.needs, asset)[None, None]).any(axis=2)
    team = load(teams, lax.argmin(teams.sum(axis=1), 0, jnp.int32))
    suffices = ((team[:, None] * tables.capabilities).sum(axis=0) >= load(tables.needs, asset)).all()
    shifted = jnp.where(
        slots[:, None] < places[None], after, jnp.where(slots[:, None] == places[None], here, before)
    )
    return jnp.where((team & suffices & (asset != tables.nowhere))[:, None], shifted.T, routes)


def _lots(weigh: Callable[..., Float[Array, "k"]], tables: Tables, *args: Any) -> Int[Array, "k"]:
    """Weights as whole numbers, at least 1, so that every device draws the same by them."""

    def scaled(*args: Any) -> Array:
        weights = weigh(*args)
        return jnp.ceil(weights / weights.max() * (_LOTS // len(tables.values)))

    return jnp.maximum(in_float64(scaled, *args).astype(jnp.int32), 1)


def _drawn(key: Key, lots: Int[Array, "N"]) -> Index:
    """In proportion to the lots. Nowhere, if there are none."""
    lots = lots.at[-1].set(0)
    return count(sum_before(lots) <= random.below(key, 0, jnp.maximum(total(lots), 1))) - 1


def single_change(key: Key, problem: Any, x: Genes) -> Genes:
    """Inserts an asset or removes one, with equal chances."""
    tables, routes, inserts = problem._tables, problem._routes(x), random.chance(key, 0, 0.5)
    is_eligible = _visitors(tables, routes).any(axis=1) != inserts
    asset = _drawn(random.derive(key, 0), is_eligible.astype(jnp.int32))
    longer = _added(random.derive(key, 1), tables, routes, asset, 1, favours_old=False)
    return jnp.where(inserts, longer, closed_up(tables, routes, routes != asset)).ravel()


def fixed_multi_change(key: Key, problem: Any, x: Genes) -> Genes:
    """With the weights of the paper's section 4.1, which do not adapt. The limit on removals still does."""
    return _changed(key, problem, x, problem.operator_parameters._replace(trial=_FIXED_WEIGHTS))


def multi_change(key: Key, problem: Any, x: Genes, size: int | None = None) -> Genes:
    """Removes some assets and inserts as many or a few more, by the weights of equations 1 and 2."""
    return _changed(key, problem, x, problem.operator_parameters, size)


def _repeated(times: Index, body: Callable[[Index, Any], Any], start: Any) -> Any:
    """Under `vmap` as often as any row needs, so the body must change nothing in the further turns."""

    def turn(state: tuple[Index, Any]) -> tuple[Index, Any]:
        return state[0] + 1, body(*state)

    return lax.while_loop(lambda state: for_any_row(state[0] < times), turn, (jnp.int32(0), start))[1]


def _changed(key: Key, problem: Any, x: Genes, tuning: Tuning, size: int | None = None) -> Genes:
    tables, (alpha, beta, gamma) = problem._tables, tuning.trial
    removals = 1 + random.below(key, 0, size or tuning.most_removed.astype(jnp.int32))
    additions = removals + random.below(key, 1, (size or _MOST_ADDED_BEYOND_REMOVED) + 1)

    # By the number of an asset's visitors.
    crowds = 1 + jnp.maximum(2 * iota(tables.vehicles + 1) - tables.vehicles, 0)
    removal_lots = _lots(jnp.power, tables, crowds.astype(jnp.float32), gamma)

    def remove(step: Index, routes: Routes) -> Routes:
        visitors = _visitors(tables, routes).sum(axis=1, dtype=jnp.int32)
        lots = take(removal_lots, visitors) * ((visitors > 0) & (step < removals))
        return closed_up(tables, routes, routes != _drawn(random.derive(key, step), lots))

    def add(turn: Index, carry: tuple[Routes, Array]) -> tuple[Routes, Array]:
        (routes, lots), step = carry, removals + turn
        asset = _drawn(random.derive(key, 2 * step), lots * (turn < additions))
        longer = _added(random.derive(key, 2 * step + 1), tables, routes, asset, _PATTERNS, favours_old=True)
        return longer, lots * (iota(len(lots)) != asset)

    routes = _repeated(removals, remove, problem._routes(x))
    worths, fewest = tables.worths.astype(jnp.float32), (1 + tables.fewest_added).astype(jnp.float32)
    lots = _lots(lambda w, f, a, b: w**a / f**b, tables, worths, fewest, alpha, beta)
    is_open = (tables.worths > 0) & ~_visitors(tables, routes).any(axis=1)
    return _repeated(additions, add, (routes, lots * is_open))[0].ravel()
