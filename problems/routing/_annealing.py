"""Simulated annealing whose move is to ruin and recreate.

The move follows Christiaens and Vanden Berghe's slack induction by string removals.
"""

from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxperm.kernels import Move, Penalties, Terms, anneal, greatest, load, random, total
from jaxperm.kernels.types import Flag, Genes, Index, Key, Share, Word

from ._charging_cost import ChargingCost
from ._draft import Draft, genes_from, outline
from ._fleet import within_fleet
from ._network import Network
from ._recreate import Excess, Rules, recreate
from ._ruin import Region, ruin
from ._tuning import Tuning

# These factors leave the price of overload level when about a quarter of the blocks end feasible.
_PRICE_RANGE, _TIGHTEN, _RELAX = 1e4, 1.003, 0.99
_PRICE_OF_OVERTIME, _UNHURRIED_BLOCKS, _MOST_HASTE = 1.0, 8192, 16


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
    hosts: int = Rules().hosts
    # Looking for a new best costs a pass over the plan.
    keeps = "blocks"

    def propose(self, before: Draft, word: Word, terms: Terms) -> tuple[Draft, Array]:
        seed, warmth = self._seed(random.remix(word, 2), terms.number)
        ceiling = before.cost + (terms.allowance * warmth).astype(before.cost.dtype)
        ruined = ruin(self.network, self.tuning.reach, self.region, before, seed, random.remix(word, 0))
        # Less excess or less charging could yet make up for a dearer way.
        is_final = not (self._has_prices or self.charging)
        rules = Rules(self.longest, terms.penalties, ceiling if is_final else None, self.hosts)
        after = recreate(self.network, self.tuning.orders, ruined, rules, random.remix(word, 1))
        if self.charging:
            after = self.charging.renewed(after, ceiling)
        # Shifted, so that the allowance accepts what is below the ceiling.
        rise = after.cost - ceiling + terms.allowance.astype(before.cost.dtype)
        if after.overload is None or before.overload is None:
            return after, rise
        excesses = terms.penalties, self.violations(before), self.violations(after)
        fines = jax.tree.map(lambda price, old, new: price * (new - old).astype(jnp.float32), *excesses)
        fine, most = reduce(jnp.add, jax.tree.leaves(fines)), self.network.unlimited // 4
        if after.spare_trips is not None:
            fine = jnp.where(after.spare_trips < 0, most, fine)
        return after, rise + jnp.clip(fine, -most, most).astype(after.cost.dtype)

    def _seed(self, word: Word, number: Index) -> tuple[Index, ArrayLike]:
        """The task at which a move begins, and the factor on the temperature there."""
        if self.region is None:
            return (word % jnp.uint32(self.network.tasks)).astype(jnp.int32), 1
        task = self.region.task(number)
        return task, load(self.tuning.warmth, task)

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

    def draft_of(self, genes: Genes) -> Draft:
        draft = Draft.of(self.network, within_fleet(self.network, genes), self._has_prices)
        return self.charging.priced(self.network, draft) if self.charging else draft

    def annealed(self, key: Key, genes: Genes, moves: int, span: tuple[Share, Share]) -> Genes:
        return genes_from(self.network, self.cooled(key, self.draft_of(genes), moves, span)[0])

    def cooled(self, key: Key, draft: Draft, moves: int, span: tuple[Share, Share]) -> Any:
        """Through a span of the schedule, which runs from 0 to 1. Gives the best later `plan`."""
        size = self.network.tasks
        block = jnp.maximum(1, jnp.minimum(moves, size // 16))
        blocks = -(-moves // block)
        forgets = jnp.where(size <= 400, blocks // 2 + 1, blocks - blocks // 8)

        def temperature(done: Share) -> Array:
            return self.tuning.temperature(span[0] + (span[1] - span[0]) * done)

        prices = self._prices(blocks) if self._has_prices else None
        return anneal(key, self, draft, moves, temperature, block=block, forgets=forgets, penalties=prices)

    @property
    def _has_prices(self) -> bool:
        return self.may_overload or self.network.has_limits

    def _prices(self, blocks: Index) -> Penalties:
        demand = jnp.maximum(total(self.network.demands), 1).astype(jnp.float32)
        price = self.tuning.temperature(jnp.float32(0)) * jnp.float32(self.network.tasks) / demand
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
