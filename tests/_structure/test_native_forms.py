"""Sorts, scatters and small products run in a native loop, and whatever cannot is named."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxperm import Problem, Space, Stop, solve
from jaxperm._evaluators._streamlining import streamlined
from jaxperm._tracing._jaxprs import interpreted
from jaxperm.kernels._native import fits_one_call

FUNCTIONS = {
    "rows sorted": lambda x: jnp.sort(x, axis=1),
    "columns by two keys": lambda x: jnp.lexsort((x, x % 2 == 0), axis=0),
    "greatest of each row": lambda x: lax.top_k(x % 5, 2),
    "segment sums": lambda x: jax.ops.segment_sum(x, x[:, 0] % 3, 3),
    "a scatter in each row": lambda x: jax.vmap(lambda row: jnp.zeros(4, int).at[row % 5].add(row))(x),
    "a scatter by a table": lambda x: jnp.zeros((3, 4), int).at[x % 3, x % 4].max(x),
    "columns scattered": lambda x: x.at[:, x[0, :2] % 6].add(x[:, :2]),
    "in a branch": lambda x: lax.cond(x[0, 0] > 9, jnp.sort, jnp.negative, x),
    "in a loop": lambda x: lax.while_loop(lambda y: y.sum() < 900, lambda y: y + jnp.sort(y), x),
    "a product": lambda x: x @ x.T,
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_its_native_form_gives_the_same_values(name):
    x = jnp.asarray(np.random.default_rng(0).integers(20, size=(4, 6), dtype=np.int32))
    program = jax.make_jaxpr(FUNCTIONS[name])(x)

    def native(x):
        return interpreted(program, [x], lambda value, aval: value, streamlined)

    assert fits_one_call(jax.make_jaxpr(native)(x).jaxpr)
    np.testing.assert_equal(
        jax.device_get(jax.jit(native)(x)), jax.device_get(jax.tree.leaves(FUNCTIONS[name](x)))
    )


class Waves(Problem):
    space, objectives = Space.permutation(16), {"peak": "min"}

    def evaluate(self, x):
        spectrum = jnp.fft.rfft(x.astype(float))
        return abs(spectrum[1:]).sum()


@pytest.mark.slow
def test_the_line_that_forces_the_slow_path_is_named():
    (note,) = solve(Waves(), Stop(generations=0)).notes
    assert "(`spectrum = jnp.fft.rfft(x.astype(float))`): the operation 'fft' keeps `evaluate` out" in note
