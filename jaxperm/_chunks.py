"""The loop on the device. It tests every limit but the clock itself, so chunk sizes change no result."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, Shaped, UInt32

from jaxperm import _random
from jaxperm._kernel import store
from jaxperm._target import Target
from jaxperm._types import Batch, Flag, Index, Key
from jaxperm.algorithms._generation import Info, Search, State, init, shares, step

LONGEST_CHUNK = 256
Seed = UInt32[Array, "2"]


class Limits(NamedTuple):
    """Where a chunk starts, and how much of each budget it may use."""

    generation: Any
    stalled: Any
    generations: Any
    evaluations: Any
    stagnation: Any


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
    search: Search, seed: Seed, state: State, limits: Limits, target: Target
) -> tuple[State, Summary, Index]:
    """Runs generations until a limit is reached. Returns their summaries and their number."""
    return search.batching.run(_advance, search, seed, state, limits, target)


def _advance(
    search: Search, seed: Seed, state: State, limits: Limits, target: Target
) -> tuple[State, Summary, Index]:
    def generation(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        state, log, done, evaluations, stalled = carry
        state, info = step(generation_key(seed, limits.generation + done + 1), search, state)
        summary = summarise(search, state, info)
        log = jax.tree.map(lambda rows, row: store(rows, done, row), log, summary)
        stalled = jnp.where(info.advanced, 0, stalled + 1)
        return state, log, done + 1, evaluations + info.evaluations, stalled

    def goes_on(carry: tuple[Any, ...]) -> Flag:
        state, _, done, evaluations, stalled = carry
        in_budget = (done < limits.generations) & (evaluations < limits.evaluations)
        return in_budget & (stalled < limits.stagnation) & ~target.is_met_by(state.archive.members.scores)

    zero = jnp.int32(0)
    now = summarise(search, state, Info(zero, zero, jnp.bool_(False)))
    log = jax.tree.map(lambda row: jnp.broadcast_to(row, (LONGEST_CHUNK, *row.shape)), now)
    return lax.while_loop(goes_on, generation, (state, log, zero, zero, limits.stalled))[:3]
