"""An instance on the host, in whole ticks of time."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from jaxtyping import Int

from jaxperm._support._types import ONLY_IF_SET

from .._shared._labels import Labels

NO_ROAD = -1
Counts: TypeAlias = Int[np.ndarray, "I J"]
"""How many vehicles of each fleet go to each municipality."""


def loads(limit: Any, travel: Any, refuge_times: Any, capacities: Any, people: Any) -> Any:
    """How many of its people one vehicle takes from a municipality within a limit. For NumPy and JAX."""
    trips = ((limit - travel + refuge_times) // (2 * refuge_times)).clip(0, -(-people // capacities))
    return (trips * capacities * (travel != NO_ROAD)).clip(0, people)


@dataclass(frozen=True)
class Instance:
    municipalities: Labels
    people: Int[np.ndarray, "J"]
    refuge_times: Int[np.ndarray, "J"]
    fleets: Labels
    vehicles: Int[np.ndarray, "I"]
    capacities: Int[np.ndarray, "I"]
    travel: Int[np.ndarray, "I J"]
    ticks: int | None = field(default=None, metadata=ONLY_IF_SET)
    """In a minute, unless all times are whole minutes."""

    def minutes(self, time: Any) -> Any:
        return time if self.ticks is None else time / self.ticks

    def next_delivery(self, time: int) -> int:
        """Until then, no plan gets anyone further than it does by this time."""
        first, period = self.travel + self.refuge_times[None], 2 * self.refuge_times[None]
        later = first + period * np.maximum((time - first) // period + 1, 0)
        return int(later[self.travel != NO_ROAD].min(initial=self.horizon))

    def loads(self, limit: Any) -> Int[np.ndarray, "I J"]:
        """The paper's evacuation capacities, capped at the people, and 0 for a fleet without vehicles."""
        each = loads(limit, self.travel, self.refuge_times[None], self.capacities[:, None], self.people[None])
        return each * (self.vehicles[:, None] > 0)

    @property
    def horizon(self) -> int:
        """By when any one vehicle can clear any municipality that it reaches."""
        trips = -(-self.people[None] // self.capacities[:, None])
        return int((self.travel + 2 * trips * self.refuge_times[None]).max(initial=0))
