"""The units that headings may name, and times as clocks show them."""

import datetime
import re
from typing import NamedTuple

from jaxperm._files.text import plain_words


class Unit(NamedTuple):
    name: str
    dimension: str
    size: float = 1.0


_SPELLINGS = {
    Unit("seconds", "time", 1): "s sec secs second seconds",
    Unit("minutes", "time", 60): "min mins minute minutes minuten minutos minuti",
    Unit("hours", "time", 3600): "h hr hrs hour hours stunden horas heures",
    Unit("days", "time", 86400): "d day days",
    Unit("weeks", "time", 604800): "weeks",
    Unit("metres", "length", 1): "m metre metres meter meters",
    Unit("km", "length", 1000): "km kms kilometre kilometres kilometer kilometers",
    Unit("miles", "length", 1609.344): "mi mile miles",
    Unit("feet", "length", 0.3048): "ft feet",
    Unit("km/h", "speed", 1): "km/h km/hr km_h kmh kph kmph km_per_hour",
    Unit("mph", "speed", 1.609344): "mph mi/h miles_per_hour",
    Unit("m/s", "speed", 3.6): "m/s m_s mps",
    Unit("knots", "speed", 1.852): "kn knots",
    Unit("degrees", "angle"): "deg degree degrees dd wgs84 °",
    Unit("plain numbers", "counting"): "people persons seats passengers count number",
    Unit("kg", "mass", 1): "kg kgs",
    Unit("tonnes", "mass", 1000): "t tonne tonnes",
    Unit("pounds", "mass", 0.45359237): "lb lbs",
    Unit("litres", "volume", 1): "l litre litres liter liters",
    Unit("cubic metres", "volume", 1000): "m3 m³",
}
UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
HOURS, MINUTES, KILOMETRES, METRES = (UNITS[word] for word in ("h", "min", "km", "m"))
UNITS |= dict.fromkeys(("hh:mm", "h:mm", "hh:mm:ss", "h:mm:ss"), HOURS)
_BRACKETED = re.compile(r"(.*?)_?[(\[]_?(?:in_)?([^()\[\]]*?)\.?_?[)\]]")
_LONGEST_HEADING = 100
_CLOCK = re.compile(r"([0-9]{1,6}):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]*)?))?(?:\s*([ap])\.?m\.?)?", re.I)


def name_and_unit(heading: str) -> tuple[str, Unit | None]:
    """As in `service (min)`, `service_min` or `service in minutes`. Whatever is in brackets is a unit."""
    name = plain_words(heading)
    if len(name) > _LONGEST_HEADING:
        return name, None
    if parts := _BRACKETED.fullmatch(name):
        return parts[1], UNITS.get(parts[2], Unit(parts[2], parts[2]))
    for mark in re.finditer(r"[,/]?_(?:in_)?|/", name):
        if unit := UNITS.get(name[mark.end() :]):
            return name[: mark.start()], unit
    return name, None


def unit_named_in(text: str) -> Unit | None:
    """Of time or length, anywhere in a title or the like. A single letter counts only at the end."""
    words = [word for word in re.split(r"[\W_]+", plain_words(text)) if len(word) > 1]
    units = name_and_unit(text)[1], *map(UNITS.get, words)
    return next((unit for unit in units if unit and unit.dimension in ("time", "length")), None)


def clock_hours(text: str, unit: Unit) -> float | None:
    """`13:00`, `1:00 PM` or `0:45:30`. Where the unit is not hours, `12:30` could be minutes and seconds."""
    if not (parts := _CLOCK.fullmatch(text)) or (parts[3] is None and unit != HOURS):
        return None
    hours = int(parts[1])
    if parts[4]:
        if not 1 <= hours <= 12:
            return None
        hours = hours % 12 + 12 * (parts[4].lower() == "p")
    return (3600 * hours + 60 * int(parts[2]) + float(parts[3] or 0)) / 3600


def moment_in(text: str) -> datetime.datetime | None:
    """A date with a time, as ISO 8601 writes them."""
    try:
        return datetime.datetime.fromisoformat(text) if re.match(r"\d{4}-\d\d-\d\d[ T]", text) else None
    except ValueError:
        return None


def clock_text(hours: float) -> str:
    minutes, seconds = divmod(round(hours * 3600), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
