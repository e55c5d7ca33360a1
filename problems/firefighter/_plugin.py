"""The firefighter problem on the command line. JAX is not imported until an instance is read."""

from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from jaxperm import Option, Plugin
from jaxperm._support._text import comma_list

from .._shared._deferred import deferred


def _read_checker(path: Path, firefighters: int, fires: Any, values: Path | None) -> Any:
    instance = deferred(__package__, "._readers", "read_instance")(path, fires, values)
    crew = deferred(__package__, "._conversion", "crew_of")(firefighters)
    return SimpleNamespace(check=partial(deferred(__package__, "._checker", "check_plan"), instance, crew))


PLUGIN = Plugin(
    summary="Defend vertices against a fire that spreads over a graph",
    files=".in, .gin or .sin, or an edge list in CSV",
    presets=("default", "paper"),
    recognises=r"(?i)\A\s*+(-?\d++ *+\r?\n\s*+){3}\S++\s++\d++ *+\r?\n|\bsource\W{1,4}target\b",
    read=deferred(__package__, "._problem", "Firefighter.read"),
    read_checker=_read_checker,
    options=(
        Option("firefighters", "how many vertices can be defended in each step", int, "D", required=True),
        Option("fires", "where the fire starts; an edge list needs this", comma_list, "ID,ID"),
        Option("values", "a CSV table of vertex values, each column an objective", Path, "FILE"),
    ),
    generate=deferred(__package__, "._generator", "write_random"),
    ending=".in",
    generate_options=(
        Option("vertices", "the number of vertices", int, "N", default=100),
        Option("edge_probability", "the chance of each edge (default: the paper's, or 2.5/N)", float, "P"),
        Option("fires", "how many vertices burn at the start (default: N/25)", int, "F"),
        Option("values", "the number of value columns", int, "K", default=2),
    ),
)
