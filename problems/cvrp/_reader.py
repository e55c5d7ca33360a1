"""Reads a CVRPLIB file, or a table of customers."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxperm import InputError
from jaxperm._files.sources import Source
from jaxperm._support._errors import require_choice

from .._shared._headings import Field
from .._shared._maps import EARTH_RADIUS
from .._shared._units import LARGEST
from ..routing._families import naming_other_families
from ..routing._limits import amount_if_any, require_room
from ..routing._site_table import Sites, holds_sites, read_sites, require_no_table_options
from ._cvrplib import read_cvrplib
from ._instance import CHOSEN_ROUNDINGS, ROUNDINGS, Instance
from ._rules import with_fleet, with_longest

_SERVICE = {"service": Field("service_time service_duration", is_required=False)}


def read_instance(
    path: Any,
    capacity: float | None = None,
    depot: Any = None,
    distances: Any = None,
    rounding: str | None = None,
    vehicles: int | None = None,
    max_length: float | None = None,
) -> Instance:
    capacity = amount_if_any("the capacity", capacity)
    if rounding is not None:
        require_choice("rounding", rounding, CHOSEN_ROUNDINGS)
        rounding = CHOSEN_ROUNDINGS[rounding]
    with Source(path, "customers") as source, naming_other_families(source):
        if not holds_sites(source):
            require_no_table_options(source, depot=depot, distances=distances)
            return read_cvrplib(source, capacity, rounding, vehicles, max_length)
        # Without a limit, a column of service times is one of those that are ignored.
        sites = read_sites(source, capacity, depot, distances, {} if max_length is None else _SERVICE)
    for at in sites.chargers:
        raise sites.records[at].error("this is a charger. Vehicles with batteries are the problem 'evrp'")
    instance = with_fleet(_instance_of(source.name, sites, rounding or "EXACT_2D"), vehicles, source.name)
    return with_longest(instance, max_length, _services(sites), lambda node: sites.records[node].place)


def _instance_of(source: str, sites: Sites, rounding: str) -> Instance:
    basics = source, sites.ids, sites.demands, sites.capacity, sites.depot
    shown = sites.maps[-1] if sites.maps else None
    if sites.roads is not None:
        return Instance(*basics, ROUNDINGS[rounding](sites.roads), None, map=shown)
    points, is_globe = sites.maps[0]
    require_room(len(points), source, has_points=not is_globe)
    return Instance(*basics, points, rounding, radius=EARTH_RADIUS if is_globe else None, map=shown)


def _services(sites: Sites) -> Float[np.ndarray, "N"] | None:
    """In the unit of the distances, to which they are added."""
    headings, unit = sites.headings, sites.unit
    if "service" not in headings.columns:
        return None
    own = headings.units.get("service")
    if (own or unit) and not (own and unit and own.dimension == unit.dimension):
        raise InputError(
            f"{headings.place}: service times are added to the distances, which are in "
            f"{unit.name if unit else 'no named unit'}. Give travel times with --distances, and name "
            "the unit of both, as in `service (min)` and `minutes`"
        )
    times = [one.number("service", 0, LARGEST) if one.has("service") else 0.0 for one in sites.records]
    return np.array(times) * own.size / unit.size if own and unit else np.array(times)
