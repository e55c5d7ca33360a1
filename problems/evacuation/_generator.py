"""Random regions: fleets of a few kinds of bus, and municipalities of very different sizes."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxperm._files.documents import document_text
from jaxperm._files.writing import write_text
from jaxperm._support._errors import real_number, whole_number

_CAPACITIES = (18, 35, 50, 72)
_MINUTES_ACROSS, _MINUTES_TO_SET_OUT = 70, 5
_PEOPLE, _REFUGE_TIMES = (100, 1500), (10, 32)


def write_random(
    out: Path, seed: int, fleets: int, municipalities: int, vehicles: float, unreachable: float
) -> list[Path]:
    rng = np.random.default_rng(whole_number("--seed", seed, 0))
    shape = (
        whole_number("--fleets", fleets, 1, 2000),
        whole_number("--municipalities", municipalities, 1, 20_000),
    )
    spare = round((real_number("--vehicles", vehicles, 1, 100) - 1) * municipalities)
    has_road = rng.random(shape) >= real_number("--unreachable", unreachable, 0, 1)
    # Each municipality has one vehicle that can reach it, so that there is a plan.
    sure = rng.integers(fleets, size=municipalities)
    has_road[sure, np.arange(municipalities)] = True
    sizes = np.bincount(sure, minlength=fleets) + rng.multinomial(spare, rng.dirichlet([8] * fleets))
    garages, towns = (rng.uniform(0, _MINUTES_ACROSS, (count, 2)) for count in shape)
    travel = _MINUTES_TO_SET_OUT + np.linalg.norm(garages[:, None] - towns[None], axis=-1).astype(int)
    document: dict[str, Any] = {
        "municipalities": [
            {
                "id": f"M{at + 1}",
                "people": rng.integers(*_PEOPLE),
                "refuge_time": rng.integers(*_REFUGE_TIMES),
            }
            for at in range(municipalities)
        ],
        "fleets": [
            {
                "id": f"F{at + 1}",
                "vehicles": sizes[at],
                "capacity": rng.choice(_CAPACITIES),
                "travel": {f"M{town + 1}": travel[at, town] for town in np.flatnonzero(has_road[at])},
            }
            for at in range(fleets)
        ],
    }
    write_text(out, document_text(document))
    return [out]
