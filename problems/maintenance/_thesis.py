"""Pažout's encoding and tuned parameters: the interventions in a row, with a filler for each new period."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, Shaped

from jaxperm import ASCHEA, Space, Stop
from jaxperm.kernels import PAD, iota, load, loop, store, with_sequential_form
from jaxperm.kernels.types import Genes, Index

from .._shared._built_in import BuiltIn
from .._shared._deferred import deferred
from ._checker import check_plan
from ._instance import Instance, allowed_starts
from ._schedule import Starts, allowed, scores
from ._tables import NEAREST_ALLOWED, Tables

ALGORITHM = ASCHEA(
    population=64,
    doubling=True,
    counter_base=26,
    select_share=0.2943,
    target_share=0.6861,
    tournament=18,
    mating="seduction",
    construction="random",
    alignment="random-uniform",
    crossovers=("erx", "obx", "ulx", "rulx", "universal-pmx", "mpx"),
    crossover_rate=1,
    mutations=(
        "insert",
        "exchange-n-ids",
        "central-exchange(1)",
        "central-exchange(2)",
        "central-exchange(4)",
        "relocate(1)",
    ),
    mutation_rate=0.9355,
    adaptation="uniform",
)
# What the repository of the author's solver has, and how that solver chooses parents.
GMS_CO = replace(
    ALGORITHM,
    # It doubles without limit, and so never restarts.
    restart_keeps=2**24,
    # Its parameter is the share that may violate a constraint.
    target_share=1 - 0.6861,
    mating="fitness",
    crossovers=("aex", *ALGORITHM.crossovers[1:]),
    mutations=(*ALGORITHM.mutations, "central-exchange(5)"),
)
STOP = Stop(seconds=60)


def plan_of(instance: Instance, tables: Tables, starts: Int[np.ndarray, "I"]) -> dict[str, Any]:
    """A start that is not allowed stands for the latest one before it that is."""
    options = np.arange(len(starts)) * instance.periods + np.minimum(starts, instance.periods - 1)
    periods = (np.asarray(tables.options)[options, NEAREST_ALLOWED] + 1).tolist()
    return {"starts": {one.name: period for one, period in zip(instance.interventions, periods, strict=True)}}


def starts_in(instance: Instance, plan: Mapping[str, Any]) -> list[int]:
    starts = [plan["starts"][one.name] - 1 for one in instance.interventions]
    for start, one in zip(starts, instance.interventions, strict=True):
        if start not in np.flatnonzero(allowed_starts(one, instance.periods)):
            raise ValueError(f"{one.name!r} cannot start then")
    return list(map(int, starts))


def _fillers_before_in_turn(nodes: Genes, zeros: Int[Array, "I+2"]) -> Starts:
    def note(i: Index, carry: tuple[Starts, Index]) -> tuple[Starts, Index]:
        return store(carry[0], load(nodes, i), carry[1]), carry[1] + (load(nodes, i) == len(zeros) - 2)

    return loop(0, len(nodes), note, (zeros, jnp.int32(0)))[0][:-2]


@with_sequential_form(_fillers_before_in_turn)
def _fillers_before(nodes: Genes, zeros: Int[Array, "I+2"]) -> Starts:
    """The last two nodes are the filler and the padding."""
    return zeros.at[nodes].set(jnp.cumsum(nodes == len(zeros) - 2, dtype=jnp.int32))[:-2]


class FilledSequence(BuiltIn):
    objectives = {"risk": "min"}
    constraints = ("underuse", "overuse", "exclusions")
    _holds_faulty_plans = True
    _instance: Instance
    _check_plan, _draw_plan = check_plan, deferred(__package__, "._picture", "draw_plan")

    def __init__(self, instance: Instance, tables: Tables) -> None:
        self._instance, self._tables, once = instance, tables, [1] * tables.interventions
        self.space = Space.bounded([*once, 0], [*once, tables.periods])
        self.wide = tables.workloads.dtype == np.int64

    def evaluate(self, sequence: Genes) -> tuple[Shaped[Array, ""], ...]:
        padding = self.space.nodes
        starts = _fillers_before(
            jnp.where(sequence == PAD, padding, sequence), jnp.zeros(padding + 1, jnp.int32)
        )
        return scores(self._tables, allowed(self._tables, iota(len(starts)), starts))

    def decode(self, sequence: Int[np.ndarray, "length"]) -> dict[str, Any]:
        is_filler = np.asarray(sequence) == self._tables.interventions
        starts = np.cumsum(is_filler)[~is_filler][np.argsort(np.asarray(sequence)[~is_filler])]
        return plan_of(self._instance, self._tables, starts)

    def _encoded(self, plan: Mapping[str, Any]) -> Int[np.ndarray, "length"]:
        starts = np.array(starts_in(self._instance, plan))
        order, filler = np.argsort(starts, kind="stable"), self._tables.interventions
        sequence = np.full(len(starts) + starts.max(), filler)
        sequence[starts[order] + np.arange(len(starts))] = order
        return sequence
