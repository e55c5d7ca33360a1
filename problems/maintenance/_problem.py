"""Grid maintenance as the engine sees it. A sequence has the start of each intervention."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, Shaped

from jaxperm import Annealing, Preset, Space, Stop
from jaxperm.kernels import iota, random
from jaxperm.kernels.types import Genes, Key, Share

from .._shared._built_in import AnyPath, BuiltIn
from .._shared._size_classes import cut_to, is_worth_padding, roomy_space
from ._annealing import annealed
from ._checker import check_plan
from ._guide import guide_for
from ._instance import Instance
from ._padding import padded
from ._reader import read_instance
from ._schedule import allowed, scores
from ._tables import tables_of
from ._thesis import ALGORITHM, GMS_CO, STOP, FilledSequence, plan_of, starts_in

# About half a second on a CPU core, with few scenarios.
_MOVES = 2**19
_SCENARIOS_PER_MOVE = 32


class Maintenance(BuiltIn):
    """Starts every intervention, within the limits on resources and the exclusions.

    `read` makes the `instance`.
    """

    objectives = {"risk": "min"}
    constraints = FilledSequence.constraints
    heuristics = {"least-risk": lambda problem: problem._guide.by_mean[:: problem._tables.periods]}
    _parts_that_pad = ("construct", "sample", "improve")
    _holds_faulty_plans = True
    _instance: Instance
    _check_plan = check_plan

    def __init__(self, instance: Instance) -> None:
        self._keep(instance, Instance)
        self._tables, size = tables_of(instance), len(instance.interventions)
        self._guide = guide_for(self._tables)
        self.space = Space.bounded([0] * instance.periods, [size] * instance.periods, size)
        self.wide = self._tables.workloads.dtype == np.int64

    @classmethod
    def read(cls, path: AnyPath) -> Self:
        """Reads the ROADEF 2020 challenge's JSON from `path`, which may be gzipped."""
        return cls(read_instance(path))

    def _padded_attributes(self) -> dict[str, Any]:
        if not is_worth_padding(self._tables.workloads, self._tables.deviations):
            return {}
        tables, guide = padded(self._tables, self._guide)
        return {
            "space": roomy_space(tables.periods, tables.interventions),
            "_tables": tables,
            "_guide": guide,
        }

    def _starts(self, sequence: Genes) -> Genes:
        return allowed(self._tables, iota(len(sequence)), sequence)

    def evaluate(self, sequence: Genes) -> tuple[Shaped[Array, ""], ...]:
        return scores(self._tables, self._starts(sequence))

    def sample(self, key: Key) -> Genes:
        rows = iota(self.space.max_length)
        options = rows * self.space.nodes + random.below(key, rows, self._guide.choices)
        return cut_to(self._tables.real, jnp.asarray(self._guide.by_mean)[options])

    def improve(self, key: Key, sequence: Genes, steps: int, progress: Share) -> Genes:
        """One stretch of an annealing that lasts the whole search, so the algorithm must not be elitist."""
        starts = annealed(key, self._tables, self._guide, self._starts(sequence), steps, progress)
        return cut_to(self._tables.real, starts)

    def decode(self, sequence: Int[np.ndarray, "length"]) -> dict[str, Any]:
        return plan_of(
            self._instance, self._tables, np.pad(sequence, (0, self.space.max_length - len(sequence)))
        )

    def _encoded(self, plan: Mapping[str, Any]) -> list[int]:
        return starts_in(self._instance, plan)

    def presets(self) -> dict[str, Preset]:
        size = self.space.max_length
        scenarios = 0 if self._tables.deviations is None else self._tables.deviations.shape[1]
        moves = min(
            max(_MOVES // (1 + scenarios // _SCENARIOS_PER_MOVE), 256 * size),
            64 * size * size * self.space.nodes,
        )
        filled = partial(FilledSequence, self._instance, self._tables)
        return {
            "default": Preset(Annealing.on_each_core(moves), Stop(generations=max(20, 2 * size), seconds=60)),
            "paper": Preset(ALGORITHM, STOP, filled),
            "gms-co": Preset(GMS_CO, STOP, filled),
        }
