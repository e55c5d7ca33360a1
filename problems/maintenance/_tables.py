"""An instance as whole numbers on the device, so that sums are exact and in any order the same.

A cell is one period of one intervention under one start. The cells of a start are adjacent, and cell 0
is empty. The objective is kept in two parts: the mean risk, which is a sum over interventions, and each
scenario's deviation from the mean, whose quantile is the excess.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._shared._size_classes import aligned_zeros
from ._instance import TOLERANCE, Instance, Intervention, allowed_starts

ROOM = 2**30
_DECIMALS_IN_32_BITS = 5
# Leaves a little of the tolerance for rounding.
_USABLE_TOLERANCE = 0.999 * TOLERANCE
DURATION, CELL, MEAN, SWING, NEAREST_ALLOWED = range(5)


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
        zip(*(_moments(instance, *pair) for pair in zip(interventions, allowed, strict=True)), strict=True),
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
    for one, first_cells, is_allowed, swing in zip(interventions, cells, allowed, swings, strict=True):
        rows, places = _cells(one.workloads, first_cells, is_allowed)
        workloads[places, one.workloads.resources[rows]] = np.rint(
            one.workloads.amounts.at(rows) * load_scale
        )
        if deviations is not None:
            rows, places = _cells(one.risks, first_cells, is_allowed)
            deviations[places] = np.rint(_split_risks(instance, one, rows)[1] * scale)
            np.add.at(swing, one.risks.starts[rows], np.abs(deviations[places]).max(axis=1))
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


def _allowed_rows(entries: Any, is_allowed: Bool[np.ndarray, "T"]) -> Int[np.ndarray, "k"]:
    return np.flatnonzero(np.append(is_allowed, False).take(entries.starts, mode="clip"))


def _cells(
    entries: Any, first_cells: Int[np.ndarray, "T"], is_allowed: Bool[np.ndarray, "T"]
) -> tuple[Any, Any]:
    """The rows of workloads or risks that have an allowed start, and their cells."""
    rows = _allowed_rows(entries, is_allowed)
    return rows, first_cells[entries.starts[rows]] + entries.periods[rows] - entries.starts[rows]


def _split_risks(
    instance: Instance, intervention: Intervention, rows: Int[np.ndarray, "k"]
) -> tuple[Float[np.ndarray, "k"], Float[np.ndarray, "k S"]]:
    """The mean of each row and the deviations from it, with their weights in the objective."""
    risks, columns = intervention.risks, np.arange(instance.scenarios.max())[None]
    sizes = instance.scenarios[risks.periods[rows]][:, None]
    values = np.where(
        columns < sizes, risks.values.at(risks.offsets[rows, None] + np.minimum(columns, sizes - 1)), 0
    )
    means = values.sum(axis=1, keepdims=True) / sizes
    return instance.alpha * means[:, 0], np.where(columns < sizes, (1 - instance.alpha) * (values - means), 0)


def _moments(
    instance: Instance, intervention: Intervention, is_allowed: Bool[np.ndarray, "T"]
) -> tuple[Any, float]:
    """The mean risk of each start, and the greatest deviation."""
    rows = _allowed_rows(intervention.risks, is_allowed)
    means, deviations = _split_risks(instance, intervention, rows)
    return np.bincount(intervention.risks.starts[rows], means, instance.periods), np.abs(deviations).max(
        initial=0
    )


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
