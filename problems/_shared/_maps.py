"""Places with coordinates, in a plane or on the globe."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ._headings import Field, Fields
from ._quantities import UNITS, Unit
from ._records import Record

EARTH_RADIUS = 6371.0088
"""The mean, in km."""
_LARGEST = 1e12
# In degrees.
_FAR_OFF = 4
Points = Float[np.ndarray, "N 2"]


class Map(NamedTuple):
    points: Points
    is_globe: bool = False
    """Then the points are longitudes and latitudes, in that order."""


def great_circle(origins: Any, destinations: Any, radius: float) -> Float[np.ndarray, "..."]:
    """Takes longitudes and latitudes along the last axis."""
    one, other = np.radians(origins), np.radians(destinations)
    halves = np.sin((one - other) / 2) ** 2
    haversine = halves[..., 1] + np.cos(one[..., 1]) * np.cos(other[..., 1]) * halves[..., 0]
    return 2 * radius * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


def coordinate_fields(unit: Unit | None) -> Fields:
    return {
        "x": Field("xcoord x_coord easting", unit, False),
        "y": Field("ycoord y_coord northing", unit, False),
        "lon": Field("longitude lng long", UNITS["deg"], False),
        "lat": Field("latitude", UNITS["deg"], False),
    }


def maps_of(records: Sequence[Record]) -> list[Map]:
    """First in the plane, and then on the globe, if every record has a place there."""
    maps = []
    if all(one.has("x") and one.has("y") for one in records):
        maps.append(
            Map(np.array([[one.number(name, -_LARGEST, _LARGEST) for name in "xy"] for one in records]))
        )
    if all(one.has("lon") and one.has("lat") for one in records):
        degrees = [[one.number("lon", -180, 360), one.number("lat", -90, 90)] for one in records]
        maps.append(Map(np.array([[lon - 360 * (lon > 180), lat] for lon, lat in degrees]), True))
        _require_found(records, maps[-1].points)
    if not maps:
        is_globe = records[0].has("lat") or records[0].has("lon")
        for record in records if any(map(records[0].has, ("x", "y", "lat", "lon"))) else ():
            for name in ("lat", "lon") if is_globe else "xy":
                if not record.has(name):
                    raise record.error(
                        f"`{name}` is missing. All places need `x` and `y`, or all `lat` and `lon`"
                    )
    return maps


def _require_found(records: Sequence[Record], points: Points) -> None:
    """Geocoders give 0, 0 for an address that they cannot find."""
    remoteness = np.abs(points).max(axis=1)
    if not remoteness.all() and remoteness.any() and remoteness[remoteness > 0].min() > _FAR_OFF:
        raise records[remoteness.argmin()].error(
            "a latitude and a longitude of 0 lie in the sea, far from all other places. Give the true ones"
        )


def looks_like_degrees(points: Points) -> bool:
    """Close together, far from the origin, and with decimals."""
    extent, remoteness = np.ptp(points, axis=0).max(), np.abs(points).max(axis=0)
    is_in_range = remoteness.max() <= 180 and remoteness.min() <= 90
    return bool(is_in_range and 0 < extent < min(12, remoteness.max() / 4) and (points % 1 != 0).mean() > 0.5)


def require_lengths(first: Record, measured: Map) -> None:
    """Takes the first of the records that the map was made from."""
    if not measured.is_globe and "x" not in first.with_units and looks_like_degrees(measured.points):
        raise first.error(
            "`x` and `y` look like degrees. If they are, call them `lon` and `lat`. "
            "If they are lengths, name their unit, as in `x (km)`"
        )
