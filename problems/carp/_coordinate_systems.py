"""What the coordinates of a map mean, and how long its lines are."""

import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from jaxperm import InputError
from jaxperm._support._errors import Note

from .._shared._maps import EARTH_RADIUS, great_circle, looks_like_degrees
from ._streets import Shape

# Nearly every file has these, and need not wait for pyproj.
_WGS_84 = re.compile(r"CRS:?84|\b4326\b", re.I)
_MOST_DISTORTION = 0.01


class System(NamedTuple):
    is_globe: bool
    metres: float = 1.0
    """In one unit of a plane."""
    to_globe: Callable[[Shape], Shape] | None = None
    """For a projection that distorts lengths, whose points must be converted first."""

    def length(self, shape: Shape) -> float:
        if self.is_globe:
            return float(great_circle(shape[:-1], shape[1:], 1000 * EARTH_RADIUS).sum())
        return float(np.hypot(*np.diff(shape, axis=0).T).sum()) * self.metres

    def in_metres(self, points: Shape) -> Any:
        """Points on the globe get three coordinates."""
        if not self.is_globe:
            return points * self.metres
        lon, lat = np.radians(points).T
        directions = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
        return 1000 * EARTH_RADIUS * np.stack(directions, axis=1)


def is_in_degrees(name: str) -> bool:
    return bool(_WGS_84.search(name) or ((known := _known(name)) and known.is_geographic))


def system_of(source: str, declared: Any, points: Shape) -> System:
    """`declared` is the `crs` of an older GeoJSON file."""
    name = _name_in(declared)
    if not declared or is_in_degrees(name):
        return System(True)
    if not ((known := _known(name)) and known.is_projected):
        if looks_like_degrees(points):
            raise InputError(f"{source}: the coordinate system {name[:60]!r} is not known. Save it in WGS 84")
        return System(False)

    from pyproj import Transformer

    transformer = Transformer.from_crs(known, known.geodetic_crs, always_xy=True)

    def to_globe(shape: Shape) -> Shape:
        return np.stack(transformer.transform(*shape.T), axis=1)

    plane, centre = System(False, known.axis_info[0].unit_conversion_factor), points.mean(axis=0)
    steps = [np.array([centre, centre + step]) for step in 100 * np.eye(2)]
    with np.errstate(invalid="ignore"):
        errors = [abs(System(True).length(to_globe(step)) / plane.length(step) - 1) for step in steps]
    if not max(errors) > _MOST_DISTORTION:
        return plane
    fact = f"{known.name} distorts lengths here, so its points are taken as longitudes and latitudes"
    warnings.warn(f"{source}: {fact}", Note, stacklevel=2)
    return System(True, to_globe=to_globe)


def _name_in(declared: Any) -> str:
    properties = declared.get("properties") if isinstance(declared, dict) else None
    if isinstance(properties, dict):
        return f"EPSG:{properties['code']}" if "code" in properties else str(properties.get("name", ""))
    return str(declared or "")


def _known(name: str) -> Any:
    """Only by its code, since other text could make PROJ open files. Esri's codes often pass for EPSG's."""
    if not (code := re.search(r"([A-Za-z]+)[:/][\d.:/]*?(\d+)$", name[-100:])):
        return None

    from pyproj import CRS, exceptions

    for authority in (code[1].upper(), "ESRI", "EPSG"):
        with suppress(exceptions.CRSError):
            return CRS.from_authority(authority, code[2])
    return None
