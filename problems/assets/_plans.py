"""Between sequences and plans, on the host."""

from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Int

from ._instance import TOLERANCE, Instance
from ._simulation import Timetable, simulate
from ._tables import FAR, Tables


def sequence_of(tables: Tables, width: int, routes: Iterable[Sequence[int]]) -> Int[np.ndarray, "V*R"]:
    return np.array([[*route, *[tables.nowhere] * width][:width] for route in routes], np.int64).ravel()


def driven(
    tables: Tables, width: int, sequence: Int[np.ndarray, "length"]
) -> tuple[Int[Any, "V R"], Timetable]:
    routes = np.full((tables.vehicles, width), tables.nowhere, np.int32)
    routes.flat[: len(sequence)] = sequence
    return routes, jax.device_get(simulate(tables, routes))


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
