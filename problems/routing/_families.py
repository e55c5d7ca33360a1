"""Recognises the files of routing problems with rules that are not built in."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from jaxperm import InputError
from jaxperm._files.sources import Source

_SNIFFED = 2**22
_WINDOWS = 'The recipe "A fleet with time windows" in docs/recipes.md shows how to model them'
_EXAMPLE = "The script examples/delivery_day.py reads and solves such files"
_TOUR = 'The recipe "A tour with fixed ends and names" in docs/recipes.md shows how to model it'
_OWN = "docs/own-problem.md shows how to model a problem of your own"
_TYPE = r"^ *TYPE *:? *"
_NUMBER = r"-?[0-9.]++"
# How a family shows, its name, its rule and what to read. The first that fits counts.
_FAMILIES = (
    (r"^ *StringID .{0,80}ReadyTime", "Schneider's electric routing", "time windows", _WINDOWS),
    (r"READY.?TIME.{1,9}DUE.?DATE", "Solomon's kind", "time windows", _EXAMPLE),
    (rf"TIME_WINDOWS?_SECTION|{_TYPE}\w*TW\b", "routing", "time windows", _EXAMPLE),
    (
        rf"\A\s*+({_NUMBER} ++){{2}}{_NUMBER} *+\n\s*+0( ++{_NUMBER}){{8}} *$",
        "Li and Lim's kind",
        "pickups, deliveries and time windows",
        _WINDOWS,
    ),
    (
        rf"\A\s*+[0-7]( ++[0-9]++){{3}} *+\n(\s*+{_NUMBER} ++{_NUMBER} *+\n){{1,99}}"
        rf"\s*+[01]( ++{_NUMBER}){{6}}",
        "Cordeau's kind",
        "several depots or several periods",
        _OWN,
    ),
    (
        rf"PICKUP\w*_SECTION|BACKHAUL_SECTION|{_TYPE}(VRPB|\w*PD\w*)",
        "routing",
        "pickups and deliveries",
        _OWN,
    ),
    (rf"{_TYPE}MD\w*VRP|VEHICLES_DEPOT_SECTION", "routing", "several depots", _EXAMPLE),
    (rf"{_TYPE}HF?VRP|CAPACITY_SECTION", "routing", "vehicles of several kinds", _EXAMPLE),
    (rf"{_TYPE}C?OVRP", "routing", "routes that do not return", _OWN),
    (rf"{_TYPE}SDVRP", "routing", "deliveries that may be split", _OWN),
    (r"PRIZE_SECTION", "routing", "prizes for optional visits", _EXAMPLE),
    (r"NODE_SCORE_SECTION", "routing", "prizes for optional visits", _OWN),
    (rf"{_TYPE}A?TSP\b", "the travelling salesman", "one tour and no loads", _TOUR),
    (
        r"\) *cost.{0,80}\b(freq|frec)|^ *(NUM_)?(PERIOD[OS]*|DAYS|DIAS|HORIZONTE?) *:",
        "periodic routing",
        "service on several days",
        _OWN,
    ),
    (
        rf"\) *(coste?s?|custos?)[ :]*+{_NUMBER}[ ,]++((coste?|custo)\w*+[ :]*+)?{_NUMBER}"
        r"|\) *cost_?(ij|uv|1) ",
        "windy arc routing",
        "a cost for each direction of a street",
        _OWN,
    ),
    (r"^ *#? *Required N\w*\W*:|^ *ReN\.", "general routing", "demands at junctions too", _OWN),
    (r"^ *DUMPING_SITES? *:", "arc routing", "places to unload other than the depot", _OWN),
)


@contextmanager
def naming_other_families(source: Source) -> Iterator[None]:
    """If the file cannot be read, its family tells more than the first line that went wrong."""
    try:
        yield
    except InputError as error:
        # Only what has been read: reading may be what failed.
        text = (vars(source).get("text") or "")[:_SNIFFED].replace("\t", " ")
        for pattern, family, rule, advice in _FAMILIES:
            if found := re.search(pattern, text, re.I | re.M):
                line = text.count("\n", 0, found.start()) + 1
                raise InputError(
                    f"{source.name}, line {line}: this is a file of {family}, with {rule}. "
                    f"No built-in problem has that. {advice}"
                ) from error
        raise
