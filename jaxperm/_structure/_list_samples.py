"""Walks sample lists, and tells what each number of a list's state does."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxperm._evaluators._lists import Lists, State, Walk
from jaxperm._model._problem import BaseProblem
from jaxperm._model._space import list_count, node_count
from jaxperm._tracing._plain import neutral_of
from jaxperm.kernels import iota
from jaxperm.kernels._native import HASTY_OPTIONS

_SAMPLES, _STOPS, _FOR_EVERY_LIST = 32, 24, 4
# Times the size of a number of the state: by how much it is shifted to see what follows.
_SHIFTS = -0.5, 1, 16


class Samples(NamedTuple):
    alone: Float[Any, "n S+P"]
    """The state and the parts of a list with just this item."""
    along: Float[Any, "samples stops P"]
    """The parts of random lists, as if each stop were their last."""
    by_list: Float[Any, "V some"]
    """The same for a few, on every list."""
    drifts: Bool[Any, "S"]
    peaks: Float[Any, "S steps"]
    """What each number is the running maximum of, or NaN if it is none."""
    lifts: Bool[Any, "S P"]
    """Which parts rise with each number."""


def sampled(
    problem: BaseProblem, form: Lists, nodes: Int[np.ndarray, "n"], rng: np.random.Generator
) -> Samples:
    numbers = rng.integers(list_count(form.space), size=_SAMPLES, dtype=np.int32)
    # Only the space decides the shapes, so that fewer nodes compile nothing.
    filled = np.resize(nodes, max(len(nodes), node_count(form.space)))
    samples: Samples = jax.device_get(
        _sampled(form.bare, problem, filled, rng.choice(nodes, (_SAMPLES, _STOPS)), numbers)
    )
    return samples._replace(alone=samples.alone[: len(nodes)])


@partial(jax.jit, compiler_options=HASTY_OPTIONS)
def _sampled(form: Lists, problem: BaseProblem, nodes: Array, rows: Array, numbers: Array) -> Samples:
    walk, lists = form.walk(problem), list_count(form.space)

    def walked(number: Array, stops: Array) -> Any:
        def step(state: State, stop: Array) -> Any:
            state = walk.visit(number, state, stop)
            return state, (state, _floats(walk.finish(number, state)))

        return lax.scan(step, walk.start(number), stops)[1]

    def alone(node: Array) -> Array:
        state = walk.visit(numbers[0], walk.start(numbers[0]), node)
        return _floats([*state, *walk.finish(numbers[0], state)])

    everywhere = jnp.repeat(iota(lists), _FOR_EVERY_LIST), jnp.tile(rows[:_FOR_EVERY_LIST], (lists, 1))
    states, parts = jax.vmap(walked)(
        jnp.append(numbers, everywhere[0]), jnp.concatenate([rows, everywhere[1]])
    )
    # After only one stop, a maximum over the links may still be infinite.
    later = [one[:_SAMPLES, 1:].ravel() for one in states]
    steps = jnp.repeat(numbers, _STOPS - 1), later, jnp.roll(rows[:, 1:], 1, axis=0).ravel()
    roles = lax.map(partial(_role, walk, steps), iota(len(states)))
    return Samples(jax.vmap(alone)(nodes), parts[:_SAMPLES], parts[_SAMPLES:].reshape(lists, -1), *roles)


def _role(walk: Walk, steps: tuple[Array, State, Array], at: Array) -> tuple[Array, Array, Array]:
    """Takes steps from many states, with one number of each changed."""
    numbers, states, stops = steps
    sizes, is_own = abs(_floats(states)).max(axis=0, keepdims=True) + 1, (iota(len(states)) == at)[None]

    def changed(change: Array) -> tuple[Array, Array, Array]:
        """Shifts it by so many sizes, or with NaN makes it as low as can be."""
        shifted = [
            one + (change * size).astype(one.dtype) for one, size in zip(states, sizes[0], strict=True)
        ]
        new = [jnp.where(jnp.isnan(change), neutral_of("max", one.dtype), one) for one in shifted]
        state = [
            jnp.where(own == at, one, old) for own, (one, old) in enumerate(zip(new, states, strict=True))
        ]
        after, parts = jax.vmap(walk.visit)(numbers, state, stops), jax.vmap(walk.finish)(numbers, state)
        return _floats(state), _floats(after), _floats(parts)

    before, after, parts = lax.map(changed, jnp.array([0, *_SHIFTS, np.nan], jnp.float32))
    errors = abs((after[1:-1] - after[:1]) - (before[1:-1] - before[:1]))
    drifts = (errors <= jnp.where(is_own, 1e-4 * sizes, 0)[None]).all() & (before[1:-1] != before[:1]).any()
    is_peak = (jnp.where(is_own[None], jnp.maximum(before, after[-1:]), after[:1]) == after).all()
    is_number = jnp.array([one.dtype != bool for one in states])[at]
    peaks = jnp.where(is_peak & is_number & ~drifts, after[-1, :, at], jnp.nan)
    return drifts & is_number, peaks, (parts[-2] > parts[0]).any(axis=0)


def _floats(values: Any) -> Array:
    return jnp.stack([one.astype(jnp.float32) for one in values], axis=-1)
