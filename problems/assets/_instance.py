"""An instance on the host, in the file's own units."""

from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
from jaxtyping import Bool, Float, Int

from .._shared._labels import Labels
from .._shared._maps import Map

TOLERANCE = 1e-9


@dataclass(frozen=True)
class Instance:
    assets: Labels
    values: Float[np.ndarray, "n"]
    requirements: Float[np.ndarray, "n K"]
    services: Float[np.ndarray, "n"]
    opens: Float[np.ndarray, "n"]
    closes: Float[np.ndarray, "n"]
    vehicles: Labels
    capabilities: Float[np.ndarray, "V K"]
    is_available: Bool[np.ndarray, "V"]
    old_routes: list[list[int]]
    depots: Int[np.ndarray, "V"]
    """Among the places, which are the assets and then the depots."""
    paces: Int[np.ndarray, "V"]
    """Each vehicle's table in `hours`."""
    hours: Float[np.ndarray, "speeds places places"]
    """Infinite where closed roads leave no way. From a depot, they include the wait for the departure."""
    departure: float = field(default=0, compare=False)
    midnight: datetime | None = field(default=None, compare=False)
    """Hour 0, if the file has clock times. Without dates, it is the least that there is."""
    map: Map | None = field(default=None, compare=False)

    def from_depots(self) -> Float[np.ndarray, "V n"]:
        return self.hours[self.paces, self.depots, : len(self.assets)]

    def obstacles(self) -> dict[int, str]:
        """Why each asset that no set of vehicles can protect is so."""
        in_time = self.is_available[:, None] & (self.from_depots() <= self.closes[None] + TOLERANCE)
        whole, timely = self.capabilities[self.is_available].sum(axis=0), in_time.T @ self.capabilities
        causes = {}
        for asset, needs in enumerate(self.requirements):
            if not in_time[:, asset].any():
                causes[asset] = f"no available vehicle gets there by {self.closes[asset]:g}"
            for who, have in (("that get there in time", timely[asset]), ("that are available", whole)):
                for at in np.flatnonzero(have < needs - TOLERANCE)[: int(in_time[:, asset].any())]:
                    causes[asset] = (
                        f"it needs {needs[at]:g} of resource {at + 1}, and those {who} have {have[at]:g}"
                    )
        return causes
