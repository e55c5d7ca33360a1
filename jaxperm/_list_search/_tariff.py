"""Turns what a list adds to each score into one cost, with prices for broken rules and a slope for maxima."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxperm._evaluators._lists import MAX, OTHER, Lists, Parts, Walk
from jaxperm.kernels import iota, load
from jaxperm.kernels.types import Index

Cost = Float[Array, ""]
Scores = Float[Array, "M+C"]
AllParts = Float[Array, "V P"]
# A maximum is flat under most moves. So every list pays this share of its value, and those within so many
# stops' worth of the greatest pay more and more.
_BASE_SLOPE, _STOPS_BELOW_THE_TOP = 0.1, 1.0
# A list that breaks a rule at all pays for so much of a usual excess more, or a tiny one would never go.
_TOLL = 0.1


class Tariff(NamedTuple):
    form: Lists
    walk: Walk
    weights: Scores
    """Of the objectives, and then the prices of the constraints."""
    knees: Float[Array, "P"]
    widths: Float[Array, "P"]
    """For a maximum: where the slope begins to rise, and from there to the greatest value."""

    @classmethod
    def of(cls, form: Lists, walk: Walk, weights: Scores, parts: AllParts, stops: Index) -> "Tariff":
        widths = _STOPS_BELOW_THE_TOP * abs(parts).sum(axis=0) / jnp.maximum(stops, 1) + 1e-30
        return cls(form, walk, weights, parts.max(axis=0) - widths, widths)

    @property
    def objectives(self) -> int:
        return self.form.objectives

    def costs(self, parts: Parts) -> tuple[Cost, Cost]:
        """Of one list: by the objectives, and by the constraints."""
        costs = [jnp.float32(0), jnp.float32(0)]
        for at, ((score, way, _), value) in enumerate(zip(self.form.parts, parts, strict=True)):
            if way != OTHER and score >= self.objectives:
                value = self._with_toll(score, value)
            elif way == MAX:
                above = jnp.maximum(value - self.knees[at], 0)
                value = _BASE_SLOPE * value + above * (above * (0.5 / self.widths[at]))
            if way != OTHER:
                costs[score >= self.objectives] += self.weights[score] * value
        return costs[0], costs[1]

    def shared_costs(self, parts: AllParts) -> tuple[Cost, Cost]:
        """As `costs`, of the summands that depend on all lists at once."""
        assert self.walk.combine is not None
        return self._weighed(list(self.walk.combine(parts)))

    def absence(self, item: Index) -> tuple[Cost, Cost]:
        """As `costs`, of leaving an item out with any partner."""
        absences, (first, second) = self.form.items.absences, self.form.items.pair_of(item)
        assert absences is not None
        return self._weighed(
            list(load(absences, first) + jnp.where(first == second, 0, load(absences, second)))
        )

    def _weighed(self, scores: Sequence[Any]) -> tuple[Cost, Cost]:
        excesses = [self._with_toll(at, one) for at, one in enumerate(scores) if at >= self.objectives]
        costs = [self.weights[at] * one for at, one in enumerate([*scores[: self.objectives], *excesses])]
        return sum(costs[: self.objectives], jnp.float32(0)), sum(costs[self.objectives :], jnp.float32(0))

    def cost(self, number: Index, parts: Parts, others: AllParts | None) -> Cost:
        """If that list had these parts. Only a form that is not separable needs the `others`."""
        costs = list(self.costs(parts))
        if others is not None:
            is_own = (iota(len(others)) == number)[:, None]
            costs += self.shared_costs(jnp.where(is_own, jnp.stack(parts)[None], others))
        return sum(costs[1:], costs[0])

    def _with_toll(self, score: int, excess: Cost) -> Cost:
        return jnp.where(excess > 0, excess + _TOLL * self.form.scales[score], 0)
