"""Tabu search for a shop whose operations have a choice of machines.

Besides moving within its block, a critical operation may go to the best place on another machine.
After Mastrolilli and Gambardella, "Effective Neighbourhood Functions for the Flexible Job Shop Problem".
"""

from typing import Any, NamedTuple, cast

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxperm._evaluators._forms import FlexibleShop, Shop
from jaxperm._local_search._chains import Chain
from jaxperm._local_search._learning import Course
from jaxperm._local_search._tabu_search import (
    CriticalPathTabuSearch,
    Neighbourhood,
    Schedule,
    expiry_of,
    no_tabus,
    with_element,
)
from jaxperm._model._problem import BaseProblem
from jaxperm.kernels import either, invert, iota, loop, random, scatter, sort_order, store, take
from jaxperm.kernels._loops import element
from jaxperm.kernels.types import Genes, Index, Key, Word

_JOB, _MACHINE = 0, 1
_LEAST_TENURE, _TENURES = 10, 20


class FlexibleTabuSearch(CriticalPathTabuSearch):
    description = "tabu search on critical paths, which also changes machines"

    def step(
        self, key: Key, problem: BaseProblem, chain: Chain, course: Course, steps: Any
    ) -> tuple[Chain, Genes]:
        last, best = tabu_searched(key, cast(FlexibleShop, self.evaluator.form), chain.x, steps)
        return chain._replace(x=last), best


class _Transfer(NamedTuple):
    """The mover takes this mode, between two operations of its machine."""

    mover: Index
    mode: Index
    before: Index
    after: Index


class _Now(NamedTuple):
    schedule: Schedule
    modes: Int[Array, "L"]
    changed: Int[Array, "2"]
    arc_expiries: Array
    mode_expiries: Int[Array, "L modes"]


def tabu_searched(key: Key, shop: FlexibleShop, x: Genes, steps: int) -> tuple[Genes, Genes]:
    """The last sequence, and the best."""
    size = len(x)

    def step(number: Index, carry: tuple[_Now, tuple[Array, Array], Array]) -> Any:
        now, best, record = carry
        fixed = _in_modes(shop, now.modes)
        search, word = Neighbourhood(fixed), random.bits(key, number)
        now = now._replace(schedule=search.timed(now.schedule, now.changed))
        makespan = now.schedule.ends[0].max()
        best, record = either(makespan <= record, ((now.schedule.order, now.modes), makespan), (best, record))
        path = search.critical_path(word, now.schedule)
        jump, jump_rank = search.best_jump(word, now.schedule, path, now.arc_expiries, number, record)
        transfer, rank = _best_transfer(word, shop, fixed, now, path, number, record)

        def jumped() -> _Now:
            schedule, changed, expiries = search.made(
                jump, now.schedule, now.arc_expiries, expiry_of(word, number)
            )
            return now._replace(schedule=schedule, changed=changed, arc_expiries=expiries)

        expiry = number + _LEAST_TENURE + (word % _TENURES).astype(jnp.int32)
        return (
            lax.cond(rank < jump_rank, lambda: _transferred(search, now, transfer, expiry), jumped),
            best,
            record,
        )

    # The order of the nodes only says which job goes next, but each node has the mode of its own operation.
    places = sort_order(x % shop.node_count)
    modes, jobs = take(x, places) // shop.node_count, take(jnp.asarray(shop.jobs), invert(places))
    order = scatter(sort_order(jnp.asarray(shop.jobs)), sort_order(jobs))
    schedule = Neighbourhood(_in_modes(shop, modes)).linked(order)
    first = _Now(
        schedule, modes, jnp.zeros(2, jnp.int32), no_tabus(), jnp.zeros(shop.durations.shape, jnp.int32)
    )
    last, best, _ = loop(0, steps, step, (first, (order, modes), shop.durations.max() * size))

    def genes(order: Array, modes: Array) -> Genes:
        return take(shop.nodes + shop.node_count * modes, order)

    return genes(last.schedule.order, last.modes), genes(*best)


def _in_modes(shop: FlexibleShop, modes: Int[Array, "L"]) -> Shop:
    cells = iota(len(modes)) * shop.durations.shape[1] + modes
    resources = jnp.stack([shop.jobs, take(jnp.ravel(shop.machines), cells)])
    return Shop(resources, take(jnp.ravel(shop.durations), cells), jnp.array([False, True]), shop.count)


def _best_transfer(
    word: Word,
    shop: FlexibleShop,
    fixed: Shop,
    now: _Now,
    path: tuple[Array, Index],
    number: Index,
    record: Array,
) -> tuple[_Transfer, Float[Array, ""]]:
    """By the longest path through the mover in its new place. The rank compares with that of a jump."""
    (operations, length), (_, previous, ends), none = path, now.schedule, len(now.modes)
    durations = jnp.pad(fixed.durations, (0, 1))

    def note_first(operation: Index, firsts: Array) -> Array:
        is_first = element(previous, 0, _MACHINE, operation) == none
        return store(
            firsts, jnp.where(is_first, element(fixed.resources, _MACHINE, operation), shop.count), operation
        )

    firsts = loop(0, none, note_first, jnp.full(shop.count + 1, none, jnp.int32))

    def may_wait(way: int, neighbour: Index, other: Index) -> Array:
        """Whether surely no path leads this way from the mover's neighbour in its job to the other."""
        starts_sooner = element(ends, way, other) - element(durations, other) < element(ends, way, neighbour)
        reaches_further = element(ends, 1 - way, other) > element(ends, 1 - way, neighbour) - element(
            durations, neighbour
        )
        return (
            (neighbour == none) | (other == none) | ((other != neighbour) & (starts_sooner | reaches_further))
        )

    def consider(mover: Index, mode: Index, best: tuple[_Transfer, Array]) -> tuple[_Transfer, Array]:
        earlier, later = (element(previous, way, _JOB, mover) for way in (0, 1))
        ready, rest, machine = (
            element(ends, 0, earlier),
            element(ends, 1, later),
            element(shop.machines, mover, mode),
        )

        def slide(gap: tuple[Any, ...]) -> tuple[Any, ...]:
            before, after, found, _ = gap
            estimate = jnp.maximum(ready, element(ends, 0, before)) + jnp.maximum(
                rest, element(ends, 1, after)
            )
            found = either(
                may_wait(1, earlier, after) & (estimate <= found[0]), (estimate, before, after), found
            )
            # Once the rest of the job is the longer way on, no later place is better.
            is_done = (found[0] < 2 * record) & (element(ends, 1, after) <= rest)
            goes_on = (after != none) & may_wait(0, later, after) & ~is_done
            return after, element(previous, 1, _MACHINE, after), found, goes_on

        is_other, zero = machine != element(fixed.resources, _MACHINE, mover), jnp.int32(none)
        start = zero, element(firsts, machine), (2 * record, zero, zero), is_other
        estimate, before, after = lax.while_loop(lambda gap: gap[3], slide, start)[2]
        is_possible, estimate = estimate < 2 * record, estimate + element(shop.durations, mover, mode)
        luck = (random.remix(word, mover * 64 + mode) >> 12).astype(jnp.float32) * 2.0**-20
        is_tabu = element(now.mode_expiries, mover, mode) > number
        rank = jnp.where(is_tabu, 4 + luck, estimate / record + 1e-6 * luck).astype(jnp.float32)
        return either(is_possible & (rank < best[1]), (_Transfer(mover, mode, before, after), rank), best)

    def consider_modes(at: Index, best: tuple[_Transfer, Array]) -> tuple[_Transfer, Array]:
        mover = element(operations, 0, at)
        return loop(0, element(shop.choices, mover), lambda mode, best: consider(mover, mode, best), best)

    return loop(0, length, consider_modes, (_Transfer(*[jnp.int32(0)] * 4), jnp.float32(9)))


def _transferred(search: Neighbourhood, now: _Now, transfer: _Transfer, expiry: Index) -> _Now:
    (mover, mode, before, after), (order, previous, _), none = transfer, now.schedule, len(now.modes)
    left = [element(previous, way, _MACHINE, mover) for way in (0, 1)]
    links = jnp.stack([*left, before, mover, mover, after])

    def relink(turn: Index, previous: Array) -> Array:
        return with_element(previous, element(links, turn ^ 1), 1 - turn % 2, _MACHINE, element(links, turn))

    schedule = now.schedule._replace(previous=loop(0, 6, relink, previous))
    own, low, high = (
        jnp.where(order == one, iota(none), blank).max()
        for one, blank in ((mover, 0), (before, -1), (after, -1))
    )
    # In the order of all operations, it moves just far enough to lie between its new neighbours.
    way = ((high >= 0) & (high < own)).astype(jnp.int32)
    far = jnp.where(way == 0, jnp.maximum(low, own), high)
    order = search.resorted(schedule, way, search.rank_in(way, own), search.rank_in(way, far))
    changed = jnp.stack([jnp.minimum(own, far), none - 1 - jnp.maximum(own, far)])
    expiries = with_element(now.mode_expiries, expiry, mover, element(now.modes, mover))
    return _Now(
        schedule._replace(order=order), store(now.modes, mover, mode), changed, now.arc_expiries, expiries
    )
