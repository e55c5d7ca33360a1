"""The tabu search over all swaps, against plain sums."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from support import mapped

from jaxperm._evaluators._sums import Pairs
from jaxperm._local_search._swap_search import _Search, swap_searched

SIZE = 7
PLACES, WEIGHTS, COSTS = np.random.default_rng(0).integers(-20, 50, (3, SIZE, SIZE), np.int32)
np.fill_diagonal(WEIGHTS, 0)
ORDERS = np.array(list(itertools.permutations(range(SIZE))), np.int32)


def cost(x):
    return PLACES[np.arange(SIZE), x].sum() + (WEIGHTS * COSTS[x][:, x]).sum()


def sums():
    return jax.tree.map(jnp.asarray, Pairs(PLACES, [(WEIGHTS, COSTS), (WEIGHTS.T, COSTS.T)]))


def test_after_many_swaps_the_table_holds_the_rise_of_each():
    @jax.jit
    def after(swaps):
        search = _Search(sums(), jnp.float32(1))

        def swapped(tables, ends):
            return search.swapped(tables, search.swap(tables, ends), ends), None

        return jax.lax.scan(swapped, search.tables(jnp.asarray(ORDERS[0])), swaps)[0]

    x, _, rises, *_ = jax.device_get(after(ORDERS[::97, -2:]))
    assert sorted(x) == list(range(SIZE)) != list(x)
    for one, other in np.ndindex(SIZE, SIZE):
        y = x.copy()
        y[[one, other]] = x[[other, one]]
        assert rises[one, other] == cost(y) - cost(x)


def test_it_reaches_the_optimum_from_any_start():
    search = mapped(lambda key, x: swap_searched(key, sums(), jnp.float32(1), x, 300)[1], "native")
    bests = search(jax.random.split(jax.random.key(0), 10), ORDERS[::504])
    assert set(map(cost, np.asarray(bests))) == {min(map(cost, ORDERS))}
