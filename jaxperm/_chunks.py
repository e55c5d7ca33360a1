"""The loop on the device. It tests every limit but the clock itself, so chunk sizes change no result."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, Shaped, UInt32

from jaxperm import _random
from jaxperm._kernel import load, store
from jaxperm._target import Target
from jaxperm._types import Batch, Flag, Index, Key, Share
from jaxperm.algorithms._arrivals import Arrivals, Offspring
from jaxperm.algorithms._generation import Info, Search, State, init, shares, step

LONGEST_CHUNK = 256
WHOLE_TIME = 10**6
_FIRST_ROUND = 8
Seed = UInt32[Array, "2"]


class Limits(NamedTuple):
    """Where a chunk starts, and how much of each budget it may use."""

    generation: Any
    stalled: Any
    generations: Any
    evaluations: Any
    stagnation: Any
    horizon: Any
    """The generation at which the search will end, or 0."""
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


def seed_words(seed: int) -> UInt32[np.ndarray, "2"]:
    return np.random.SeedSequence(seed).generate_state(2, np.uint32)


def generation_key(seed: Seed, generation: Index | int) -> Key:
    return _random.derive(jax.random.wrap_key_data(seed, impl="threefry2x32"), generation)


def summarise(search: Search, state: State, info: Info) -> Summary:
    scores = state.archive.members.scores
    best = scores.objectives.min(axis=0)
    return Summary(info, best, scores.penalty[0], state.archive.size, *shares(search.algorithm, state))


def begin(search: Search, seed: Seed, given: Batch, given_rows: Index) -> tuple[State, Summary]:
    def on_each_core(search: Search, seed: Seed, given: Batch, given_rows: Index) -> tuple[State, Summary]:
        state, info = init(generation_key(seed, 0), search, given, given_rows)
        return state, summarise(search, state, info)

    return search.batching.run(on_each_core, search, seed, given, given_rows)


def advance(
    search: Search, seed: Seed, state: State, limits: Limits, target: Target, arrivals: Arrivals | None = None
) -> tuple[State, Offspring | None, Summary, Index]:
    """Runs generations until a limit is reached. Returns their summaries and their number.

    Any arrivals join each of them. With room for arrivals, the last generation's offspring is returned too.
    """
    return search.batching.run(_advance, search, seed, state, limits, target, arrivals)


def _advance(
    search: Search, seed: Seed, state: State, limits: Limits, target: Target, arrivals: Arrivals | None
) -> tuple[State, Offspring | None, Summary, Index]:
    def generation(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        state, _, log, done, evaluations, stalled = carry
        key = generation_key(seed, limits.generation + done + 1)
        state, info, offspring = step(key, search, state, _progress(limits, done + 1), arrivals)
        summary = summarise(search, state, info)
        log = jax.tree.map(lambda rows, row: store(rows, done, row), log, summary)
        stalled = jnp.where(info.advanced, 0, stalled + 1)
        return state, offspring if arrivals else None, log, done + 1, evaluations + info.evaluations, stalled

    def goes_on(carry: tuple[Any, ...]) -> Flag:
        state, _, log, done, evaluations, stalled = carry
        # The host has sized the chunk for breeding, so it must see the clock after anything slower.
        is_timely = (done == 0) | ~load(log.info.built, done - 1)
        in_budget = is_timely & (done < limits.generations) & (evaluations < limits.evaluations)
        return in_budget & (stalled < limits.stagnation) & ~target.is_met_by(state.archive.members.scores)

    zero = jnp.int32(0)
    now = summarise(search, state, Info(zero, zero, jnp.bool_(False), jnp.bool_(False)))
    log = jax.tree.map(lambda row: jnp.broadcast_to(row, (LONGEST_CHUNK, *row.shape)), now)
    rows = jax.tree.map(lambda column: column[: search.algorithm.population], state.population)
    unborn = Offspring(rows, jnp.zeros(len(rows.genes), bool)) if arrivals else None
    return lax.while_loop(goes_on, generation, (state, unborn, log, zero, zero, limits.stalled))[:4]


def _progress(limits: Limits, ahead: Index) -> Share:
    """The share of the budget used. Without one, it rises from 0 to 1 in rounds of doubling length."""
    generation = limits.generation + ahead
    by_count = jnp.where(limits.horizon > 0, generation / limits.horizon, 0)
    by_clock = (limits.time_used + ahead * limits.time_step) / WHOLE_TIME
    shifted = generation + _FIRST_ROUND - 1
    round_length = jnp.int32(1) << (31 - lax.clz(shifted))
    has_budget = (limits.horizon > 0) | (limits.time_used >= 0)
    share = jnp.where(
        has_budget, jnp.maximum(by_count, by_clock), (shifted - round_length + 1) / round_length
    )
    return jnp.minimum(share, 1).astype(jnp.float32)
