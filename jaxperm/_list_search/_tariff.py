"""Turns what a list adds to each score into one cost, with prices for broken rules and a slope for maxima."""

from typing import NamedTuple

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

    def rises(self, new: Parts, old: Parts) -> tuple[Cost, Cost]:
        """Of one list: by the objectives, and by the constraints.

        Each part is subtracted before it is weighed, or a dear one that stays the same would drown the rest.
        """
        rises = [jnp.float32(0), jnp.float32(0)]
        for at, (score, way, _) in enumerate(self.form.parts):
            if way != OTHER:
                change = self._felt(at, new[at]) - self._felt(at, old[at])
                rises[score >= self.objectives] += self.weights[score] * change
        return rises[0], rises[1]

    def _felt(self, part: int, value: Cost) -> Cost:
        score, way, _ = self.form.parts[part]
        if score >= self.objectives:
            return self._with_toll(score, value)
        if way != MAX:
            return value
        above = jnp.maximum(value - self.knees[part], 0)
        return _BASE_SLOPE * value + above * (above * (0.5 / self.widths[part]))

    def size(self, parts: Parts) -> Cost:
        """Of the costs by the objectives, in which rounding can make a rise."""
        return abs(self.rises(parts, [jnp.float32(0)] * len(parts))[0])

    def shared(self, parts: AllParts) -> Scores:
        """The summands that depend on all lists at once."""
        assert self.walk.combine is not None
        return self.walk.combine(parts)

    def absence(self, item: Index) -> tuple[Cost, Cost]:
        """As `rises`, of leaving an item out with any partner."""
        absences, (first, second) = self.form.items.absences, self.form.items.pair_of(item)
        assert absences is not None
        scores = load(absences, first) + jnp.where(first == second, 0, load(absences, second))
        return self.shared_rises(scores, jnp.zeros_like(scores))

    def shared_rises(self, new: Scores, old: Scores) -> tuple[Cost, Cost]:
        """As `rises`, from whole scores."""
        rises = [jnp.float32(0), jnp.float32(0)]
        for at, values in enumerate(zip(new, old, strict=True)):
            after, before = values if at < self.objectives else (self._with_toll(at, one) for one in values)
            rises[at >= self.objectives] += self.weights[at] * (after - before)
        return rises[0], rises[1]

    def rise(self, number: Index, new: Parts, old: Parts, others: AllParts | None) -> Cost:
        """If that list had the new parts. Only a form that is not separable needs the `others`."""
        rises = list(self.rises(new, old))
        if others is not None:
            is_own = (iota(len(others)) == number)[:, None]
            changed = jnp.where(is_own, jnp.stack(new)[None], others)
            rises += self.shared_rises(self.shared(changed), self.shared(others))
        return sum(rises[1:], rises[0])

    def _with_toll(self, score: int, excess: Cost) -> Cost:
        return jnp.where(excess > 0, excess + _TOLL * self.form.scales[score], 0)
