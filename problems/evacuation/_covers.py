"""The cheapest vehicles that clear each municipality, at a price for each fleet: a knapsack for each."""

import numpy as np
from jaxtyping import Float, Int

from ._instance import Counts

# People beyond this go in the vehicles with the best price for a seat, without a search.
_MOST_PEOPLE = 4096


def cheapest_covers(
    loads: Int[np.ndarray, "I J"], people: Int[np.ndarray, "J"], prices: Float[np.ndarray, "I"]
) -> tuple[Counts, Float[np.ndarray, "J"]]:
    """Also a lower bound on each cost, exact for a small municipality. Some fleet must reach each."""
    towns, counts = np.arange(len(people)), np.zeros_like(loads)
    rates = np.where(loads > 0, prices[:, None] / np.maximum(loads, 1), np.inf)
    bulk = rates.argmin(axis=0)
    counts[bulk, towns] = -(-np.maximum(people - _MOST_PEOPLE, 0) // loads[bulk, towns])
    rest = np.maximum(people - counts[bulk, towns] * loads[bulk, towns], 0)
    fleets, sizes, costs = _undominated(loads, prices)
    table = np.zeros((len(people), rest.max() + 1))

    def options(waiting: Int[np.ndarray, "J k"]) -> Float[np.ndarray, "F J k"]:
        return costs[..., None] + table[towns[None, :, None], np.maximum(waiting[None] - sizes[..., None], 0)]

    # No entry depends on one that is nearer than the smallest load.
    stride = int(min(np.where(sizes < rest[None], sizes, _MOST_PEOPLE).min(), 64))
    for first in range(1, table.shape[1], stride):
        span = np.arange(first, min(first + stride, table.shape[1]))
        table[:, span] = options(span[None]).min(axis=0)
    bounds = np.where(people > _MOST_PEOPLE, rates.min(axis=0) * people, table[towns, rest])
    while rest.any():
        chosen = options(rest[:, None])[..., 0].argmin(axis=0)
        counts[fleets[chosen, towns], towns] += rest > 0
        rest = np.maximum(rest - sizes[chosen, towns], 0)
    return counts, bounds


def _undominated(loads: Int[np.ndarray, "I J"], prices: Float[np.ndarray, "I"]) -> tuple[np.ndarray, ...]:
    """For each municipality, the fleets that take more than every cheaper one; their loads and prices."""
    by_price = np.argsort(prices, kind="stable")
    records = np.maximum.accumulate(np.pad(loads[by_price], ((1, 0), (0, 0))), axis=0)
    is_kept = records[1:] > records[:-1]
    places = np.argsort(~is_kept, axis=0, kind="stable")[: is_kept.sum(axis=0).max()]
    fleets, is_real = by_price[places], np.take_along_axis(is_kept, places, 0)
    sizes = np.where(is_real, np.take_along_axis(loads, fleets, 0), _MOST_PEOPLE)
    return fleets, sizes, np.where(is_real, prices[fleets], np.inf)
