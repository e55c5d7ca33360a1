"""What the annealing derives from an instance: the size of a ruin, and the temperatures."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxperm.kernels import in_float64, load
from jaxperm.kernels.types import Share

from .._shared._size_classes import enlarged
from ._network import Network, distance_table
from ._recreate import MOST_RANKS
from ._ruin import MOST_STRINGS, Reach

_AVERAGE_REMOVED, _LONGEST_STRING = 10, 10
# In units of what a typical move changes.
_HOT, _COLD = 2.0, 0.03
_LEVELS = 1024
# A plan recovers from the full heat in so many moves for each task. With fewer, the heat falls by this power.
_AMPLE_MOVES, _POWER = 1700, 0.8
_MOST_SKIPPED = 0.9
# Where the moves are not known ahead, more tasks than this get too few.
_MOST_TASKS_FROM_HOT = 1000
_NEAREST = 8


class Tuning(NamedTuple):
    reach: Reach
    orders: Int[Array, "3*n"]
    """The tasks ranked by demand, by distance from the depot, and by closeness to it."""
    temperatures: Float[Array, "levels"]
    skipped: Share
    """The share of the temperatures that is too hot for the search."""
    warmth: Float[Array, "n"]
    """A factor on the temperature around each task. Where tasks lie far apart, a move changes more."""

    def temperature(self, progress: ArrayLike) -> Float[Array, ""]:
        first = (self.skipped * (_LEVELS - 1)).astype(jnp.int32)
        level = first + (progress * (_LEVELS - 1 - first).astype(jnp.float32)).astype(jnp.int32)
        return load(jnp.asarray(self.temperatures), level)

    def for_effort(self, moves: ArrayLike, tasks: ArrayLike, progress: Share) -> "Tuning":
        """For a search that makes this much `progress` in so many `moves` on so many `tasks`."""

        def skipped(progress: Share) -> Share:
            return _skipped((progress * tasks * _AMPLE_MOVES / jnp.maximum(moves, 1)) ** -_POWER, jnp)

        return self._replace(skipped=in_float64(skipped, progress))

    def padded(self, size: int) -> "Tuning":
        orders = enlarged(self.orders.reshape(3, -1), 3, size).ravel()
        return self._replace(orders=orders, warmth=enlarged(self.warmth, size))


def tuning_for(network: Network, trips: int, cost: int, stays: int) -> Tuning:
    """Takes the trips and the cost of a fair plan, and the part of that which is spent standing still."""
    host: Any = network
    size = network.size
    length = int(np.clip(round(size / trips), 3, _LONGEST_STRING))
    strings = int(np.clip(round(4 * _AVERAGE_REMOVED / (1 + length) - 1), 1, MOST_STRINGS))
    ranks = [
        np.unique(key, return_inverse=True)[1] for key in (host.demands, host.round_trips, -host.round_trips)
    ]
    ranks = [rank * min(size, MOST_RANKS) // size for rank in ranks]
    starts = host.places[::2]
    links = distance_table(network)[starts[:, None], starts[host.neighbours[:, 1 : 1 + _NEAREST]]]
    steps = links + (host.service.mean() - stays / size)
    # A move changes short links between neighbours, but also which trip makes the long way out.
    scale = np.sqrt(max(steps[:, :3].mean(), 0.5) * max((cost - stays) / size, 0.5))
    spacing = np.maximum(steps.mean(axis=1), 0.5)
    parts: list[Any] = [
        Reach(*np.array([strings, length], np.int32)),
        np.concatenate(ranks).astype(np.int32),
        np.geomspace(_HOT * scale, _COLD * scale, _LEVELS, dtype=np.float32),
        np.float32(_skipped(math.sqrt(_MOST_TASKS_FROM_HOT / size), np)),
        (spacing / spacing.mean()).astype(np.float32),
    ]
    return Tuning(*parts)


def _skipped(heat: Any, numbers: Any) -> Any:
    """The share of the temperatures above this fraction of the hottest."""
    return numbers.clip(numbers.log(heat) / math.log(_COLD / _HOT), 0, _MOST_SKIPPED)
