"""Asset protection as the engine sees it. A sequence is every available vehicle's route, padded alike."""

from collections.abc import Mapping
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, Shaped

from jaxperm import NSGA2, Annealing, Preset, Repair, Space, Stop
from jaxperm.kernels import PAD, iota, take
from jaxperm.kernels.types import Flag, Genes, Index, Key, Share

from .._shared._built_in import IDLE, BuiltIn, PathOrFrame, one_long_call
from .._shared._deferred import deferred
from .._shared._size_classes import cut_to, enlarged, roomy_space
from . import _paper_operators
from ._annealing import annealed
from ._checker import check_plan, protected
from ._instance import Instance
from ._plans import driven, padded_width, plan_of, sequence_of
from ._reader import read_instance
from ._simulation import Routes, simulate
from ._tables import longest_route, old_visits, padded, tables_of, value_scale
from ._tuning import Tuning

_PAPER = NSGA2(
    population=50,
    construction="sample",
    heuristics=("old-routes", "no-routes"),
    crossovers=("cxtim",),
    crossover_rate=1,
    mutations=("multi-change",),
    mutation_rate=0.6,
)
_MOST_MOVES = 3000
_PAPER_REPAIR = Repair(
    method="assignment-penalization",
    select="random",
    share=1,
    time_share=1,
    synchronous=True,
    evaluates=True,
    background="piecewise-search",
)


class Assets(BuiltIn):
    """Protects the most value, with the fewest changes to the old routes. `read` makes the `instance`."""

    objectives = {"value": "max", "deviation": "min"}
    crossovers = {"cxtim": _paper_operators.time_crossover, "cxval": _paper_operators.valid_crossover}
    mutations = {
        "multi-change": _paper_operators.multi_change,
        "fixed-multi-change": _paper_operators.fixed_multi_change,
        "single-change": _paper_operators.single_change,
    }
    heuristics = {
        "old-routes": lambda problem: problem._old,
        "no-routes": lambda problem: np.full_like(problem._old, problem._tables.nowhere),
    }
    repairs = {
        "asset-penalization": deferred(__package__, "._repairs", "drop_assets"),
        "assignment-penalization": deferred(__package__, "._repairs", "drop_visits"),
        "local-search": deferred(__package__, "._repairs", "local_search"),
        "stretch-search": deferred(__package__, "._repairs", "stretch_search"),
        "piecewise-search": deferred(__package__, "._repairs", "piecewise_search"),
        "as-published": deferred(__package__, "._repairs", "as_published"),
        "epsilon-constraint": deferred(__package__, "._epsilon", "epsilon_constraint"),
    }
    repair = repairs["stretch-search"]
    _instance: Instance
    _check_plan = check_plan
    takes_general_operators = False
    host_only = ("_instance", "_padded")
    _parts_that_pad = ("construct", "improve")

    def __init__(self, instance: Instance) -> None:
        self._keep(instance, Instance)
        self._tables, self.operator_parameters = tables_of(instance), Tuning()
        tables, self._width = self._tables, longest_route(self._tables)
        self._padded, self._real_width = padded(tables), np.int32(self._width)
        old = (instance.old_routes[vehicle] for vehicle in np.flatnonzero(instance.is_available))
        self._old = sequence_of(tables, self._width, old).astype(np.int32)
        # Old visits that closed roads now bar are lost in every plan.
        self._barred = np.int32(old_visits(instance).sum() - tables.is_old.sum())
        self._unit = None if (scale := value_scale(instance)) == 1 else np.float32(1 / scale)
        size = len(self._old)
        self.space = Space.bounded(
            [0] * len(tables.values), [tables.vehicles] * tables.nowhere + [size], size
        )
        if not any(instance.old_routes):
            self.default_objectives = ("value",)

    @classmethod
    def read(
        cls,
        path: PathOrFrame,
        *,
        vehicles: PathOrFrame = None,
        depots: PathOrFrame = None,
        travel: PathOrFrame = None,
        start: float | str | None = None,
    ) -> Self:
        """Reads JSON, or tables. A pandas DataFrame can stand for a table.

        Args:
            path: The JSON file, or the table of assets.
            vehicles: The table of vehicles, if it is not vehicles.csv beside that.
            depots: The table of depots, if it is not depots.csv.
            travel: The table of travel times, if it is not travel.csv.
            start: When the vehicles can leave, as the windows give times. By default 0.
        """
        return cls(read_instance(path, vehicles, depots, travel, start))

    def _routes(self, sequence: Genes) -> Routes:
        tables, lanes, slots = self._tables, iota(self._tables.vehicles)[:, None], iota(self._width)[None]
        stops = take(sequence, lanes * self._real_width + slots)
        is_real = (lanes < tables.real_vehicles) & (slots < self._real_width)
        return jnp.where(is_real & (stops != PAD) & (stops < tables.real_assets), stops, tables.nowhere)

    def _genes(self, routes: Routes) -> Genes:
        lanes, slots = jnp.divmod(iota(routes.size), self._real_width)
        stops = jnp.minimum(take(routes.ravel(), lanes * self._width + slots), self._tables.real_assets)
        return cut_to(self._tables.real_vehicles * self._real_width, stops)

    def _padded_attributes(self) -> dict[str, Any]:
        tables, width = self._padded, padded_width(self._width)
        return {
            "space": roomy_space(len(tables.values), tables.vehicles * width),
            "_tables": tables,
            "_width": width,
            "_old": enlarged(self._old, tables.vehicles * width, fill=PAD),
        }

    def evaluate(self, sequence: Genes) -> tuple[Shaped[Array, ""], Index]:
        *_, value, deviation = simulate(self._tables, self._routes(sequence))
        return value if self._unit is None else value * self._unit, deviation + self._barred

    def construct(self, key: Key) -> Genes:
        return jnp.asarray(self._old)

    def sample(self, key: Key) -> Genes:
        """The old routes, with many changes."""
        return _paper_operators.multi_change(
            key, self, self.construct(key), max(1, self._tables.nowhere // 2)
        )

    def improve(self, key: Key, sequence: Genes, steps: int, progress: Share) -> Genes:
        limit = None if len(self.searched) > 1 else 0 if "deviation" in self.searched else self._old.size * 2
        return self._genes(annealed(key, self._tables, self._routes(sequence), steps, limit))

    def adapt_operators(self, key: Key, wins: Index, mutations: Index, advanced: Flag) -> Tuning:
        return self.operator_parameters.after(key, wins, mutations, advanced, self._tables.nowhere)

    def decode(self, sequence: Int[np.ndarray, "length"]) -> dict[str, Any]:
        return plan_of(self._instance, self._tables, *driven(self._padded, self._width, sequence))

    def _encoded(self, plan: Mapping[str, Any]) -> Int[np.ndarray, "V*R"]:
        """Only visits that protect are kept. `decode` gives the others back to their old vehicles."""
        instance, number = self._instance, self._instance.assets.number
        routes = {
            instance.vehicles.number(own): list(map(number, stops)) for own, stops in plan["routes"].items()
        }
        kept = protected(instance, routes, {number(asset): start for asset, start in plan["starts"].items()})
        crew = np.flatnonzero(instance.is_available).tolist()
        stops = ([asset for asset in routes.get(vehicle, ()) if asset in kept] for vehicle in crew)
        return sequence_of(self._tables, self._width, stops)

    def presets(self) -> dict[str, Preset]:
        size = self._tables.nowhere
        annealing = Annealing(
            population=max(32, 3 * self._padded.nowhere // 4),
            archive=max(256, 3 * self._padded.nowhere),
            heuristics=_PAPER.heuristics,
            elitist=True,
            improve_steps=min(150 * size, _MOST_MOVES),
            improve_limit=max(8, 2 * Annealing.on_each_core(1).population),
        ).resizable()
        return {
            "default": Preset(annealing, Stop(stagnation=5 * size + 20, seconds=60)),
            "paper": Preset(_PAPER, Stop(seconds=300), repair=_PAPER_REPAIR),
            "exact": Preset(
                NSGA2(**IDLE, archive=annealing.archive, heuristics=_PAPER.heuristics),
                Stop(seconds=300),
                repair=one_long_call("epsilon-constraint"),
            ),
        }
