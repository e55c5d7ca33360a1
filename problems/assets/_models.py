"""The MILPs. Only a worker imports this, since it needs CVXPY."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from ._tables import Tables

# Times are scaled to end near this, which suits a solver's tolerances.
_HORIZON = 1000


class _Clock(NamedTuple):
    opens: Float[np.ndarray, "n"]
    closes: Float[np.ndarray, "n"]
    """No earlier than `opens`."""
    gaps: Float[np.ndarray, "V N N"]

    @classmethod
    def of(cls, tables: Tables) -> "_Clock":
        unit, size = max(tables.closes[:-1].max(), 1) / _HORIZON, len(tables.values)
        gaps = tables.gaps.reshape(-1, size, size)[tables.offsets // size**2]
        return cls(tables.opens[:-1] / unit, np.maximum(tables.closes, tables.opens)[:-1] / unit, gaps / unit)


class Model:
    """Chooses among the allowed visits. Call `keep_order` or `choose_order` to complete it."""

    def __init__(self, tables: Tables, allowed: Bool[np.ndarray, "n V"]) -> None:
        self._tables, self._clock, size = tables, _Clock.of(tables), tables.nowhere
        arrivals = tables.gaps[tables.offsets[None] + size * (size + 1) + np.arange(size)[:, None]]
        in_time = np.maximum(arrivals, tables.opens[:-1, None]) <= tables.closes[:-1, None]
        self.assets, self.vehicles = np.nonzero(allowed & in_time)
        self._numbers = np.full(allowed.shape, -1)
        self._numbers[self.assets, self.vehicles] = np.arange(len(self.assets))
        # One more, which nothing depends on, as CVXPY has no empty variables.
        self.visits: Any = cp.Variable(len(self.assets) + 1, boolean=True)[:-1]
        self.protects = cp.Variable(size, boolean=True)
        self._starts: Any = cp.Variable(size, bounds=[self._clock.opens, self._clock.closes])
        self.value = tables.values[:-1] @ self.protects
        self.constraints: list[Any] = []

    @property
    def is_empty(self) -> bool:
        return not len(self.assets)

    def deviation(self) -> Any:
        is_old = self._tables.is_old[:-1]
        return is_old.sum(axis=1) @ self.protects + (1 - 2 * is_old[self.assets, self.vehicles]) @ self.visits

    def _cover(self) -> None:
        """Only protected assets are visited, by enough vehicles that come in time from their depots."""
        tables, clock, visits, assets = self._tables, self._clock, self.visits, self.assets
        self.constraints.append(visits <= self.protects[assets])
        for needs, capabilities in zip(tables.needs[:-1].T, tables.capabilities.T, strict=True):
            supplied = np.minimum(capabilities[self.vehicles], needs[assets]).astype(float)
            supply = sparse.csr_array((supplied, (assets, np.arange(len(assets)))), (len(needs), len(assets)))
            self.constraints.append(supply @ visits >= cp.multiply(needs, self.protects))
        delays = np.maximum(clock.gaps[self.vehicles, -1, assets] - clock.opens[assets], 0)
        self.constraints.append(self._starts[assets] >= clock.opens[assets] + cp.multiply(delays, visits))

    def _follow(self, first: Any, second: Any, gaps: Float[np.ndarray, "k"], freed: Any) -> None:
        """The second asset starts a gap after the first, unless `freed` is at least 1."""
        overlaps = np.maximum(self._clock.closes[first] + gaps - self._clock.opens[second], 0)
        self.constraints.append(
            self._starts[first] + gaps <= self._starts[second] + cp.multiply(overlaps, freed)
        )

    def keep_order(self, routes: Int[np.ndarray, "V R"], drops_whole_assets: bool) -> None:
        """The paper's repairs. An asset's visits are dropped together, or one by one."""
        self._cover()
        if drops_whole_assets:
            self.constraints.append(self.visits == self.protects[self.assets])
        numbers = np.pad(self._numbers, ((0, 1), (0, 0)), constant_values=-1)[
            routes, np.arange(len(routes))[:, None]
        ]
        is_pair = np.triu((numbers[:, :, None] >= 0) & (numbers[:, None] >= 0), 1)
        vehicles, earlier, later = np.nonzero(is_pair)
        if len(vehicles):
            first, second = routes[vehicles, earlier], routes[vehicles, later]
            freed = 2 - self.visits[numbers[vehicles, earlier]] - self.visits[numbers[vehicles, later]]
            self._follow(first, second, self._clock.gaps[vehicles, first, second], freed)

    def choose_order(self) -> None:
        """Two assets that share a vehicle come in some order. Vehicles of one kind share the bits for it."""
        self._cover()
        clock, numbers = self._clock, self._numbers
        for offset in np.unique(self._tables.offsets):
            kind = np.flatnonzero(self._tables.offsets == offset)
            gaps = clock.gaps[kind[0], :-1, :-1]
            is_sure = clock.closes[:, None] + gaps <= clock.opens[None]
            shares = (numbers[:, None, kind] >= 0) & (numbers[None, :, kind] >= 0)
            may_clash = shares.any(axis=2) & ~is_sure & ~is_sure.T & ~np.eye(len(gaps), dtype=bool)
            first, second = np.nonzero(may_clash & (clock.opens[:, None] + gaps <= clock.closes[None] + 1e-9))
            # The last bit stands for every order that the windows rule out.
            leads, bits = cp.Variable(len(first) + 1, boolean=True), np.full(gaps.shape, len(first))
            bits[first, second] = np.arange(len(first))
            self.constraints.append(leads[-1] == 0)
            if len(first):
                self._follow(first, second, gaps[first, second], 1 - leads[:-1])
            one, other, lane = np.nonzero(shares & np.triu(may_clash)[:, :, None])
            if len(one):
                both = self.visits[numbers[one, kind[lane]]] + self.visits[numbers[other, kind[lane]]]
                self.constraints.append(both <= 1 + leads[bits[one, other]] + leads[bits[other, one]])

    def routes(self) -> list[list[int]]:
        """Of the solution. Among assets that start together, those that take no time come first."""
        chosen, leaving = self.visits.value > 0.5, self._clock.gaps[0, :-1, :-1].diagonal()
        assets, vehicles = self.assets[chosen], self.vehicles[chosen]
        order = np.lexsort((assets, leaving[assets], np.round(self._starts.value[assets], 5)))
        return [
            assets[order][vehicles[order] == vehicle].tolist() for vehicle in range(self._tables.vehicles)
        ]
