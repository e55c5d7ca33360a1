"""Random customers in a square, round a central depot."""

import math
from pathlib import Path

import numpy as np

from jaxperm._files.writing import write_text
from jaxperm._support._errors import whole_number

from ..routing._keyword_files import node_sections

_SIDE, _LARGEST_DEMAND = 1000, 20
# In a denser crowd, whole distances would be too coarse.
_AREA_FOR_EACH = 100


def write_random(out: Path, seed: int, customers: int, capacity: int) -> list[Path]:
    size = whole_number("the number of customers", customers, 1, 10**6)
    rng = np.random.default_rng(whole_number("seed", seed, 0, 2**64 - 1))
    side = max(_SIDE, math.isqrt(_AREA_FOR_EACH * size))
    points = [[side // 2] * 2, *rng.integers(0, side + 1, (size, 2)).tolist()]
    demands = [0, *rng.integers(1, _LARGEST_DEMAND + 1, size).tolist()]
    lines = [
        f"NAME : random-{size}-{seed}",
        "TYPE : CVRP",
        f"DIMENSION : {size + 1}",
        "EDGE_WEIGHT_TYPE : EUC_2D",
        f"CAPACITY : {whole_number('the capacity', capacity, _LARGEST_DEMAND)}",
        *node_sections(points, demands),
        "DEPOT_SECTION\n1\n-1\nEOF\n",
    ]
    write_text(out, "\n".join(lines))
    return [out]
