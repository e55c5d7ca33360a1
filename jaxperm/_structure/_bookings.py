"""Finds a makespan: a scan in which each operation waits for its resources, and then holds them."""

from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Shaped

from jaxperm._model._problem import BaseProblem
from jaxperm._model._space import bounds_of
from jaxperm._structure._graph import Graph, Node, Step
from jaxperm._structure._probe import HostFunction, Rows
from jaxperm._tracing._jaxprs import bound, opened, scan_parts
from jaxperm.kernels import Pytree

_MOST_CLOCKS = 4


class Shop(Pytree):
    """The operations are numbered node by node, and within a node by its occurrences."""

    def __init__(self, resources: Any, durations: Any, may_reorder: Any, count: int) -> None:
        self.resources: Int[Array, "R L"] = resources
        """Which of each kind an operation needs, such as its job and its machine. No two share a number."""
        self.durations: Shaped[Array, "L"] = durations
        self.may_reorder: Bool[Array, "R"] = may_reorder
        """False for a kind that the occurrences of each node share, as their order is given."""
        self.count = count


def shop_in(
    problem: BaseProblem, graph: Graph, number: int, rows: Rows, values: Any, error: float
) -> Shop | None:
    """Watches this scan on the first row. The longest path must then give every row's value."""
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
    if not (is_ordered and (durations >= 0).all() and np.ptp(values - makespans(shop, rows)) <= error):
        return None
    shop.durations = durations.astype(np.promote_types(dtype, np.int32) if dtype.kind == "i" else dtype)
    return shop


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


def makespans(shop: Shop, rows: Rows) -> Float[np.ndarray, "rows"]:
    free, everyone = np.zeros((len(rows), shop.count)), np.arange(len(rows))[None]
    for operations in np.argsort(np.argsort(rows, axis=1, kind="stable"), axis=1).T:
        needed = everyone, shop.resources[:, operations]
        free[needed] = (free[needed].max(axis=0) + shop.durations[operations])[None]
    return free.max(axis=1)
