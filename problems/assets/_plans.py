"""Between sequences and plans, on the host."""

from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Int

from jaxperm.kernels import on_host

from .._shared._size_classes import SPARSE, enlarged, size_class
from ._instance import TOLERANCE, Instance
from ._simulation import Timetable, simulate
from ._tables import FAR, Tables

_NARROWEST = 10


def sequence_of(tables: Tables, width: int, routes: Iterable[Sequence[int]]) -> Int[np.ndarray, "V*R"]:
    return np.array([[*route, *[tables.nowhere] * width][:width] for route in routes], np.int64).ravel()


def padded_width(width: int) -> int:
    return size_class(width, _NARROWEST, SPARSE)


@on_host()
def driven(
    padded: Tables, width: int, sequence: Int[np.ndarray, "length"]
) -> tuple[Int[Any, "V R"], Timetable]:
    """Takes padded tables, so that similar instances compile nothing. What it gives has no padding."""
    routes = np.full((padded.real_vehicles, width), padded.real_assets, np.int32)
    routes.flat[: len(sequence)] = sequence
    stops = np.where(routes == padded.real_assets, padded.nowhere, routes)
    larger = enlarged(stops, padded.vehicles, padded_width(width), fill=padded.nowhere)
    turns, starts, *scores = jax.device_get(simulate(padded, larger))
    own = tuple(map(slice, routes.shape))
    return routes, Timetable(turns[own], starts[own], *scores)


def plan_of(instance: Instance, tables: Tables, routes: Int[np.ndarray, "V R"], timetable: Timetable) -> Any:
    """Unprotected assets stay with their old visitors, after all else. Every start is the earliest."""
    serves, crew = np.asarray(timetable.turns) < FAR, np.flatnonzero(instance.is_available)
    protected = list(
        dict.fromkeys(routes[serves][np.argsort(timetable.turns[serves], kind="stable")].tolist())
    )
    others = [asset for asset in np.argsort(instance.opens).tolist() if asset not in protected]
    stops: list[list[Any]] = [[] for _ in crew]
    places, free, starts = instance.depots[crew], np.zeros(len(crew)), {}
    for at, asset in enumerate(protected + others):
        team = np.flatnonzero(
            (serves & (routes == asset)).any(axis=1) if at < len(protected) else tables.is_old[asset]
        )
        if len(team):
            arrival = (free[team] + instance.hours[instance.paces[crew[team]], places[team], asset]).max()
            start, closes = float(max(arrival, instance.opens[asset])), float(instance.closes[asset])
            starts[str(instance.assets.ids[asset])] = closes if 0 < start - closes < TOLERANCE / 2 else start
            places[team], free[team] = asset, start + instance.services[asset]
            for vehicle in team:
                stops[vehicle].append(instance.assets.ids[asset])
    return {
        "routes": {str(instance.vehicles.ids[v]): own for v, own in zip(crew.tolist(), stops, strict=True)},
        "starts": starts,
    }
