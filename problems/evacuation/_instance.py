"""An instance on the host, in whole minutes."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from jaxtyping import Int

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

    def loads(self, limit: Any) -> Int[np.ndarray, "I J"]:
        """The paper's evacuation capacities, capped at the people, and 0 for a fleet without vehicles."""
        each = loads(limit, self.travel, self.refuge_times[None], self.capacities[:, None], self.people[None])
        return each * (self.vehicles[:, None] > 0)

    @property
    def horizon(self) -> int:
        """By when any one vehicle can clear any municipality that it reaches."""
        trips = -(-self.people[None] // self.capacities[:, None])
        return int((self.travel + 2 * trips * self.refuge_times[None]).max(initial=0))
