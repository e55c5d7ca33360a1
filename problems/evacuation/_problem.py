"""Evacuation as the engine sees it. A sequence has the municipality of each vehicle, fleet by fleet."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, Shaped

from jaxperm import NSGA2, Annealing, InputError, Preset, Proof, Space, Stop
from jaxperm.kernels import PAD, total
from jaxperm.kernels.types import Genes, Key, Share

from .._shared._built_in import IDLE, BuiltIn, PathOrFrame, one_long_call
from .._shared._deferred import deferred
from .._shared._size_classes import cut_to, enlarged, roomy_space
from ._annealing import annealed
from ._checker import check_plan
from ._first_plan import finishing_time, greedy_plan, simple_bound
from ._instance import Counts, Instance
from ._reader import read_instance
from ._tables import Tables

_MOST_VEHICLES = 2**22
_MOVES_PER_VEHICLE, _MOST_MOVES = 4096, 2**23
_METHODS = {
    "default": ("columns", "by_columns"),
    "paper": ("genetic-branching", "by_evolved_rounding"),
    "rounding": ("rounding-branching", "by_rounding"),
    "exact": ("milp", "by_milp"),
}


class Evacuation(BuiltIn):
    """Sends each vehicle to one municipality, so that the last person is out soonest.

    `read` makes the `instance`.
    """

    objectives = {"time": "min"}
    constraints = ("later_than_first_plan",)
    repairs = {name: deferred(__package__, "._iteration", function) for name, function in _METHODS.values()}
    host_only = ("_instance", "_sizes")
    _instance: Instance
    _check_plan = check_plan
    heuristics = {"greedy": lambda problem: problem._first}
    takes_general_operators = False
    _parts_that_pad = ("construct", "sample", "improve")

    def __init__(self, instance: Instance) -> None:
        self._keep(instance, Instance)
        first = greedy_plan(instance)
        full = instance.loads(instance.horizon) > 0
        useful = (full * -(-instance.people[None] // instance.capacities[:, None])).sum(axis=1)
        self._sizes = np.minimum(instance.vehicles, np.maximum(useful, 1))
        if (size := max(int(self._sizes.sum()), 1)) > _MOST_VEHICLES:
            raise InputError(
                f"{size:,} vehicles could be of use, and at most {_MOST_VEHICLES:,} can be planned"
            )
        fleets = np.resize(np.repeat(np.arange(len(self._sizes)), self._sizes), size).astype(np.int32)
        times = np.int64(simple_bound(instance)), np.int64(finishing_time(instance, first))
        columns = instance.people, instance.refuge_times, instance.capacities, instance.travel
        self._tables = Tables(*columns, fleets, *times, np.int32(len(instance.people)), np.int32(size))
        self._first = self._sequence(first).astype(np.int32)
        self.space = Space.bounded([0] * len(instance.people), [size] * len(instance.people), size)
        self.wide = max(int(instance.people.max()) * max(size, 2**10) * 32, int(times[1])) >= 2**30
        self._ticks = instance.ticks and np.float64(instance.ticks)
        self.wide |= instance.ticks is not None

    @classmethod
    def read(cls, path: PathOrFrame, *, fleets: PathOrFrame = None, travel: PathOrFrame = None) -> Self:
        """Reads JSON, or tables. A pandas DataFrame can stand for a table.

        Args:
            path: The JSON file, or the table of municipalities.
            fleets: The table of fleets, if it is not fleets.csv beside that.
            travel: The table of travel times, if it is not travel.csv.
        """
        return cls(read_instance(path, fleets, travel))

    def _padded_attributes(self) -> dict[str, Any]:
        tables = self._tables.padded()
        return {
            "space": roomy_space(len(tables.people), len(tables.fleets)),
            "_tables": tables,
            "_first": enlarged(self._first, len(tables.fleets), fill=PAD),
        }

    def _sequence(self, counts: Counts) -> Int[np.ndarray, "W"]:
        """Vehicles that are not needed count as going to the first municipality."""
        counts = self._trimmed(counts)
        counts[:, 0] += self._sizes - counts.sum(axis=1)
        towns = np.tile(np.arange(counts.shape[1]), len(counts))
        return np.resize(np.repeat(towns, counts.ravel()), len(self._tables.fleets))

    def _counts(self, sequence: Int[np.ndarray, "length"]) -> Counts:
        counts = np.zeros_like(self._instance.travel)
        np.add.at(
            counts, (self._tables.fleets, np.pad(sequence, (0, self.space.max_length - len(sequence)))), 1
        )
        return counts

    def _trimmed(self, counts: Counts) -> Counts:
        """Without the vehicles that could stay at home and delay nobody's end beyond the last."""
        loads = self._instance.loads(finishing_time(self._instance, counts))
        counts, towns = counts * (loads > 0), np.arange(loads.shape[1])
        surplus = np.maximum((loads * counts).sum(axis=0) - self._instance.people, 0)
        for fleets in np.argsort(loads, axis=0, kind="stable"):
            spared = np.minimum(counts[fleets, towns], surplus // np.maximum(loads[fleets, towns], 1))
            counts[fleets, towns] -= spared
            surplus -= spared * loads[fleets, towns]
        return counts

    def evaluate(self, sequence: Genes) -> tuple[Shaped[Array, ""], Int[Array, ""]]:
        tables, towns = self._tables, jnp.maximum(sequence, 0)
        waiting = jnp.maximum(tables.people - tables.evacuated(towns, tables.horizon), 0)
        time = tables.finishing_time(towns)
        return time if self._ticks is None else time / self._ticks, total(waiting)

    def sample(self, key: Key) -> Genes:
        return jnp.asarray(self._first)

    def improve(self, key: Key, sequence: Genes, steps: int, progress: Share) -> Genes:
        return cut_to(self._tables.vehicles, annealed(key, self._tables, jnp.maximum(sequence, 0), steps))

    def prior_proof(self) -> Proof:
        return Proof(self._instance.minutes(int(self._tables.lower_bound)))

    def decode(self, sequence: Int[np.ndarray, "length"]) -> dict[str, Any]:
        counts = self._trimmed(self._counts(sequence))
        fleets = self._instance.fleets
        towns = self._instance.municipalities
        return {
            "assignments": [
                {
                    "fleet": fleets.ids[fleet],
                    "municipality": towns.ids[town],
                    "vehicles": int(counts[fleet, town]),
                }
                for fleet, town in np.argwhere(counts)
            ]
        }

    def _encoded(self, plan: Mapping[str, Any]) -> Int[np.ndarray, "W"]:
        fleets, towns = self._instance.fleets, self._instance.municipalities
        counts = np.zeros_like(self._instance.travel)
        for one in plan["assignments"]:
            counts[fleets.number(one["fleet"]), towns.number(one["municipality"])] += int(one["vehicles"])
        return self._sequence(counts)

    def presets(self) -> dict[str, Preset]:
        annealing = Annealing.on_each_core(min(_MOVES_PER_VEHICLE * self.space.max_length, _MOST_MOVES))
        presets = {
            name: Preset(NSGA2(**IDLE), Stop(seconds=60), repair=one_long_call(method))
            for name, (method, _) in _METHODS.items()
        }
        beside = one_long_call(_METHODS["default"][0], synchronous=False)
        return presets | {
            "default": Preset(dataclasses.replace(annealing, elitist=True), Stop(seconds=60), repair=beside)
        }
