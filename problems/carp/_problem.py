"""Arc routing as the engine sees it."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, Shaped

from jaxperm import Memetic, Preset, Stop
from jaxperm.kernels import greatest, random, total
from jaxperm.kernels.types import Genes, Key

from .._shared._built_in import PathOrFrame
from ..routing._in_lists import RoutesInLists, Terms
from ..routing._limits import require_room
from ..routing._network import Network, Tasks
from ..routing._plans import Tour, Trips, trips_of
from ..routing._problem import Routing
from ..routing._savings import trip_length
from ..routing._split import split
from ._balancing import anneal_under_limit, random_limit
from ._cells import hubs_of
from ._checker import check_plan
from ._descent import DESCENTS
from ._heuristics import as_seed, augment_merge, path_scanning, ulusoy
from ._instance import TICKS, Instance
from ._matching import listed_trips, street_labels
from ._presets import for_makespan, paper_presets
from ._readers import Rules, instance_from, read_instance


class CARP(Routing):
    """Serves every street that has a demand, by trips from a depot.

    Args:
        streets: For each, `(from, to, cost, demand)` or `(from, to, cost, demand, one_way)`, with any ids.
            Or a pandas DataFrame with such columns, or a NetworkX or OSMnx graph with such attributes.
        depot: The vertex at which trips start and end.
        capacity: The most demand that one trip can serve.
        demand: The column or attribute that holds the demands, if it has another name.
        dumping_cost: What each trip costs besides its streets.
        vehicles: The most trips that a plan may have.
        max_cost: The most that one trip may cost.
        max_minutes: The longest that one trip may take. Streets then need a duration or a speed.
        unreachable: "skip" leaves out the streets that no trip can serve. By default they are refused.
        id_column: The column or attribute that holds your own ids for the streets.
    """

    objectives = {"cost": "min", "makespan": "min"}
    local_searches = {"under-limit": anneal_under_limit, **DESCENTS}
    heuristics = {
        **Routing.heuristics,
        "path-scanning": as_seed(path_scanning),
        "augment-merge": as_seed(augment_merge),
        "ulusoy": as_seed(ulusoy),
    }
    _instance: Instance
    _check_plan = check_plan
    _timing: Network | None = None

    def __init__(
        self,
        streets: Iterable[Any],
        depot: Any,
        capacity: float,
        *,
        demand: str | None = None,
        dumping_cost: float | None = None,
        vehicles: int | None = None,
        max_cost: float | None = None,
        max_minutes: float | None = None,
        unreachable: str | None = None,
        id_column: str | None = None,
    ) -> None:
        rules = Rules(dumping_cost, vehicles, max_cost, max_minutes, unreachable)
        self._load(instance_from(streets, depot, capacity, demand, id_column, rules))

    @classmethod
    def read(
        cls,
        path: PathOrFrame,
        *,
        capacity: float | None = None,
        depot: Any = None,
        demand: str | None = None,
        dumping_cost: float | None = None,
        vehicles: int | None = None,
        tolerance: float | None = None,
        max_cost: float | None = None,
        max_minutes: float | None = None,
        unreachable: str | None = None,
        id_column: str | None = None,
    ) -> Self:
        """Reads a benchmark file, or streets.

        Args:
            path: A benchmark file, or streets in a table, a pandas DataFrame, GeoJSON or GraphML.
            capacity: The most demand on one trip. Streets need this.
            depot: Where trips start and end: an id, or on a map a longitude and a latitude. Streets need
                this.
            demand: The column of demands, such as "length" to serve every street.
            dumping_cost: What each trip costs besides its streets. By default the file's.
            vehicles: The most trips that a plan may have.
            tolerance: On a map, the ends of lines join across so many metres. By default one.
            max_cost: The most that one trip may cost.
            max_minutes: The longest that one trip may take. Streets then need a duration or a speed.
            unreachable: "skip" leaves out the streets that no trip can serve. By default they are refused.
            id_column: The column or attribute that holds your own ids for the streets.
        """
        rules = Rules(dumping_cost, vehicles, max_cost, max_minutes, unreachable)
        instance = read_instance(path, capacity, depot, demand, tolerance, id_column, **rules._asdict())
        return cls.__new__(cls)._load(instance)

    def _load(self, instance: Instance) -> Self:
        require_room(len(instance.stops), instance.source, has_hubs=instance.needs_hubs)
        self._instance, edges = instance, instance.required
        service = instance.whole_service_costs[edges]
        distances, places = hubs_of(instance) if instance.needs_hubs else _table_of(instance)
        tasks = Tasks(
            distances=distances,
            places=places[instance.ends[edges]],
            service=service,
            demands=instance.demands[edges],
            capacity=instance.capacity,
            turnable=~instance.one_way[edges],
            stays=int((service - instance.whole_costs[edges]).sum()),
            longest=instance.whole_longest,
            fleet=instance.fleet,
        )
        self._set_up(tasks, instance.scale)
        if instance.most_minutes is not None:
            self._set_up_timing(instance)
        return self

    def _set_up_timing(self, instance: Instance) -> None:
        times = _with_dumping(instance.times, 0) if instance.whole_dumping_cost else instance.times
        service, most = instance.whole_minutes[instance.required], instance.whole_most_minutes or 0
        is_narrow = (2 * int(times.max()) + int(service.max())) * len(service) + most < 2**31
        tables = {"leaving": times.ravel(), "service": service, "longest": most}
        typed: Any = {
            name: np.asarray(one, np.int32 if is_narrow else np.int64) for name, one in tables.items()
        }
        self._timing = self._network._replace(arriving=None, **typed)
        self.constraints, self.wide = (*self.constraints, "overlong"), self.wide or not is_narrow

    def _padded_attributes(self) -> dict[str, Any]:
        return {} if self._timing else super()._padded_attributes()

    def drivers_sheet(self, plan: Mapping[str, Any]) -> Any:
        """A pandas DataFrame with a row for every street on the way of each trip of a `plan`."""
        import pandas

        header, *rows = self._sheets(plan)["driver"]
        return pandas.DataFrame(rows, columns=header)

    def evaluate(self, sequence: Genes) -> tuple[Shaped[Array, ""], ...]:
        tour, timing = Tour.of(self._network, sequence), self._timing
        lengths = tour.lengths(self._network)
        scores = self._scores(sequence, total(lengths), greatest(lengths))
        return (*scores, total(timing.overtime(tour.lengths(timing)))) if timing else scores

    def construct(self, key: Key) -> Genes:
        genes = super().construct(key)
        if "makespan" not in self.searched or self._network.fleet is not None:
            return genes
        # One in two is cut to the least possible makespan, so that the front starts with both its ends.
        limit = random_limit(random.derive(key, 0), self._network, genes, "cost" in self.searched)
        return split(
            self._network,
            genes,
            jnp.where(random.chance(key, 0, 0.5), greatest(self._network.round_trips), limit),
        )

    def _task_labels(self) -> list[Any]:
        return street_labels(self._instance)

    def _listed(self, plan: Mapping[str, Any]) -> list[list[tuple[Any, int]]]:
        return listed_trips(self._instance, plan)

    def _terms(self) -> Terms:
        return super()._terms()._replace(timing=self._timing, time_unit=1 / TICKS)

    def _plan_of(self, trips: Trips) -> dict[str, Any]:
        ids, ends = self._instance.labels.ids, self._instance.ends[self._instance.required].ravel().tolist()
        return {"trips": [[[ids[ends[arc]], ids[ends[arc ^ 1]], arc >> 1] for arc in trip] for trip in trips]}

    def _trips_in(self, plan: Mapping[str, Any]) -> Trips:
        instance = self._instance

        def arc(start: Any, end: Any, task: int) -> int:
            edge, way = instance.required[task], [instance.labels.number(one) for one in (start, end)]
            is_turned = way != instance.ends[edge].tolist()
            if is_turned and (instance.one_way[edge] or way[::-1] != instance.ends[edge].tolist()):
                raise ValueError(f"edge {task} cannot be served that way")
            return 2 * task + is_turned

        return [[arc(*service) for service in trip] for trip in plan["trips"]]

    def presets(self) -> dict[str, Preset]:
        default = super().presets()["default"]
        if self._timing:
            # The moves of routing know one length of a trip, and those for lists any number.
            default = Preset(
                Memetic(heuristics=("savings",)),
                Stop(seconds=60, stagnation=self._network.size),
                self._timed_lists,
            )
        elif "makespan" in self.searched:
            default = for_makespan(default, self._network.size)
        return {"default": default, **paper_presets(self._network.size)}

    def _timed_lists(self) -> RoutesInLists:
        """It starts from the savings' trips, cut to the limit. A fleet may be too small for those."""
        timing, fleet, trips = self._timing, self._network.fleet, list[list[int]]()
        assert timing and timing.longest is not None
        for trip in trips_of(self._savings):
            trips.append([])
            for arc in trip:
                if trips[-1] and trip_length(timing, [*trips[-1], arc]) > timing.longest:
                    trips.append([])
                trips[-1].append(arc)
        while fleet is not None and len(trips) > fleet:
            trips.sort(key=len, reverse=True)
            trips[-2:] = [trips[-2] + trips[-1]]
        return self._as_lists(len(trips), self._network.size).starting_from(trips)


def _table_of(instance: Instance) -> tuple[Int[np.ndarray, "V V"], Int[np.ndarray, "vertices"]]:
    """The distances between places, and the place of each stop."""
    if dumping := instance.whole_dumping_cost:
        return _with_dumping(instance.distances, dumping), instance.stop_numbers + 1
    return instance.distances, instance.stop_numbers


def _with_dumping(distances: Int[np.ndarray, "V V"], dumping: int) -> Int[np.ndarray, "V+1 V+1"]:
    """Trips start and end at a new place behind the depot. Half the cost each way keeps any symmetry."""
    places = np.hstack([0, np.arange(len(distances))])
    is_narrow = int(distances.max()) + dumping < 2**31
    table = distances[np.ix_(places, places)].astype(np.int32 if is_narrow else np.int64, copy=False)
    table[0, 1:] += dumping // 2
    table[1:, 0] += dumping - dumping // 2
    return table
