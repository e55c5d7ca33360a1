"""How the time to rank uniform random points grows, beside moocore. Both sides use one core."""

import timeit
from functools import partial

import jax
import jax.numpy as jnp
import moocore
import numpy as np
from jaxtyping import Array, Float, Int

from experiments._machine import describe, table_head, table_row
from jaxperm._hardware._batching import Batching
from jaxperm.pareto._columns import columns_of
from jaxperm.pareto._ranking import rank

_SIZES = {2: (10**4, 10**6), 3: (10**4, 10**6), 5: (10**4, 10**5)}


@jax.jit
def _fronts(points: Float[Array, "N M"]) -> Int[Array, "N"]:
    def ranked(points: Float[Array, "N M"]) -> Int[Array, "N"]:
        return rank(columns_of(points), jnp.ones(len(points), bool), len(points)).fronts

    return jnp.asarray(Batching.named("native").once(ranked, points))


def _ranked(points: Float[np.ndarray, "N M"]) -> Int[np.ndarray, "N"]:
    return np.asarray(_fronts(points))


def main() -> None:
    print(f"{describe('moocore')}; best of 2, without compiling\n")
    table_head("Objectives", "Points", "jaxperm", "moocore", "Times as fast")
    for objectives, sizes in _SIZES.items():
        for size in sizes:
            points = np.random.default_rng(0).random((size, objectives), np.float32)
            reference = moocore.pareto_rank(points)
            np.testing.assert_array_equal(_ranked(points), reference - reference.min())
            ours, theirs = (
                min(timeit.repeat(partial(ranker, points), number=1, repeat=2))
                for ranker in (_ranked, moocore.pareto_rank)
            )
            table_row(objectives, f"{size:,}", f"{ours:.3f} s", f"{theirs:.3f} s", f"{theirs / ours:.1f}")


if __name__ == "__main__":
    main()
