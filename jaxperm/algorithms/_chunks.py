"""The loop on the device. It tests every limit but the clock itself, so chunk sizes change no result."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, Shaped, UInt32

from jaxperm._model._target import Target
from jaxperm.algorithms import _islands
from jaxperm.algorithms._arrivals import Arrivals, Offspring
from jaxperm.algorithms._first_population import init
from jaxperm.algorithms._genetic import penalty_weights, shares
from jaxperm.algorithms._search import Info, Search, State
from jaxperm.algorithms._timing import Timing
from jaxperm.kernels import pairwise_sum, random, store, total
from jaxperm.kernels.types import Batch, Flag, Index, Key, Share

LONGEST_CHUNK = 256
WHOLE_TIME = 10**6
Seed = UInt32[Array | np.ndarray, "2"]


class Limits(NamedTuple):
    """Where a chunk starts, and how much of each budget it may use."""

    generation: Any
    stalled: Any
    generations: Any
    evaluations: Any
    stagnation: Any
    horizon: Any
    """The generation at which a search with a clock will end, or 0."""
    time_used: Any
    """The share of the time that is used, in millionths; negative if there is no clock."""
    time_step: Any
    """What one generation adds to that."""


class Summary(NamedTuple):
    """One generation, or with a leading axis, a chunk of them."""

    info: Info
    best: Shaped[Array, "M"]
    violation: Float[Array, ""]
    front_size: Int[Array, ""]
    crossover_shares: Float[Array, "K"]
    mutation_shares: Float[Array, "J"]
    penalty_weights: Float[Array, "C"]


class Chunk(NamedTuple):
    offspring: Offspring | None
    """With islands, that of the first."""
    log: Summary
    generations: Index


def seed_words(seed: int) -> UInt32[np.ndarray, "2"]:
    return np.random.SeedSequence(seed).generate_state(2, np.uint32)


def generation_key(seed: Seed, generation: Index | int) -> Key:
    return random.derive(jax.random.wrap_key_data(jnp.asarray(seed), impl="threefry2x32"), generation)


def summarise(search: Search, state: State, info: Info) -> Summary:
    scores = state.archive.members.scores
    best = scores.objectives.min(axis=0)
    adapted = *shares(search.algorithm, state), penalty_weights(search, state)
    return Summary(info, best, scores.penalty[0], state.archive.size, *adapted)


def _of_all_islands(search: Search, own: Summary) -> Summary:
    info, best, violation, front_size, *adapted = search.batching.joined(own)
    is_leading = violation == violation.min()
    return Summary(
        Info(total(info.evaluations), total(info.unusable), info.advanced.any(), info.built.any()),
        jnp.where(is_leading[:, None], best, best[violation.argmin()][None]).min(axis=0),
        violation.min(),
        jnp.where(is_leading, front_size, 0).max(),
        *(pairwise_sum(rows) / len(rows) for rows in adapted),
    )


def begin(search: Search, seed: Seed, given: Batch, given_rows: Index) -> tuple[State, Summary]:
    return search.batching.run(_begin, None, search, seed, given, given_rows)


def _begin(_: None, search: Search, seed: Seed, given: Batch, given_rows: Index) -> tuple[State, Summary]:
    def start(key: Key) -> tuple[State, Summary]:
        state, info = init(key, search, given, given_rows)
        return state, summarise(search, state, info)

    if not search.batching.has_islands:
        return start(generation_key(seed, 0))
    states, summaries = _islands.on_each(search, start, generation_key(seed, 0))
    return states, _of_all_islands(search, summaries)


def advance(
    state: State,
    search: Search,
    seed: Seed,
    limits: Int[Array, "8"],
    target: Target,
    arrivals: Arrivals | None,
) -> tuple[State, Chunk]:
    """Runs generations until a limit is reached. The `Limits` come as one array, to be one transfer.

    Any arrivals join each generation. With room for arrivals, the last one's offspring is returned too.
    """
    return search.batching.run(_advance, state, search, seed, Limits(*limits), target, arrivals)


def _generation(
    state: State, search: Search, seed: Seed, limits: Limits, ahead: Index, arrivals: Arrivals | None
) -> tuple[State, Summary, Offspring | None]:
    def one(key: Key, state: State, joining: Arrivals | None) -> tuple[State, Summary, Offspring | None]:
        state, info, offspring = search.method.step(key, search, state, _timing(limits, ahead), joining)
        return state, summarise(search, state, info), offspring if arrivals else None

    number = limits.generation + ahead
    if not search.batching.has_islands:
        return one(generation_key(seed, number), state, arrivals)
    joining = _islands.newcomers(search, state, number, arrivals)
    state, summaries, offspring = _islands.on_each(search, one, generation_key(seed, number), state, joining)
    return state, _of_all_islands(search, summaries), _islands.first_of(offspring)


def _advance(
    state: State, search: Search, seed: Seed, limits: Limits, target: Target, arrivals: Arrivals | None
) -> tuple[State, Chunk]:
    batching = search.batching

    def is_met(state: State) -> Flag:
        if not batching.has_islands:
            return target.is_met_by(state.archive.members.scores)
        return batching.joined(jax.vmap(target.is_met_by)(state.archive.members.scores)).any()

    def generation(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        state, (_, log, done), evaluations, stalled, _ = carry
        state, summary, offspring = _generation(state, search, seed, limits, done + 1, arrivals)
        log = jax.tree.map(lambda rows, row: store(rows, done, row), log, summary)
        evaluations += summary.info.evaluations
        stalled = jnp.where(summary.info.advanced, 0, stalled + 1)
        in_budget = (evaluations < limits.evaluations) & (stalled < limits.stagnation)
        # The host has sized the chunk for breeding, so it must see the clock after anything slower.
        may_go_on = in_budget & ~summary.info.built & ~is_met(state)
        return state, Chunk(offspring, log, done + 1), evaluations, stalled, may_go_on

    def goes_on(carry: tuple[Any, ...]) -> Flag:
        """A mere flag here would keep all loops out of a GPU's command buffers."""
        _, chunk, *_, may_go_on = carry
        return may_go_on & (chunk.generations < limits.generations)

    zero, own = jnp.int32(0), _islands.first_of(state) if batching.has_islands else state
    now = summarise(search, own, Info(zero, zero, jnp.bool_(False), jnp.bool_(False)))
    log = jax.tree.map(lambda row: jnp.broadcast_to(row, (LONGEST_CHUNK, *row.shape)), now)
    rows = jax.tree.map(lambda column: column[: search.algorithm.population], own.population)
    unborn = Offspring(rows, jnp.zeros(len(rows.genes), bool)) if arrivals else None
    first = state, Chunk(unborn, log, zero), zero, limits.stalled, jnp.bool_(True)
    state, chunk, *_ = lax.while_loop(goes_on, generation, first)
    if batching.has_islands:
        stacks = batching.joined(jax.tree.map(lambda column: column[None], chunk.offspring))
        chunk = chunk._replace(offspring=_islands.first_of(stacks))
    return state, chunk


def _timing(limits: Limits, ahead: Index) -> Timing:
    (before, _), (after, is_by_clock) = _progress(limits, ahead - 1), _progress(limits, ahead)
    is_new_round = (limits.time_used < 0) & (before >= after)
    return Timing(jnp.where(is_new_round, 0, before), after, is_by_clock)


def _progress(limits: Limits, ahead: Index) -> tuple[Share, Flag]:
    """With a clock, the share of the budget that is used, and whether that is the clock's.

    Without one, it rises from 0 to 1 in rounds that end at each power of two. A run is then the start of
    every longer one, so that it can be resumed with a larger budget and give the same result.
    """
    generation = limits.generation + ahead
    by_count = jnp.where(limits.horizon > 0, generation / limits.horizon, 0)
    by_clock = (limits.time_used + ahead * limits.time_step) / WHOLE_TIME
    round_length = jnp.int32(1) << (31 - lax.clz(jnp.maximum(generation - 1, 1)))
    in_round = jnp.maximum(generation - round_length, 1) / round_length
    share = jnp.where(limits.time_used >= 0, jnp.maximum(by_count, by_clock), in_round)
    return jnp.minimum(share, 1).astype(jnp.float32), (limits.time_used >= 0) & (by_clock > by_count)
