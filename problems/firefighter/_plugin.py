"""The firefighter problem on the command line. JAX is not imported until an instance is read."""

import csv
from pathlib import Path
from typing import TYPE_CHECKING

from jaxperm import Option, Plugin

if TYPE_CHECKING:
    from jaxperm import Problem


def _read(path: Path, firefighters: int, fires: str | None, values: Path | None) -> "Problem":
    from ._problem import Firefighter

    cells = csv.reader((fires or "").splitlines(), skipinitialspace=True)
    burning = None if fires is None else [label.strip() for row in cells for label in row]
    return Firefighter.read(path, firefighters, fires=burning, values=values)


def _generate(
    out: Path, seed: int, vertices: int, edge_probability: float | None, fires: int | None, values: int
) -> list[Path]:
    from ._generator import random_instance, write_instance

    return write_instance(random_instance(vertices, edge_probability, fires, values, seed), seed, out)


PLUGIN = Plugin(
    summary="Defend vertices against a fire that spreads over a graph",
    files=".in, .gin or .sin, or an edge list in CSV",
    presets=("default", "paper"),
    read=_read,
    options=(
        Option("firefighters", "how many vertices can be defended in each step", int, "D", required=True),
        Option("fires", "where the fire starts; an edge list needs this", str, "ID,ID"),
        Option("values", "a CSV table of vertex values, each column an objective", Path, "FILE"),
    ),
    generate=_generate,
    generate_options=(
        Option("vertices", "the number of vertices", int, "N", default=100),
        Option("edge_probability", "the chance of each edge (default: the paper's, or 2.5/N)", float, "P"),
        Option("fires", "how many vertices burn at the start (default: N/25)", int, "F"),
        Option("values", "the number of value columns", int, "K", default=2),
    ),
)
