"""Recognises a makespan: a scan in which each operation waits for its resources, and then holds them."""

from dataclasses import replace
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from jaxperm._evaluators._evaluator import Evaluator
from jaxperm._evaluators._forms import FlexibleShop, Shop
from jaxperm._model._problem import BaseProblem
from jaxperm._model._space import bounds_of
from jaxperm._recognisers._finding import Finding
from jaxperm._recognisers._scans import Makespan, possible_makespan
from jaxperm._structure._probe import HostFunction, Rows
from jaxperm._structure._trials import Trials
from jaxperm._tracing._graph import Graph, Node, Step
from jaxperm._tracing._jaxprs import bound, opened, scan_parts

_MOST_CLOCKS, _MOST_MODES = 4, 64


def recognised(trials: Trials, evaluator: Evaluator) -> Finding | None:
    makespan = possible_makespan(trials, evaluator)
    find = _flexible_shop_in if trials.problem.space.modes else _shop_in
    if not (makespan and (shop := find(trials.problem, trials.probe.graph, makespan))):
        return None
    words = "apparently the longest path through operations that share resources"
    return Finding(replace(evaluator, form=shop), [(0, words)])


def _shop_in(problem: BaseProblem, graph: Graph, makespan: Makespan) -> Shop | None:
    """Watches the scan on the first row. The longest path must then give every row's value."""
    number, rows, values, error = makespan
    if not 1 < len(clocks := _clocks(graph.steps[number])) <= _MOST_CLOCKS:
        return None
    bookings = _watched(problem, number, clocks, rows[:1]).reshape(len(clocks), 3, -1)
    slots, befores, afters = bookings[:, :, np.argsort(rows[0], kind="stable")].transpose(1, 0, 2)
    durations, dtype = afters.max(axis=0) - befores.max(axis=0), graph.steps[number].outputs[clocks[0]].dtype
    resources = np.unique(slots * len(clocks) + np.arange(len(clocks))[:, None], return_inverse=True)[1]
    resources = resources.reshape(slots.shape)
    nodes = np.repeat(np.arange(problem.space.nodes), bounds_of(problem.space)[0])
    is_job = np.array(
        [len(set(zip(kind, nodes, strict=True))) == len(set(kind)) == len(set(nodes)) for kind in resources]
    )
    is_ordered = is_job.any() or problem.space.is_permutation
    shop = Shop(resources.astype(np.int32), durations, ~is_job, int(resources.max()) + 1)
    offsets = values - shop.values(rows)
    if not (is_ordered and (durations >= 0).all() and np.ptp(offsets) <= error):
        return None
    durations = durations.astype(np.promote_types(dtype, np.int32) if dtype.kind == "i" else dtype)
    return replace(shop, durations=durations, offset=offsets[0])


def _flexible_shop_in(problem: BaseProblem, graph: Graph, makespan: Makespan) -> FlexibleShop | None:
    """Watches the scan on the sorted nodes, once for each mode. It must have clocks for jobs and machines."""
    (number, rows, values, error), space = makespan, problem.space
    if len(clocks := _clocks(graph.steps[number])) != 2 or max(space.modes) > _MOST_MODES:
        return None
    nodes = np.repeat(np.arange(space.nodes, dtype=np.int32), bounds_of(space)[0])
    choices = np.array(space.modes, np.int32)[nodes]
    watched = nodes[None] + space.nodes * np.minimum(np.arange(max(space.modes))[:, None], choices[None] - 1)
    bookings = _watched(problem, number, clocks, watched.astype(np.int32)).reshape(len(watched), 2, 3, -1)
    slots, befores, afters = bookings.transpose(2, 1, 3, 0)
    durations, dtype = afters.max(axis=0) - befores.max(axis=0), graph.steps[number].outputs[clocks[0]].dtype
    is_fixed = (slots == slots[:, :, :1]).all(axis=(1, 2))
    if is_fixed.sum() != 1 or (durations < 0).any():
        return None
    jobs, machines = slots[is_fixed][0, :, 0].astype(np.int32), slots[~is_fixed][0].astype(np.int32)
    machines += jobs.max() + 1
    shop = FlexibleShop(nodes, jobs, machines, durations, choices, space.nodes, int(machines.max()) + 1)
    if np.ptp(offsets := values - shop.values(rows)) > error:
        return None
    durations = durations.astype(np.promote_types(dtype, np.int32) if dtype.kind == "i" else dtype)
    return replace(shop, durations=durations, offset=offsets[0])


def _clocks(scan: Step) -> list[int]:
    """The carried vectors in which a trip puts something that comes from a maximum."""
    program = scan.equation.params["jaxpr"]
    body = Graph(program, [np.zeros(name.aval.shape, name.aval.dtype) for name in opened(program)[0].invars])

    def is_clock(new: Node) -> bool:
        waits = any(step.equation.primitive.name in ("max", "reduce_max") for step in body.steps_before(new))
        return waits and len(new.shape) == 1 and new.dtype.kind in "if"

    carried = body.outputs[: len(scan_parts(scan.equation, scan.operands).carry)]
    return [at for at, new in enumerate(carried) if is_clock(new)]


def _watched(problem: BaseProblem, number: int, clocks: list[int], rows: Rows) -> Float[np.ndarray, "..."]:
    """For each clock and trip: the entry that changes, and its values before and after."""
    program = problem._code.functions["evaluate"].program

    def watch(data: list[Any], x: Any) -> list[Any]:
        graph = Graph(program, [*data, x], bound)
        scan = graph.steps[number]
        fixed, first, stacks = scan_parts(scan.equation, list(map(graph.whole, scan.operands)))

        def trip(old: list[Any], row: list[Any]) -> tuple[list[Any], list[Any]]:
            body = Graph(scan.equation.params["jaxpr"], [*fixed, *old, *row])
            new = [jnp.asarray(body.whole(node)) for node in body.outputs[: len(old)]]
            slots = [lax.argmax(new[at] != old[at], 0, jnp.int32) for at in clocks]
            seen = ([slot, old[at][slot], new[at][slot]] for at, slot in zip(clocks, slots, strict=True))
            return new, reduce(list.__add__, seen)

        return lax.scan(trip, list(map(jnp.asarray, first)), list(stacks), length=len(x))[1]

    return HostFunction(f"bookings {problem._code.identity} {number}", watch, jax.tree.leaves(problem), 1)(
        rows
    )
