"""Gives a slope to a score that is the greatest of something along a list, such as its longest leg.

Most moves leave such a peak as it is. So the state also sums a high power of what the peak is taken over, and
the search is guided by the scores that the list would have with the root of that sum for its peak.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxperm._tracing._plain import neutral_of

Steps = tuple[Callable[..., Any], Callable[..., Any], Callable[..., Any]]
# The power is 2 to this number. A higher one would soon underflow.
_SQUARINGS = 3


def with_slopes(
    steps: Steps, peaks: Sequence[int], ranges: Float[Array, "peaks 2"], guided: Sequence[int]
) -> Steps:
    """`start`, `visit` and `finish` with a sum for each of the state's `peaks`, and the `guided` parts twice.

    `ranges` has the least of each peak's values, and how far they spread.
    """
    start, visit, finish = steps

    def started(number: Any) -> list[Any]:
        return [*start(number), *(jnp.float32(0) for _ in peaks)]

    def visited(number: Any, state: list[Any], stop: Any) -> list[Any]:
        own, sums = state[: -len(peaks)], state[-len(peaks) :]
        after = visit(
            number, [neutral_of("max", one.dtype) if at in peaks else one for at, one in enumerate(own)], stop
        )
        for turn, at in enumerate(peaks):
            power = jnp.maximum(after[at].astype(jnp.float32) - ranges[turn, 0], 0) / ranges[turn, 1]
            for _ in range(_SQUARINGS):
                power *= power
            sums[turn] += power
        return [*visit(number, own, stop), *sums]

    def finished(number: Any, state: list[Any]) -> list[Any]:
        own, smooth = state[: -len(peaks)], state[: -len(peaks)]
        for turn, at in enumerate(peaks):
            root = jnp.maximum(state[turn - len(peaks)], 0)
            for _ in range(_SQUARINGS):
                root = jnp.sqrt(root)
            smooth[at] = (ranges[turn, 0] + ranges[turn, 1] * root).astype(own[at].dtype)
        guides = finish(number, smooth)
        return [*finish(number, own), *(guides[at] for at in guided)]

    return started, visited, finished
