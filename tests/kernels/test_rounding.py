import jax
import jax.numpy as jnp
import numpy as np
from support import both_paths, mapped

from jaxperm.kernels import in_float64, quotient
from jaxperm.kernels._rounding import quotients

DIVIDENDS, DIVISORS = np.random.default_rng(0).lognormal(0, 9, (2, 1, 10**5)).astype(np.float32)


@both_paths
def test_a_quotient_is_the_nearest_float32(path):
    for divide in (quotient, quotients):
        np.testing.assert_array_equal(mapped(divide, path)(DIVIDENDS, DIVISORS), DIVIDENDS / DIVISORS)


def test_a_gpu_gets_no_division_in_float32():
    lowered = jax.jit(jax.vmap(quotients)).trace(DIVIDENDS, DIVISORS).lower(lowering_platforms=("cuda",))
    divisions = [line for line in lowered.as_text().splitlines() if "stablehlo.divide" in line]
    assert [line.endswith("xf64>") for line in divisions] == [True]


def test_floats_are_rounded_once_and_whole_numbers_are_left_alone():
    values = np.linspace(-5, 5, 999, dtype=np.float32)
    powers, count = jax.jit(lambda *args: in_float64(lambda x, n: (jnp.exp(x) - 1, n + 1), *args))(values, 4)
    np.testing.assert_array_equal(powers, (np.exp(values.astype(float)) - 1).astype(np.float32), strict=True)
    assert (count, count.dtype) == (5, np.int32)
