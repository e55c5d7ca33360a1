"""Random customers in a square, with a central depot and a lattice of stations that reaches them all."""

import math
from pathlib import Path

import numpy as np

from jaxperm._files.writing import write_text
from jaxperm._support._errors import whole_number

from ..routing._keyword_files import node_sections

_SIDE, _LARGEST_DEMAND = 1000, 20


def write_random(out: Path, seed: int, customers: int, capacity: int, battery: int) -> list[Path]:
    size = whole_number("the number of customers", customers, 1, 10**6)
    capacity = whole_number("the capacity", capacity, _LARGEST_DEMAND)
    # Half a battery reaches the corners of a station's cell, with a little to spare for rounding.
    cells = math.ceil(1.5 * _SIDE / whole_number("the battery", battery, _SIDE // 20))
    marks = [round((at + 0.5) * _SIDE / cells) for at in range(cells)]
    rng = np.random.default_rng(whole_number("seed", seed, 0, 2**64 - 1))
    points = [[_SIDE // 2] * 2, *rng.integers(0, _SIDE + 1, (size, 2)).tolist()]
    points += [[x, y] for x in marks for y in marks if [x, y] != points[0]]
    demands = [0, *rng.integers(1, _LARGEST_DEMAND + 1, size).tolist()]
    settings = {
        "NAME": f"random-{size}-{seed}",
        "TYPE": "EVRP",
        "VEHICLES": math.ceil(sum(demands) / capacity),
        "DIMENSION": len(points),
        "STATIONS": len(points) - len(demands),
        "CAPACITY": capacity,
        "ENERGY_CAPACITY": battery,
        "ENERGY_CONSUMPTION": 1,
        "EDGE_WEIGHT_TYPE": "EUC_2D",
    }
    lines = [*(f"{name}: {value}" for name, value in settings.items()), *node_sections(points, demands)]
    lines += ["STATIONS_COORD_SECTION", *map(str, range(len(demands) + 1, len(points) + 1))]
    write_text(out, "\n".join([*lines, "DEPOT_SECTION\n1\n-1\nEOF\n"]))
    return [out]
