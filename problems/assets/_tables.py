"""An instance in whole numbers, rounded against the search. Only available vehicles are in it.

Every table of assets has one more entry, for nowhere: the depot before a route, and the padding after it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxperm.kernels import gather

from .._shared._size_classes import SPARSE, enlarged, prolonged, size_class
from .._shared._units import first_whole_scale
from ._instance import TOLERANCE, Instance

FAR = 2**29
MEAN_WORTH = 1024
_FEWEST_ASSETS, _FEWEST_VEHICLES, _FEWEST_KINDS = 20, 10, 10


class Tables(NamedTuple):
    values: Int[Any, "N"]
    worths: Int[Any, "N"]
    """Values on one scale for all instances, and 0 for an asset that cannot be protected."""
    needs: Int[Any, "N K"]
    """Every asset also needs one of a resource that every vehicle has, so that it needs a visitor."""
    capabilities: Int[Any, "V K"]
    opens: Int[Any, "N"]
    closes: Int[Any, "N"]
    gaps: Int[Any, "kinds*N*N"]
    """From the start of one service to the arrival for the next."""
    offsets: Int[Any, "V"]
    """Of each vehicle's gaps."""
    usual_gap: Int[Any, ""]
    is_old: Bool[Any, "N V"]
    fewest_added: Int[Any, "N"]
    """A lower bound on the deviation that protecting an asset causes."""
    real_assets: Int[Any, ""]
    real_vehicles: Int[Any, ""]
    """The rest pad the tables: assets without worth, and vehicles that can do nothing."""

    @property
    def nowhere(self) -> int:
        return len(self.values) - 1

    @property
    def vehicles(self) -> int:
        return len(self.offsets)

    def gap(self, origins: ArrayLike, destinations: ArrayLike, offsets: ArrayLike | None = None) -> Array:
        """For each vehicle along the last axis, unless other offsets are given."""
        places: Any = origins * len(self.values) + destinations
        own = self.offsets.reshape((1,) * (np.ndim(places) - 1) + (-1,)) if offsets is None else offsets
        return gather(self.gaps, own + places)


def fitting_scale(amounts: Float[np.ndarray, "..."], most: float) -> float:
    """The least power of ten that makes them all whole, or else the greatest that keeps `most` in range."""
    finest = math.floor(math.log10(FAR / 2 / max(most, 1e-6)))
    return first_whole_scale(amounts, [10.0**power for power in range(min(0, finest), finest + 1)])


def _rounded_up(amounts: Float[np.ndarray, "..."], scale: float) -> Int[np.ndarray, "..."]:
    """Forgives the error of float64, so that what fits exactly still does."""
    return np.ceil(np.clip(amounts * scale - min(1e-6, TOLERANCE * scale / 100), -FAR, FAR)).astype(np.int32)


def value_scale(instance: Instance) -> float:
    return fitting_scale(instance.values, instance.values.sum())


def old_visits(instance: Instance) -> Bool[np.ndarray, "n V"]:
    """Of the available vehicles, even where closed roads now bar them."""
    routes = (instance.old_routes[vehicle] for vehicle in np.flatnonzero(instance.is_available))
    return np.stack([np.isin(np.arange(len(instance.assets)), route) for route in routes], axis=1)


def tables_of(instance: Instance) -> Tables:
    crew, size = np.flatnonzero(instance.is_available), len(instance.assets)
    ticks = 10.0 ** math.floor(math.log10(FAR / 2 / max(instance.closes.max(), 1e-6)))
    kinds, kind = np.unique(np.stack([instance.paces, instance.depots], 1)[crew], axis=0, return_inverse=True)
    gaps = np.zeros((len(kinds), size + 1, size + 1), np.int32)
    for own, (pace, depot) in zip(gaps, kinds, strict=True):
        own[:size, :size] = _rounded_up(
            instance.services[:, None] + instance.hours[pace, :size, :size], ticks
        )
        own[size, :size] = _rounded_up(instance.hours[pace, depot, :size], ticks)
    amounts = np.concatenate([instance.requirements, instance.capabilities[crew]])
    units = fitting_scale(amounts, max(instance.requirements.max(), instance.capabilities.sum(axis=0).max()))
    needs = np.pad(_rounded_up(instance.requirements, units), ((0, 1), (0, 1)), constant_values=1)
    capabilities = np.pad(
        -_rounded_up(-instance.capabilities[crew], units), ((0, 0), (0, 1)), constant_values=1
    )
    is_old = np.pad(old_visits(instance) & np.isfinite(instance.from_depots()[crew].T), ((0, 1), (0, 0)))
    lacking = np.maximum(needs - is_old.astype(np.int32) @ capabilities, 0)
    worthy = np.where(np.isin(np.arange(size), list(instance.obstacles())), 0, instance.values)
    worths = np.ceil(worthy * MEAN_WORTH / (worthy.sum() / max(np.count_nonzero(worthy), 1) or 1))
    return Tables(
        values=np.pad(np.rint(instance.values * value_scale(instance)), (0, 1)).astype(np.int32),
        worths=np.pad(worths, (0, 1)).astype(np.int32),
        needs=needs,
        capabilities=capabilities,
        opens=np.pad(np.maximum(_rounded_up(instance.opens, ticks), 0), (0, 1)),
        closes=np.pad(np.maximum(-_rounded_up(-instance.closes, ticks), -1), (0, 1), constant_values=FAR),
        gaps=gaps.ravel(),
        offsets=(kind.ravel() * (size + 1) ** 2).astype(np.int32),
        usual_gap=np.int32(np.clip(np.quantile(gaps[:, :size, :size], 0.3), 1, FAR // 4)),
        is_old=is_old,
        fewest_added=(-(-lacking // np.maximum(capabilities.max(axis=0), 1))).max(axis=1).astype(np.int32),
        real_assets=np.int32(size),
        real_vehicles=np.int32(len(crew)),
    )


def padded(tables: Tables) -> Tables:
    """Nowhere stays the last entry, and the assets before it are copies of it."""
    size, vehicles = (
        size_class(tables.nowhere, _FEWEST_ASSETS) + 1,
        size_class(tables.vehicles, _FEWEST_VEHICLES),
    )
    by_asset = ("values", "worths", "needs", "opens", "closes", "fewest_added")
    gaps = tables.gaps.reshape(-1, len(tables.values), len(tables.values))
    gaps = enlarged(
        prolonged(prolonged(gaps, 1, size), 2, size), size_class(len(gaps), _FEWEST_KINDS, SPARSE)
    )
    return tables._replace(
        capabilities=enlarged(tables.capabilities, vehicles),
        gaps=gaps.ravel(),
        offsets=enlarged(tables.offsets // len(tables.values) ** 2 * size**2, vehicles),
        is_old=enlarged(tables.is_old, size, vehicles),
        **{name: prolonged(getattr(tables, name), 0, size) for name in by_asset},
    )


def longest_route(tables: Tables) -> int:
    """At least as many assets as one vehicle can protect."""
    size = tables.nowhere
    gaps = tables.gaps.reshape(-1, size + 1, size + 1).min(axis=0).astype(np.int64)
    starts, stops = np.maximum(tables.opens, gaps[size])[:size], 0
    gaps = gaps[:size, :size] + FAR * np.eye(size, dtype=np.int64)
    while stops < size and (in_time := starts <= tables.closes[:size]).any():
        starts = np.maximum((starts[:, None] + gaps)[in_time].min(axis=0), tables.opens[:size])
        stops = stops + 1
    return max(stops, 1)
