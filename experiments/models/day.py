"""A generated delivery day, and a plain checker for it. Times are in seconds, and costs in cents."""

from types import SimpleNamespace
from typing import Any

import numpy as np

_STOPS, _PAIRS, _OPTIONAL, _VANS_OF_A_KIND = 300, 20, 30, 6
_HOUR = 3600


def make() -> SimpleNamespace:
    """The first stops are pickups and their deliveries, the last may be left out, and two depots follow."""
    rng, n = np.random.default_rng(0), _STOPS
    towns, is_in_town = rng.uniform(5, 35, (8, 2)), rng.random((n, 1)) < 0.6
    in_towns = towns[rng.integers(8, size=n)] + rng.normal(0, 2, (n, 2))
    xy = np.vstack([np.where(is_in_town, in_towns, rng.uniform(0, 40, (n, 2))), [[12, 14], [29, 26]]])
    km = 1.3 * np.linalg.norm(xy[:, None] - xy[None], axis=-1)

    opens = rng.integers(8, 15, n) * _HOUR
    closes = opens + rng.choice([1, 2, 3], n) * _HOUR
    is_free = rng.random(n) < 0.3
    opens[is_free], closes[is_free] = 8 * _HOUR, 17 * _HOUR

    demand, change = rng.integers(1, 12, n), np.zeros(n, int)
    pick, drop = np.arange(0, 2 * _PAIRS, 2), np.arange(1, 2 * _PAIRS, 2)
    opens[pick], closes[pick], opens[drop], closes[drop] = 8 * _HOUR, 13 * _HOUR, 9 * _HOUR, 17 * _HOUR
    change[pick], change[drop] = demand[pick], -demand[pick]
    demand[: 2 * _PAIRS] = 0
    prize = np.zeros(n, int)
    prize[-_OPTIONAL:] = rng.integers(200, 1500, _OPTIONAL)

    kinds = [(depot, *van) for depot in (n, n + 1) for van in [(90, 8000, 1), (180, 12000, 2)]]
    depot, capacity, fixed, rate = np.repeat(kinds, _VANS_OF_A_KIND, axis=0).T
    return SimpleNamespace(
        n=n,
        xy=xy,
        dist=np.rint(km * 40).astype(int),
        time=np.rint(km * 90).astype(int),
        opens=np.append(opens, [7 * _HOUR] * 2),
        closes=np.append(closes, [18 * _HOUR] * 2),
        service=np.pad(rng.integers(5, 13, n) * 60, (0, 2)),
        demand=np.pad(demand, (0, 2)),
        change=np.pad(change, (0, 2)),
        prize=prize,
        pick=pick,
        drop=drop,
        depot=depot,
        capacity=capacity,
        fixed=fixed,
        rate=rate,
        kinds=kinds,
        per_kind=_VANS_OF_A_KIND,
    )


def check(day: Any, routes: list[list[int]]) -> tuple[int, list[str]]:
    """The cost and the faults of one list of stops for each van."""
    cost, faults = day.prize.sum(), []
    for van, route in enumerate(routes):
        if not route:
            continue
        cost += day.fixed[van] - day.prize[route].sum()
        time, here, load = day.opens[-1], day.depot[van], day.demand[route].sum()
        peak = load
        for stop in [*route, day.depot[van]]:
            cost += day.rate[van] * day.dist[here, stop]
            time = max(time + day.service[here] + day.time[here, stop], day.opens[stop])
            here, load = stop, load + day.change[stop] - day.demand[stop]
            peak = max(peak, load)
            if time > day.closes[stop]:
                faults.append(f"late at {stop}")
        if peak > day.capacity[van]:
            faults.append(f"van {van} is overloaded")
    places = {stop: (van, at) for van, route in enumerate(routes) for at, stop in enumerate(route)}
    faults += [f"{stop} is missing" for stop in range(day.n) if not day.prize[stop] and stop not in places]
    for pick, drop in zip(day.pick, day.drop, strict=True):
        first, second = places.get(pick), places.get(drop)
        if first and second and not (first[0] == second[0] and first < second):
            faults.append(f"{drop} does not follow {pick}")
    return int(cost), faults
