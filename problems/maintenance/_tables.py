"""An instance as whole numbers on the device, so that sums are exact and in any order the same.

A cell is one period of one intervention under one start. The cells of a start are adjacent, and cell 0
is empty. The objective is kept in two parts: the mean risk, which is a sum over interventions, and each
scenario's deviation from the mean, whose quantile is the excess.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._shared._size_classes import aligned_zeros
from ._instance import TOLERANCE, Instance, Intervention, Risks, allowed_starts

ROOM = 2**30
_DECIMALS_IN_32_BITS = 5
# Leaves a little of the tolerance for rounding.
_USABLE_TOLERANCE = 0.999 * TOLERANCE
DURATION, CELL, MEAN, SWING, NEAREST_ALLOWED = range(5)
# They fit in a core's cache.
_RISKS_AT_ONCE = 2**17
_THREADS = 2


class Tables(NamedTuple):
    options: Int[Array, "I*T 5"]
    """For each intervention and start: DURATION, the first CELL, the MEAN risk, the most by which it can
    SWING the excess, and the NEAREST_ALLOWED start."""
    workloads: Int[Array, "cells C"]
    least: Int[Array, "T C"]
    most: Int[Array, "T C"]
    deviations: Int[Array, "cells S"] | None
    """None if the excess cannot count."""
    scenarios: Int[Array, "T"]
    ranks: Int[Array, "T"]
    """How many scenarios are at most the quantile."""
    exclusions: Int[Array, "E 3"]
    """Two interventions and a season. There is one more, in a season without periods."""
    seasons: Int[Array, "seasons*(T+1)"]
    """How many periods of the season come before each one."""
    risk_unit: Float[Array, ""]
    least_mean: Float[Array, ""]
    """Left out of every MEAN, to keep the numbers small."""
    load_unit: Float[Array, ""]
    real: Int[Array, ""]
    """So many interventions. The rest pad the tables, and take no time."""

    @property
    def periods(self) -> int:
        return len(self.scenarios)

    @property
    def interventions(self) -> int:
        return len(self.options) // self.periods


def tables_of(instance: Instance) -> Tables:
    horizon, interventions = instance.periods, instance.interventions
    allowed = np.array([allowed_starts(one, horizon) for one in interventions])
    durations = allowed * np.array([np.resize(one.durations, horizon) for one in interventions], np.int64)
    cells = 1 + np.cumsum(durations).reshape(durations.shape) - durations
    means, spreads = map(
        np.array,
        zip(*_on_threads(partial(_moments, instance), interventions, allowed), strict=True),
    )
    floors = np.where(allowed, means, np.inf).min(axis=1, keepdims=True)
    means = np.where(allowed, means - floors, 0)
    scale = ROOM / (means.max(axis=1).sum() + (spreads * durations.max(axis=1)).sum() or 1)
    load_scale, load_type = _load_scale(instance)
    workloads = aligned_zeros((1 + int(durations.sum()), max(1, len(instance.resources))), load_type)
    deviations = (
        aligned_zeros((len(workloads), int(instance.scenarios.max())), np.int32) if spreads.any() else None
    )
    swings = np.zeros_like(durations)

    def write(one: Intervention, first_cells: Any, is_allowed: Any, swing: Any) -> None:
        rows, places = _cells(one.workloads, first_cells, is_allowed)
        workloads[places, one.workloads.resources[rows]] = np.rint(
            one.workloads.amounts.at(rows) * load_scale
        )
        if deviations is not None:
            rows, places = _cells(one.risks, first_cells, is_allowed)
            extremes = _write_deviations(instance, one.risks, rows, scale, deviations, places)
            np.add.at(swing, one.risks.starts[rows], extremes)

    _on_threads(write, interventions, cells, allowed, swings)
    limits = [
        np.ceil((instance.least - _USABLE_TOLERANCE) * load_scale),
        np.floor((instance.most + _USABLE_TOLERANCE) * load_scale),
    ]
    least, most = (
        np.clip(limit, 0, np.iinfo(load_type).max // 2) if limit.size else np.zeros((horizon, 1))
        for limit in limits
    )
    seasons = np.vstack([instance.seasons, np.zeros(horizon, bool)])
    parts: list[Any] = [
        np.stack([durations, cells, np.rint(means * scale), swings, _nearest_allowed(allowed)], axis=-1)
        .reshape(durations.size, -1)
        .astype(np.int32),
        workloads,
        least.astype(load_type),
        most.astype(load_type),
        deviations,
        instance.scenarios,
        np.array([math.ceil(int(count) * instance.quantile) for count in instance.scenarios], np.int32),
        np.array([*(exclusion[1:] for exclusion in instance.exclusions), (0, 0, len(seasons) - 1)], np.int32),
        np.pad(seasons.cumsum(axis=1), ((0, 0), (1, 0))).astype(np.int32).ravel(),
        *np.array([1 / scale / horizon, floors.sum() / horizon, 1 / load_scale], np.float32),
        np.int32(len(interventions)),
    ]
    return Tables(*parts)


def _on_threads(function: Callable[..., Any], interventions: list[Intervention], *columns: Any) -> list[Any]:
    """For small arrays, the threads would only wait for one another."""
    if sum(len(one.risks.values.stored) for one in interventions) < _RISKS_AT_ONCE * len(interventions):
        return list(map(function, interventions, *columns))
    with ThreadPoolExecutor(_THREADS) as pool:
        return list(pool.map(function, interventions, *columns))


def _allowed_rows(entries: Any, is_allowed: Bool[np.ndarray, "T"]) -> Int[np.ndarray, "k"]:
    return np.flatnonzero(np.append(is_allowed, False).take(entries.starts, mode="clip"))


def _cells(
    entries: Any, first_cells: Int[np.ndarray, "T"], is_allowed: Bool[np.ndarray, "T"]
) -> tuple[Any, Any]:
    """The rows of workloads or risks that have an allowed start, and their cells."""
    rows = _allowed_rows(entries, is_allowed)
    return rows, first_cells[entries.starts[rows]] + entries.periods[rows] - entries.starts[rows]


def _write_deviations(
    instance: Instance,
    risks: Risks,
    rows: Int[np.ndarray, "k"],
    scale: float,
    table: Int[np.ndarray, "cells S"],
    cells: Int[np.ndarray, "k"],
) -> Int[np.ndarray, "k"]:
    """Each row's deviations from its mean, with their weight in the objective. Gives the greatest of each."""
    width, stored, extremes = table.shape[1], risks.values.stored, np.zeros(len(rows), np.int32)
    # The windows of the last rows reach beyond the end.
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(stored, (0, width)), width)
    for first in range(0, len(rows), step := max(1, _RISKS_AT_ONCE // width)):
        some = slice(first, first + step)
        sizes = instance.scenarios[risks.periods[rows[some]]][:, None]
        counts = np.arange(width, dtype=sizes.dtype)[None] < sizes
        values = (windows[risks.offsets[rows[some]]] * counts).astype(float)
        values -= values.sum(axis=1, keepdims=True) / sizes
        values *= (1 - instance.alpha) * scale / risks.values.divisor
        table[cells[some]] = whole = np.rint(values * counts).astype(np.int32)
        extremes[some] = np.abs(whole).max(axis=1)
    return extremes


def _moments(
    instance: Instance, intervention: Intervention, is_allowed: Bool[np.ndarray, "T"]
) -> tuple[Any, float]:
    """The mean risk of each start, and the greatest deviation, with their weights in the objective."""
    risks, rows = intervention.risks, _allowed_rows(intervention.risks, is_allowed)
    (stored, divisor), sizes = risks.values, np.diff(risks.offsets)
    # Rows of other starts may be empty, which `reduceat` cannot tell.
    firsts, own = risks.offsets[:-1][sizes > 0], (np.cumsum(sizes > 0) - 1)[rows]
    sums = np.add.reduceat(stored, firsts, dtype=np.promote_types(stored.dtype, np.int64))[own]
    lowest, highest = (extreme.reduceat(stored, firsts)[own] for extreme in (np.minimum, np.maximum))
    means = sums / sizes[rows]
    spread = np.where(highest > lowest, np.maximum(highest - means, means - lowest), 0).max(initial=0)
    by_start = np.bincount(risks.starts[rows], means, instance.periods)
    return instance.alpha * by_start / divisor, (1 - instance.alpha) * spread / divisor


def _load_scale(instance: Instance) -> tuple[float, Any]:
    """Workloads with few decimals are exact in 32 bits. Others get 64, and the tolerance hides the rest."""
    heaviest, decimals = instance.least.max(initial=1), 0
    for amounts in (one.workloads.amounts.at() for one in instance.interventions):
        heaviest += amounts.max(initial=0)
        while (
            decimals <= _DECIMALS_IN_32_BITS
            and np.abs(amounts - amounts.round(decimals)).max(initial=0) > 1e-12
        ):
            decimals += 1
    if decimals <= _DECIMALS_IN_32_BITS and heaviest * 10**decimals < ROOM:
        return 10.0**decimals, np.int32
    return 10.0 ** min(12, math.floor(math.log10(2**61 / heaviest))), np.int64


def _nearest_allowed(allowed: Bool[np.ndarray, "I T"]) -> Int[np.ndarray, "I T"]:
    """The latest allowed start that is no later, or else the first."""
    earlier = np.maximum.accumulate(np.where(allowed, np.arange(allowed.shape[1])[None], -1), axis=1)
    return np.where(earlier < 0, allowed.argmax(axis=1)[:, None], earlier)
