"""Arc routing as the engine sees it."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, Shaped

from jaxperm import Preset
from jaxperm.kernels import greatest, random, total
from jaxperm.kernels.types import Genes, Key

from .._shared._built_in import AnyPath
from .._shared._deferred import deferred
from ..routing._limits import require_room
from ..routing._network import Tasks
from ..routing._plans import Tour, trips_of
from ..routing._problem import Routing
from ..routing._split import split
from ._balancing import anneal_under_limit, random_limit
from ._checker import check_plan
from ._descent import DESCENTS
from ._heuristics import as_seed, augment_merge, path_scanning, ulusoy
from ._instance import Instance
from ._presets import for_makespan, paper_presets
from ._readers import instance_from, read_instance


class CARP(Routing):
    """Serves every street that has a demand, by trips from a depot.

    Args:
        streets: For each, `(from, to, cost, demand)` or `(from, to, cost, demand, one_way)`, with any ids.
        depot: The vertex at which trips start and end.
        capacity: The most demand that one trip can serve.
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
    _check_plan, _draw_plan = check_plan, deferred(__package__, "._picture", "draw_plan")

    def __init__(self, streets: Iterable[Sequence[Any]], depot: Any, capacity: float) -> None:
        self._load(instance_from(streets, depot, capacity))

    @classmethod
    def read(cls, path: AnyPath, *, capacity: float | None = None, depot: Any = None) -> Self:
        """Reads a benchmark file, or a list of streets in CSV, which needs `capacity` and `depot`."""
        return cls.__new__(cls)._load(read_instance(path, capacity, depot))

    def _load(self, instance: Instance) -> Self:
        require_room(len(instance.stops), instance.source)
        self._instance, edges = instance, instance.required
        tasks = Tasks(
            distances=instance.distances,
            places=instance.stop_numbers[instance.ends[edges]],
            service=instance.whole_costs[edges],
            demands=instance.demands[edges],
            capacity=instance.capacity,
            turnable=~instance.one_way[edges],
        )
        self._set_up(tasks, instance.scale)
        return self

    def evaluate(self, sequence: Genes) -> tuple[Shaped[Array, ""], ...]:
        lengths = Tour.of(self._network, sequence).lengths(self._network)
        return self._scores(sequence, total(lengths), greatest(lengths))

    def construct(self, key: Key) -> Genes:
        genes = super().construct(key)
        if "makespan" not in self.searched:
            return genes
        # One in two is cut to the least possible makespan, so that the front starts with both its ends.
        limit = random_limit(random.derive(key, 0), self._network, genes, "cost" in self.searched)
        return split(
            self._network,
            genes,
            jnp.where(random.chance(key, 0, 0.5), greatest(self._network.round_trips), limit),
        )

    def decode(self, sequence: Int[np.ndarray, "n"]) -> dict[str, Any]:
        ids, ends = self._instance.labels.ids, self._instance.ends[self._instance.required].ravel().tolist()
        trips = trips_of(np.asarray(sequence))
        return {"trips": [[[ids[ends[arc]], ids[ends[arc ^ 1]], arc >> 1] for arc in trip] for trip in trips]}

    def presets(self) -> dict[str, Preset]:
        chains = super().presets()["default"]
        return {
            "default": for_makespan(chains, self._network.size) if "makespan" in self.searched else chains,
            **paper_presets(self._network.size),
        }
