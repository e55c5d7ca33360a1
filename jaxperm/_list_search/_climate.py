"""The temperature and the prices of broken rules, which steer themselves."""

from typing import NamedTuple

import jax.numpy as jnp

from jaxperm._evaluators._lists import Lists
from jaxperm._list_search._tariff import Cost, Scores
from jaxperm._model._population import rank_weights
from jaxperm.kernels import iota
from jaxperm.kernels.types import Index, Share

# The last tenth of a schedule cools by this factor more, to reach the bottom.
_QUENCHING, _QUENCH = 0.1, 0.05
# The share of the time that each rule should hold.
_FEASIBLE = 0.85, 0.95
# The most by which one adaptation raises the temperature or a price.
_AGILITY = _PRICE_AGILITY = 0.05
# In usual changes of the objective, for a usual excess.
_FIRST_PRICE, _PRICE_RANGE = 300.0, 1e8
# Prices follow more slowly in a plan with more items than this, as a broken rule waits longer for a move.
_SMALL_PLAN = 100
Standing = tuple[Cost, ...]
"""The violation, and then the weighted objectives, or each of them if they are ranked."""


def no_record(form: Lists) -> Standing:
    return (jnp.float32(jnp.inf),) * (1 + (form.objectives if form.is_ranked else 1))


class Climate(NamedTuple):
    """What a chain has learnt, and takes from one call to the next."""

    temperature: Cost
    weights: Scores
    """Of the objectives, and then the prices of the constraints."""

    @classmethod
    def first(cls, form: Lists) -> "Climate":
        shares = rank_weights(form.objectives) if form.is_ranked else [1 / form.objectives] * form.objectives
        factors = jnp.array([*shares, *[_FIRST_PRICE] * (len(form.scales) - form.objectives)])
        return cls(jnp.float32(1), (factors / form.scales).astype(jnp.float32))

    def standing(self, form: Lists, scores: Scores) -> Standing:
        violation = (jnp.maximum(scores, 0) / form.scales)[form.objectives :].sum()
        if form.is_ranked:
            return violation, *scores[: form.objectives]
        return violation, (scores * self.weights)[: form.objectives].sum()

    def steered(self, worse: Cost, accepted: Cost, heats: tuple[float, float], progress: Share) -> "Climate":
        """`heats` are the shares of the worse moves to accept, as a schedule starts and ends."""
        wanted = heats[0] * (heats[1] / heats[0]) ** progress
        wanted *= _QUENCH ** jnp.maximum(1 - (1 - progress) / _QUENCHING, 0)
        surplus = (accepted - wanted * worse) / (wanted * jnp.maximum(worse, 1))
        temperature = self.temperature * jnp.exp(-_AGILITY * jnp.minimum(surplus, 16))
        return self._replace(temperature=jnp.clip(temperature, 1e-9, 1e6).astype(jnp.float32))

    def repriced(self, form: Lists, scores: Scores, items: Index, progress: Share) -> "Climate":
        feasible = _FEASIBLE[0] + (_FEASIBLE[1] - _FEASIBLE[0]) * progress
        agility = _PRICE_AGILITY * jnp.minimum(1, _SMALL_PLAN / items.astype(jnp.float32))
        prices = self.weights * jnp.exp(agility * jnp.where(scores > 0, feasible, feasible - 1))
        prices = jnp.clip(prices, 1 / _PRICE_RANGE / form.scales, _PRICE_RANGE / form.scales)
        weights = jnp.where(iota(len(scores)) < form.objectives, self.weights, prices)
        return self._replace(weights=weights.astype(jnp.float32))
