"""Random instances: a plan for an undisturbed fire, and then a disruption."""

import dataclasses
import math
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from jaxperm import Stop, solve
from jaxperm._files.documents import document_text
from jaxperm._files.writing import write_text
from jaxperm._support._errors import real_number, whole_number

from .._shared._records import Record
from ._problem import Assets
from ._reader import instance_of, listed_parts

_SIDE, _FIRE_SPEED, _VEHICLE_SPEED = 80, 20, 60
_SERVICE, _WINDOW = 0.75, 1
_KINDS = ([1, 1, 0], [1, 0, 1], [0, 2, 1], [2, 1, 0], [1, 1, 1])
_REQUIREMENTS = ([1, 1, 1], [1, 2, 1], [2, 0, 1], [0, 2, 1], [2, 2, 1], [1, 0, 2])
Document = dict[str, Any]


def calm_document(rng: np.random.Generator, assets: int, vehicles: int) -> Document:
    """Without routes. A fire front from one corner opens each window."""
    sites = []
    for number in range(1, assets + 1):
        x, y = rng.uniform(0, _SIDE, 2).round(1).tolist()
        opens = round(math.hypot(x, y) / _FIRE_SPEED, 2)
        worth = {
            "value": int(rng.integers(1, 10)),
            "requirement": _REQUIREMENTS[rng.integers(len(_REQUIREMENTS))],
        }
        times = {"service": _SERVICE, "open": opens, "close": round(opens + _WINDOW, 2)}
        sites.append({"id": f"A{number}", "x": x, "y": y, **worth, **times})
    fleet = [
        {"id": f"V{at + 1}", "depot": "D1", "speed": _VEHICLE_SPEED, "capability": _KINDS[at % len(_KINDS)]}
        for at in range(vehicles)
    ]
    return {"depots": [{"id": "D1", "x": _SIDE // 2, "y": _SIDE // 2}], "assets": sites, "vehicles": fleet}


def _plan_routes(document: Document, seed: int) -> None:
    whole = Record("the generator", document)
    problem = Assets(instance_of(*listed_parts(whole)))
    # The same on any hardware.
    settings: dict[str, Any] = {"population": 8, "improve_steps": 400, "improve_limit": 8, "crossovers": ()}
    algorithm = dataclasses.replace(problem.presets()["default"].algorithm, **settings)
    routes = solve(problem, Stop(generations=40), algorithm=algorithm, seed=seed, repair=False).best.plan[
        "routes"
    ]
    for vehicle in document["vehicles"]:
        vehicle["route"] = routes[vehicle["id"]]


def _disrupt(
    rng: np.random.Generator, document: Document, breakdowns: int, shift: float, closed: int
) -> None:
    fleet = document["vehicles"]
    for at in rng.permutation(len(fleet))[:breakdowns]:
        fleet[at]["available"] = False
    wind = rng.uniform(0, 2 * math.pi)
    for asset in document["assets"]:
        downwind = (
            (asset["x"] - _SIDE / 2) * math.cos(wind) + (asset["y"] - _SIDE / 2) * math.sin(wind)
        ) / _SIDE
        opens = max(round(asset["open"] - shift * math.sqrt(2) * downwind, 2), 0)
        asset.update(open=opens, close=round(opens + _WINDOW, 2))
    legs = sorted({tuple(sorted(leg)) for one in fleet for leg in pairwise([one["depot"], *one["route"]])})
    for at in rng.permutation(len(legs))[:closed]:
        document.setdefault("travel", {}).setdefault(legs[at][0], {})[legs[at][1]] = None


def write_random(
    out: Path, seed: int, assets: int, vehicles: int | None, breakdowns: int, shift: float, closed_roads: int
) -> list[Path]:
    rng = np.random.default_rng(whole_number("--seed", seed, 0))
    assets = whole_number("--assets", assets, 1, 2000)
    vehicles = whole_number("--vehicles", 2 + -(-assets // 4) if vehicles is None else vehicles, 1, 1000)
    disruption = (
        whole_number("--breakdowns", breakdowns, 0, vehicles - 1),
        real_number("--shift", shift, 0, 24),
        whole_number("--closed-roads", closed_roads, 0),
    )
    document = calm_document(rng, assets, vehicles)
    _plan_routes(document, seed)
    _disrupt(rng, document, *disruption)
    write_text(out, document_text(document))
    return [out]
