"""Simulated annealing whose move is to ruin and recreate.

The move follows Christiaens and Vanden Berghe's slack induction by string removals.
"""

from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxperm.kernels import Move, Penalties, Terms, anneal, greatest, load, random, total
from jaxperm.kernels.types import Flag, Genes, Index, Key, Share, Word

from .._shared._size_classes import enlarged
from ._charging_cost import ChargingCost
from ._draft import Draft, genes_from, outline
from ._fleet import within_fleet
from ._network import Network, distance_table
from ._plans import Trips
from ._recreate import Excess, Rules, recreate
from ._ruin import MOST_STRINGS, Reach, Region, ruin

_AVERAGE_REMOVED, _LONGEST_STRING = 10, 10
# In units of what a typical move changes.
_HOT, _COLD = 2.0, 0.03
_LEVELS = 1024
# These factors leave the price of overload level when about a quarter of the blocks end feasible.
_PRICE_RANGE, _TIGHTEN, _RELAX = 1e4, 1.003, 0.99
_PRICE_OF_OVERTIME, _UNHURRIED_BLOCKS, _MOST_HASTE = 1.0, 8192, 16


class Tuning(NamedTuple):
    """What the annealing derives from an instance."""

    reach: Reach
    orders: Int[Array, "3*n"]
    """The tasks ranked by demand, by distance from the depot, and by closeness to it."""
    temperatures: Float[Array, "levels"]

    def temperature(self, progress: Share) -> Float[Array, ""]:
        return load(jnp.asarray(self.temperatures), (progress * (_LEVELS - 1)).astype(jnp.int32))

    def padded(self, size: int) -> "Tuning":
        return self._replace(orders=enlarged(self.orders.reshape(3, -1), 3, size).ravel())


def tuning_for(network: Network, trips: Trips, cost: int, stays: int) -> Tuning:
    """Takes a fair plan and its cost, for their scale, and the part of that which is spent standing still."""
    host: Any = network
    size = network.size
    length = int(np.clip(round(size / len(trips)), 3, _LONGEST_STRING))
    strings = int(np.clip(round(4 * _AVERAGE_REMOVED / (1 + length) - 1), 1, MOST_STRINGS))
    ranks = [
        np.unique(key, return_inverse=True)[1] for key in (host.demands, host.round_trips, -host.round_trips)
    ]
    starts = host.places[::2]
    links = distance_table(network)[starts[:, None], starts[host.neighbours[:, 1:4]]]
    nearby = links.mean() + host.service.mean() - stays / size
    # A move changes short links between neighbours, but also which trip makes the long way out.
    scale = np.sqrt(max(nearby, 0.5) * max((cost - stays) / size, 0.5))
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


@dataclass
class RuinAndRecreate(Move):
    """No trip grows beyond `longest`."""

    network: Network
    tuning: Tuning
    longest: ArrayLike | None
    charging: ChargingCost | None = None
    region: Region | None = None
    may_overload: bool = False
    """On the way, at a price that adapts. The best plan is still one with the least overload.

    The network's own limits always make it so, since a plan within them may first have to be found.
    """
    strictness: ArrayLike = 1.0
    """A factor on the first prices."""
    # Looking for a new best costs a pass over the plan.
    keeps = "blocks"

    def propose(self, before: Draft, word: Word, terms: Terms) -> tuple[Draft, Array]:
        ruined = ruin(self.network, self.tuning.reach, self.region, before, random.remix(word, 0))
        after = recreate(
            self.network,
            self.tuning.orders,
            ruined,
            Rules(self.longest, terms.penalties),
            random.remix(word, 1),
        )
        if self.charging:
            after = self.charging.renewed(after, before.cost + terms.allowance.astype(before.cost.dtype))
        if after.overload is None or before.overload is None:
            return after, after.cost - before.cost
        excesses = terms.penalties, self.violations(before), self.violations(after)
        fines = jax.tree.map(lambda price, old, new: price * (new - old).astype(jnp.float32), *excesses)
        fine, most = reduce(jnp.add, jax.tree.leaves(fines)), self.network.unlimited // 4
        if after.spare_trips is not None:
            fine = jnp.where(after.spare_trips < 0, most, fine)
        return after, after.cost - before.cost + jnp.clip(fine, -most, most).astype(after.cost.dtype)

    def violations(self, draft: Draft) -> Excess:
        return Excess(draft.overload, draft.overtime)

    def settle(self, before: Draft, after: Draft, is_accepted: Flag) -> Draft:
        return after.settled(is_accepted, before)

    def standing(self, draft: Draft) -> tuple[Array, Array]:
        if draft.overload is None or draft.overtime is None:
            return jnp.int32(0) if draft.overload is None else draft.overload, draft.cost
        # Any overload is worse than any overtime, as the limit on length may be only a wish.
        most = self.network.unlimited
        both = jnp.minimum(draft.overload // 2 + draft.overtime // 2, most)
        return jnp.where(draft.overload > 0, most + both, jnp.minimum(draft.overtime, most - 1)), draft.cost

    def plan(self, draft: Draft) -> tuple[Array, tuple[Array, ...]]:
        """With what tells it from others."""
        return outline(draft.table), self.standing(draft)[draft.overload is None :]

    def within(self, region: Region) -> "RuinAndRecreate":
        return replace(self, region=region)

    def draft_of(self, genes: Genes) -> Draft:
        draft = Draft.of(self.network, within_fleet(self.network, genes), self._has_prices)
        return self.charging.priced(self.network, draft) if self.charging else draft

    def annealed(self, key: Key, genes: Genes, moves: int, span: tuple[Share, Share]) -> Genes:
        return genes_from(self.network, self.cooled(key, self.draft_of(genes), moves, span)[0])

    def cooled(self, key: Key, draft: Draft, moves: int, span: tuple[Share, Share]) -> Any:
        """Through a span of the schedule, which runs from 0 to 1. Gives the best later `plan`."""
        size = self.network.tasks
        block = jnp.maximum(1, jnp.minimum(moves, size // 16))
        blocks, levels = -(-moves // block), jnp.asarray(self.tuning.temperatures)
        forgets = jnp.where(size <= 400, blocks // 2 + 1, blocks - blocks // 8)
        hottest, coldest = ((share * (_LEVELS - 1)).astype(jnp.int32) for share in span)

        def temperature(done: Share) -> Array:
            return load(levels, hottest + ((coldest - hottest) * done).astype(jnp.int32))

        prices = self._prices(blocks) if self._has_prices else None
        return anneal(key, self, draft, moves, temperature, block=block, forgets=forgets, penalties=prices)

    @property
    def _has_prices(self) -> bool:
        return self.may_overload or self.network.has_limits

    def _prices(self, blocks: Index) -> Penalties:
        demand = jnp.maximum(total(self.network.demands), 1).astype(jnp.float32)
        price = self.tuning.temperatures[0] * jnp.float32(self.network.tasks) / demand
        prices = Excess(price, None if self.network.longest is None else jnp.float32(_PRICE_OF_OVERTIME))
        first, lightest, heaviest = (
            jax.tree.map(partial(jnp.multiply, factor), prices)
            for factor in (self.strictness, 1 / _PRICE_RANGE, _PRICE_RANGE)
        )
        if not self.network.has_limits:
            return Penalties(first, lightest, heaviest, _TIGHTEN, _RELAX)
        # One unit too much may be worth a whole trip, and even a short run must get to that price.
        heaviest = heaviest._replace(load=heaviest.load + 2 * jnp.float32(greatest(self.network.round_trips)))
        haste = jnp.clip(_UNHURRIED_BLOCKS / jnp.float32(blocks), 1, _MOST_HASTE)
        return Penalties(first, lightest, heaviest, _TIGHTEN**haste, _RELAX**haste)
