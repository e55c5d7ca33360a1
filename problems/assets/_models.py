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
    """Chooses among the allowed visits. Call `keep_order` or `choose_order` to complete it.

    Its columns are the starts, the protections, the visits and any bits for orders. All rows form one matrix,
    since CVXPY would take longer over many small expressions than HiGHS takes to solve a repair.
    """

    def __init__(self, tables: Tables, allowed: Bool[np.ndarray, "n V"]) -> None:
        self._tables, self._clock, size = tables, _Clock.of(tables), tables.nowhere
        arrivals = tables.gaps[tables.offsets[None] + size * (size + 1) + np.arange(size)[:, None]]
        in_time = np.maximum(arrivals, tables.opens[:-1, None]) <= tables.closes[:-1, None]
        self.assets, self.vehicles = np.nonzero(allowed & in_time)
        self._protects, self._visits = size + np.arange(size), 2 * size + np.arange(len(self.assets))
        self._columns, self._width = np.full(allowed.shape, -1), 2 * size + len(self.assets)
        self._columns[self.assets, self.vehicles] = self._visits
        self._entries: list[tuple[Any, ...]] = []
        self._limits = np.zeros(0)

    @property
    def is_empty(self) -> bool:
        return not len(self.assets)

    def worth(self, per_value: float, per_change: float) -> Any:
        """A weighted sum of the value and the deviation."""
        tables, is_old = self._tables, self._tables.is_old[:-1]
        weights = np.zeros(self._width)
        weights[self._protects] = per_value * tables.values[:-1].astype(float) + per_change * is_old.sum(
            axis=1
        )
        weights[self._visits] = per_change * (1 - 2 * is_old[self.assets, self.vehicles])
        return weights[tables.nowhere :] @ self._bits

    def _require(self, limits: Any, *terms: tuple[Any, Any], rows: Any = None) -> None:
        """Each term is columns and their factors, one for each row unless `rows` places the first term's."""
        own = np.arange(len(terms[-1][0]))
        for at, (columns, factors) in enumerate(terms):
            places = own if at or rows is None else rows
            self._entries.append(np.broadcast_arrays(factors, len(self._limits) + places, columns))
        self._limits = np.append(self._limits, np.broadcast_to(limits, own.shape))

    def _complete(self) -> None:
        size, (factors, rows, columns) = (
            self._tables.nowhere,
            map(np.concatenate, zip(*self._entries, strict=True)),
        )
        matrix = sparse.csc_array((factors.astype(float), (rows, columns)), (len(self._limits), self._width))
        self._starts: Any = cp.Variable(size, bounds=[self._clock.opens, self._clock.closes])
        self._bits: Any = cp.Variable(self._width - size, boolean=True)
        self.constraints = [matrix[:, :size] @ self._starts + matrix[:, size:] @ self._bits <= self._limits]

    @property
    def visits(self) -> Any:
        return self._bits[self._tables.nowhere :][: len(self.assets)]

    def _cover(self) -> None:
        """Only protected assets are visited, by enough vehicles that come in time from their depots."""
        tables, clock, visits, assets = self._tables, self._clock, self._visits, self.assets
        self._require(0, (visits, 1), (self._protects[assets], -1))
        for needs, capabilities in zip(tables.needs[:-1].T, tables.capabilities.T, strict=True):
            supplied = np.minimum(capabilities[self.vehicles], needs[assets])
            self._require(0, (visits, -supplied), (self._protects, needs), rows=assets)
        delays = clock.gaps[self.vehicles, -1, assets] - clock.opens[assets]
        late = delays > 0
        self._require(-clock.opens[assets[late]], (assets[late], -1), (visits[late], delays[late]))

    def _follow(self, first: Any, second: Any, gaps: Float[np.ndarray, "k"], *bits: Any) -> None:
        """The second asset starts a gap after the first, if all these bits are set."""
        overlaps = self._clock.closes[first] + gaps - self._clock.opens[second]
        binds = overlaps > 0
        terms = (first[binds], 1), (second[binds], -1), *((own[binds], overlaps[binds]) for own in bits)
        self._require((len(bits) * overlaps - gaps)[binds], *terms)

    def keep_order(self, routes: Int[np.ndarray, "V R"], drops_whole_assets: bool) -> None:
        """The paper's repairs. An asset's visits are dropped together, or one by one."""
        self._cover()
        if drops_whole_assets:
            self._require(0, (self._visits, -1), (self._protects[self.assets], 1))
        columns = np.pad(self._columns, ((0, 1), (0, 0)), constant_values=-1)
        columns = columns[routes, np.arange(len(routes))[:, None]]
        vehicles, earlier, later = np.nonzero(
            np.triu((columns[:, :, None] >= 0) & (columns[:, None] >= 0), 1)
        )
        first, second = routes[vehicles, earlier], routes[vehicles, later]
        bits = columns[vehicles, earlier], columns[vehicles, later]
        self._follow(first, second, self._clock.gaps[vehicles, first, second], *bits)
        self._complete()

    def choose_order(self) -> None:
        """Two assets that share a vehicle come in some order. Vehicles of one kind share the bits for it."""
        self._cover()
        clock, columns = self._clock, self._columns
        for offset in np.unique(self._tables.offsets):
            kind = np.flatnonzero(self._tables.offsets == offset)
            gaps = clock.gaps[kind[0], :-1, :-1]
            is_sure = clock.closes[:, None] + gaps <= clock.opens[None]
            shares = (columns[:, None, kind] >= 0) & (columns[None, :, kind] >= 0)
            may_clash = shares.any(axis=2) & ~is_sure & ~is_sure.T & ~np.eye(len(gaps), dtype=bool)
            may_lead = may_clash & (clock.opens[:, None] + gaps <= clock.closes[None] + 1e-9)
            first, second = np.nonzero(may_lead)
            # An order that the windows rule out has no bit. It names column 0, with a factor of 0.
            leads = np.zeros(gaps.shape, int)
            leads[first, second] = self._width + np.arange(len(first))
            self._width += len(first)
            self._follow(first, second, gaps[first, second], leads[first, second])
            one, other, lane = np.nonzero(shares & np.triu(may_clash)[:, :, None])
            orders = ((leads[pair], -may_lead[pair].astype(int)) for pair in ((one, other), (other, one)))
            self._require(1, (columns[one, kind[lane]], 1), (columns[other, kind[lane]], 1), *orders)
        self._complete()

    def routes(self) -> list[list[int]]:
        """Of the solution. Among assets that start together, those that take no time come first."""
        chosen, leaving = self.visits.value > 0.5, self._clock.gaps[0, :-1, :-1].diagonal()
        assets, vehicles = self.assets[chosen], self.vehicles[chosen]
        order = np.lexsort((assets, leaving[assets], np.round(self._starts.value[assets], 5)))
        return [
            assets[order][vehicles[order] == vehicle].tolist() for vehicle in range(self._tables.vehicles)
        ]
