"""The most places that an instance may have."""

from jaxperm import InputError

_MOST_IN_A_TABLE = 40_000
# The order in which tasks are put back packs a task's rank into 18 bits.
_MOST_IN_A_PLANE = 250_000


def require_room(places: int, source: object, has_points: bool = False) -> None:
    most, holder = (_MOST_IN_A_PLANE, "search") if has_points else (_MOST_IN_A_TABLE, "table of distances")
    if places > most:
        raise InputError(f"{source}: there are {places:,} places, and the {holder} holds {most:,}")
