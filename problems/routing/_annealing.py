"""Simulated annealing whose move is to ruin and recreate.

The move follows Christiaens and Vanden Berghe's slack induction by string removals.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxperm import _random
from jaxperm._kernel import iota, loop
from jaxperm._types import Genes, Index, Key, Share

from ._draft import Draft, genes_from, outline
from ._network import Network, distance_table
from ._plans import Trips
from ._recreate import recreate
from ._ruin import MOST_STRINGS, Reach, ruin
from ._surcharge import Surcharge

_AVERAGE_REMOVED, _LONGEST_STRING = 10, 10
# In units of what a typical move changes.
_HOT, _COLD = 2.0, 0.03
_LEVELS = 1024


class Tuning(NamedTuple):
    """What the annealing derives from an instance."""

    reach: Reach
    orders: Int[Array, "3*n"]
    """The tasks ranked by demand, by distance from the depot, and by closeness to it."""
    temperatures: Float[Array, "levels"]


def tuning_for(network: Network, trips: Trips, cost: int) -> Tuning:
    """Takes a fair plan and its cost, for their scale."""
    host: Any = network
    size = network.size
    length = int(np.clip(round(size / len(trips)), 3, _LONGEST_STRING))
    strings = int(np.clip(round(4 * _AVERAGE_REMOVED / (1 + length) - 1), 1, MOST_STRINGS))
    ranks = [
        np.unique(key, return_inverse=True)[1] for key in (host.demands, host.round_trips, -host.round_trips)
    ]
    starts = host.places[::2]
    nearby = (
        distance_table(network)[starts[:, None], starts[host.neighbours[:, 1:4]]].mean() + host.service.mean()
    )
    # A move changes short links between neighbours, but also which trip makes the long way out.
    scale = np.sqrt(max(nearby, 0.5) * max(cost / size, 0.5))
    # A large instance gets few moves for each task, and could not recover from much heat.
    temperatures = np.geomspace(
        _HOT * scale * min(1, (1000 / size) ** 0.5), _COLD * scale, _LEVELS, dtype=np.float32
    )
    parts: list[Any] = [
        Reach(*np.array([strings, length], np.int32)),
        np.concatenate(ranks).astype(np.int32),
        temperatures,
    ]
    return Tuning(*parts)


def anneal(
    key: Key,
    network: Network,
    tuning: Tuning,
    genes: Genes,
    moves: int,
    span: tuple[Share, Share],
    longest: ArrayLike | None,
    surcharge: Surcharge | None = None,
) -> Genes:
    """Cools through a span of the schedule, which runs from 0 to 1. No trip grows beyond `longest`.

    Returns the best of the later plans, even if the first was better, so that a chain can go on.
    """
    # Looking for a new best costs a pass over the plan, so that happens only once in a block of moves.
    block = max(1, min(moves, network.size // 16))
    blocks = moves // block
    first_counted = blocks // 2 if network.size <= 400 else blocks - 1 - blocks // 8
    hottest, coldest = ((share * (_LEVELS - 1)).astype(jnp.int32) for share in span)

    def run_block(index: Index, carry: tuple[Draft, Array, Array]) -> tuple[Draft, Array, Array]:
        draft, best, best_cost = carry
        level = hottest + (
            (coldest - hottest).astype(jnp.float32) * (index / blocks).astype(jnp.float32)
        ).astype(jnp.int32)
        temperature = jnp.asarray(tuning.temperatures)[level]

        def attempt(move: Index, before: Draft) -> Draft:
            words = _random.bits(key, 3 * move + iota(3))
            after = recreate(
                network, tuning.orders, ruin(network, tuning.reach, before, words[0]), longest, words[1]
            )
            allowance = (temperature * _random.exponential(words[2])).astype(before.cost.dtype)
            if surcharge:
                after = surcharge.renewed(after, before.cost + allowance)
            return after.settled(after.cost - before.cost <= allowance, before)

        draft = loop(index * block, (index + 1) * block, attempt, draft)
        is_best = (index <= first_counted) | (draft.cost <= best_cost)
        return (
            draft,
            jnp.where(is_best, outline(draft.table), best),
            jnp.where(is_best, draft.cost, best_cost),
        )

    draft = surcharge.draft_of(network, genes) if surcharge else Draft.of(network, genes)
    return genes_from(network, loop(0, blocks, run_block, (draft, outline(draft.table), draft.cost))[1])
