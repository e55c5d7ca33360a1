"""What a chain learns: which kinds of move pay, and the temperature that keeps it as active as asked."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxperm._local_search._new_points import Points
from jaxperm.kernels import iota, pairwise_sum, total
from jaxperm.kernels.types import Flag, Index, Share

SLOTS = 256
# Counts are whole numbers, so that they add up alike on every path. This stands for 1.
UNIT = 256
# The share of the time that all kinds get alike.
_FLOOR = 0.08
# After so much reward, what was learnt before has faded to a third.
_MEMORY = 20000.0
# Where many moves change nothing, a chain must be more active to get anywhere.
_PLATEAU = 4
Scalar = Float[Array, ""]


class Course(NamedTuple):
    """What a chain is asked to do in one call."""

    weights: Float[Array, "M"]
    activities: Float[Array, "2"]
    """The share of the worse moves that should be accepted, at the start and at the end."""
    warm: Scalar
    """The activity whose temperature is remembered."""
    hottest: Scalar
    agility: Scalar
    """How quickly the temperature follows."""
    neighbours: Int[Array, "2 G+1 K"] | None
    front: tuple[Points, Index] | None
    explores: Flag | bool
    """If so, it stays where it is and only looks for points that are new to the front."""


class Tally(NamedTuple):
    """Of one block of moves."""

    draws: Index
    neutral: Index
    """Moves that changed no score."""
    refused: Index
    uphill: Index
    """Moves that were accepted though they made things worse."""
    activity: Index
    """The same, but a rise far below the temperature counts for less."""
    rewards: Int[Array, "K"]
    efforts: Int[Array, "K"]
    """Spent on `evaluate`, in whole calls."""

    @classmethod
    def empty(cls, kinds: int) -> "Tally":
        return cls(*[jnp.int32(0)] * 5, *[jnp.zeros(kinds, jnp.int32)] * 2)


class Learning(NamedTuple):
    temperature: Scalar
    warm: Scalar
    """The temperature at which to start the next cycle."""
    rewards: Float[Array, "K"]
    efforts: Float[Array, "K"]
    draws: Float[Array, "K"]

    @classmethod
    def naive(cls, draw_costs: Float[Array, "K"], evaluation: float) -> "Learning":
        """As if each kind had been drawn a few times, and had paid once."""
        draws = jnp.full_like(draw_costs, 16)
        warm = jnp.float32(0.2)
        return cls(warm, warm, jnp.ones_like(draw_costs), draws * (draw_costs + evaluation / 4), draws)

    @property
    def time_shares(self) -> Float[Array, "K"]:
        merits = (self.rewards + 0.01) / self.efforts
        return _FLOOR / len(merits) + (1 - _FLOOR) * merits / pairwise_sum(merits)

    def slots(self, offset: Share) -> Int[Array, "slots"]:
        """Each kind fills a share of them, which is right on average over the offsets."""
        odds = self.time_shares * self.draws / self.efforts
        weights = (odds / pairwise_sum(odds) * 2**20).astype(jnp.int32)
        ends = jnp.where(iota(len(odds))[None] <= iota(len(odds))[:, None], weights[None], 0).sum(
            axis=1, dtype=jnp.int32
        )
        marks = ((iota(SLOTS) + offset) * (ends[-1] // SLOTS)).astype(jnp.int32)
        return (ends[:-1, None] <= marks[None]).sum(axis=0, dtype=jnp.int32)

    def taught(
        self, tally: Tally, slots: Int[Array, "slots"], worths: Array, draw_costs: Array, evaluation: float
    ) -> "Learning":
        filled = (slots[None] == iota(len(draw_costs))[:, None]).sum(axis=1, dtype=jnp.int32)
        draws = (filled * tally.draws).astype(jnp.float32) / SLOTS
        efforts = draws * draw_costs + tally.efforts.astype(jnp.float32) * (evaluation / UNIT)
        earned = tally.rewards * worths
        kept = 1 / (1 + total(earned).astype(jnp.float32) / (UNIT * _MEMORY))
        rewards = self.rewards * kept + earned.astype(jnp.float32) / UNIT
        return self._replace(
            rewards=rewards, efforts=self.efforts * kept + efforts, draws=self.draws * kept + draws
        )

    def steered(self, tally: Tally, course: Course, done: Share) -> "Learning":
        """Warms if fewer than the wanted share of the worse moves was accepted, and cools if more did."""
        wanted = between(course.activities[0], course.activities[1], done)
        counted = (tally.refused + tally.uphill).astype(jnp.float32)
        expected = wanted * (counted + _PLATEAU * jnp.minimum(tally.neutral.astype(jnp.float32), 2 * counted))
        seen = tally.activity.astype(jnp.float32) / UNIT
        factor = jnp.maximum(1 + course.agility * (expected - seen) / (expected + 1), 0.7)
        factor = jnp.where(tally.uphill > tally.refused + 2, 0.7, factor)
        temperature = jnp.clip(self.temperature * factor, 1e-12, course.hottest)
        return self._replace(
            temperature=temperature, warm=jnp.where(wanted >= course.warm, temperature, self.warm)
        )


def between(first: Scalar, last: Scalar, share: Share) -> Scalar:
    """Nearly a geometric mean, from roots, which round alike on every path."""
    low, high = (jnp.sqrt(jnp.sqrt(jnp.sqrt(jnp.sqrt(one)))) for one in (first, last))
    return (low + (high - low) * share) ** 16
