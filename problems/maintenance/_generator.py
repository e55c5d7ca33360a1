"""Random instances that are feasible by construction: the limits and exclusions are laid round a plan."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxperm import InputError
from jaxperm._files.writing import write_text
from jaxperm._support._errors import real_number, whole_number

from ._json_values import MOST_PERIODS
from ._solution_files import starts_text

_LARGEST_CENTS = 200_000
_SEASONS = ("winter", "summer", "is")
_WEEK = 7


class _Work(NamedTuple):
    durations: Int[np.ndarray, "T"]
    latest: int
    workloads: dict[int, float]
    planned: int

    @property
    def window(self) -> slice:
        return slice(self.planned, self.planned + self.durations[self.planned])


def write_random(
    out: Path,
    seed: int,
    interventions: int,
    periods: int,
    scenarios: int,
    resources: int,
    exclusions: int,
    slack: float,
) -> list[Path]:
    """Also writes the plan that the instance was built round."""
    rng = np.random.default_rng(whole_number("seed", seed, 0, 2**64 - 1))
    horizon = whole_number("the number of periods", periods, 1, MOST_PERIODS)
    kinds = whole_number("the number of resources", resources, 1, 1000)
    works = [
        _work(rng, horizon, kinds)
        for _ in range(whole_number("the number of interventions", interventions, 1, 2**15))
    ]
    most = whole_number("the number of scenarios", scenarios, 1, 10**4)
    counts = rng.integers(most - most // 8, most + 1, horizon)
    year = np.arange(horizon) / horizon
    seasons = np.array([abs(year - 0.5) >= 0.3, abs(year - 0.5) < 0.15])
    seasons = np.vstack([seasons, ~seasons.any(axis=0)])
    head = {
        "Resources": _limits(works, horizon, kinds, real_number("the slack", slack, 0, 100)),
        "Seasons": {
            name: (np.flatnonzero(row) + 1).tolist() for name, row in zip(_SEASONS, seasons, strict=True)
        },
    }
    tail = {
        "Exclusions": _exclusions(
            rng, works, seasons, whole_number("the number of exclusions", exclusions, 0, 10**6)
        ),
        "T": horizon,
        "Scenarios_number": counts.tolist(),
        "Quantile": 0.95,
        "Alpha": 0.5,
    }

    def pieces() -> Iterator[str]:
        # Looking a number's text up is much faster than formatting it.
        texts = np.array([f"{cents / 100:g}" for cents in range(_LARGEST_CENTS)], object)
        weather = [
            (1.5 + np.cos(2 * np.pi * now)) * rng.lognormal(0, 0.3, count)
            for now, count in zip(year, counts, strict=True)
        ]
        yield json.dumps(head)[:-1] + ',\n"Interventions": {'
        for number, work in enumerate(works):
            comma = "," if number else ""
            yield f'{comma}\n"{_name(number)}": {_intervention_text(rng, work, weather, texts)}'
        yield "\n},\n" + json.dumps(tail)[1:] + "\n"

    plan = out.with_name(f"{out.stem}.plan.txt")
    write_text(out, pieces())
    write_text(plan, starts_text({_name(number): work.planned + 1 for number, work in enumerate(works)}))
    return [out, plan]


def _name(number: int) -> str:
    return f"Intervention_{number + 1}"


def _work(rng: np.random.Generator, horizon: int, kinds: int) -> _Work:
    """Most are short and a few very long. Some starts take a period more, as before a weekend."""
    base = int(np.clip(round(rng.lognormal(np.log(max(horizon / 90, 1)), 0.9)), 1, max(horizon // 3, 1)))
    starts = np.arange(horizon)
    durations = np.minimum(base + (starts % _WEEK >= _WEEK - 2), horizon - starts)
    latest = horizon - base
    used = rng.choice(kinds, rng.integers(1, min(kinds, 4) + 1), replace=False).tolist()
    workloads = {resource: int(rng.integers(10, 200)) / 100 for resource in sorted(used)}
    return _Work(durations, latest, workloads, int(rng.integers(latest + 1)))


def _limits(works: list[_Work], horizon: int, kinds: int, slack: float) -> dict[str, Any]:
    """A little above the plan's use, or its average where that is more. Every third has a minimum too."""
    usage = np.zeros((kinds, horizon))
    for work in works:
        for resource, amount in work.workloads.items():
            usage[resource, work.window] += amount
    most = (np.maximum(usage, usage.mean(axis=1, keepdims=True)) * (1 + slack)).round(2)
    least = (usage / 4 * (np.arange(kinds) % 3 == 2)[:, None]).round(2)
    return {
        f"Resource_{at + 1}": {"min": least[at].tolist(), "max": most[at].tolist()} for at in range(kinds)
    }


def _exclusions(
    rng: np.random.Generator, works: list[_Work], seasons: Bool[np.ndarray, "3 T"], wanted: int
) -> dict[str, list[str]]:
    found: dict[tuple[int, int, int], None] = {}
    for _ in range(100 * wanted):
        one, other = sorted(rng.integers(len(works), size=2).tolist())
        season = int(rng.integers(len(seasons)))
        windows = works[one].window, works[other].window
        if (
            one != other
            and not seasons[season, max(w.start for w in windows) : min(w.stop for w in windows)].any()
        ):
            found[one, other, season] = None
        if len(found) == wanted:
            break
    if len(found) < wanted:
        raise InputError(f"{len(works):,} interventions leave room for only {len(found):,} exclusions")
    return {
        f"E{at}": [_name(one), _name(other), _SEASONS[season]]
        for at, (one, other, season) in enumerate(found, 1)
    }


def _intervention_text(
    rng: np.random.Generator, work: _Work, weather: list[Float[np.ndarray, "S"]], texts: Any
) -> str:
    starts, level = np.arange(work.latest + 1), rng.lognormal(np.log(5000), 0.7)
    running = [
        starts[(starts <= now) & (now < starts + work.durations[starts])] + 1 for now in range(len(weather))
    ]
    workload = {
        f"Resource_{resource + 1}": {
            now: dict.fromkeys(row.tolist(), amount) for now, row in enumerate(running, 1)
        }
        for resource, amount in work.workloads.items()
    }
    risk = []
    for now, (row, scenarios) in enumerate(zip(running, weather, strict=True), 1):
        cents = (
            level * scenarios * rng.lognormal(0, 0.2, len(scenarios)) * rng.uniform(0.95, 1.05, (len(row), 1))
        )
        lists = texts[np.minimum(cents.astype(int), _LARGEST_CENTS - 1)].tolist()
        risk.append(
            f'"{now}":{{'
            + ",".join(f'"{start}":[{",".join(one)}]' for start, one in zip(row, lists, strict=True))
            + "}"
        )
    rest = {"tmax": str(work.latest + 1), "Delta": work.durations.tolist(), "workload": workload}
    return json.dumps(rest, separators=(",", ":"))[:-1] + ',\n "risk":{' + ",".join(risk) + "}}"
