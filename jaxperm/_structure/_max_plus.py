"""Finds a scan that only waits and adds, as a flow shop's does. Each gene then acts as a matrix."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, Shaped

from jaxperm._model._problem import BaseProblem
from jaxperm._structure._graph import Graph
from jaxperm._structure._probe import HostFunction, Rows
from jaxperm._tracing._jaxprs import bound, scan_parts
from jaxperm.kernels import Pytree

_MOST_CLOCKS, _LANES = 47, 8


class Line(Pytree):
    """After gene g, clock k shows the greatest `clocks[j] + delays[0, g, j, k]`.

    The score is the latest clock. One more always shows 0, for fixed times. `delays[1]` is the transpose.
    """

    def __init__(self, delays: Any, ends: Any) -> None:
        self.delays: Shaped[Array, "2 G clocks lanes"] = delays
        self.ends: Shaped[Array, "2 lanes"] = ends
        """The clocks before the first gene, and what each adds to the score after the last."""


def line_in(
    problem: BaseProblem, graph: Graph, number: int, rows: Rows, values: Any, error: float
) -> Line | None:
    """Tries the body of this scan on the first row. The matrices must give every row's value."""
    scan, far = graph.steps[number], 4 * abs(values).max() + 1
    carry = scan_parts(scan.equation, scan.operands).carry
    size, dtypes = sum(math.prod(one.shape) for one in carry), {np.dtype(one.dtype) for one in carry}
    if (
        len(dtypes) != 1
        or size > _MOST_CLOCKS
        or (dtype := dtypes.pop()).kind not in "if"
        or dtype.itemsize < 4
    ):
        return None
    if not 8 * far < (np.iinfo(dtype) if dtype.kind == "i" else np.finfo(dtype)).max:
        return None
    trials = (far * (2 * np.eye(size + 1, size) - 1)).astype(dtype)
    seen = _tried(problem, number, rows[:1], trials[None]).reshape(-1, size + 1, size)
    delays = np.full((problem.space.nodes, size + 1, size + 1), -np.inf)
    delays[rows[0], :size, :size] = np.where(seen[1:, :size] > far / 2, seen[1:, :size] - far, -np.inf)
    delays[rows[0], size, :size] = np.where(seen[1:, size] > -far / 2, seen[1:, size], -np.inf)
    delays[:, size, size] = 0
    ends = np.array([np.append(seen[0, 0], 0), np.append(np.zeros(size), -np.inf)])

    def padded(table: Any) -> Any:
        widths = [(0, 0)] * (table.ndim - 1) + [(0, -(size + 1) % _LANES)]
        return np.pad(np.maximum(table, -far), widths, constant_values=-far).astype(dtype)

    line = Line(padded(np.stack([delays, delays.swapaxes(1, 2)])), padded(ends))
    return line if np.ptp(values - last_clocks(line, rows)) <= 4 * error * (dtype.kind == "f") else None


def last_clocks(line: Line, rows: Rows) -> Float[np.ndarray, "rows"]:
    delays, (start, end) = np.asarray(line.delays[0], float), np.asarray(line.ends, float)
    clocks = np.tile(start, (len(rows), 1))
    for genes in rows.T:
        clocks = (clocks[:, : delays.shape[1], None] + delays[genes]).max(axis=1)
    return (clocks + end[None]).max(axis=1)


def _tried(problem: BaseProblem, number: int, rows: Rows, trials: Any) -> np.ndarray:
    """The first carry, and then what each trip makes of each trial carry."""
    program = problem._code.functions["evaluate"].program

    def run(data: list[Any], x: Any, trials: Any) -> list[Any]:
        graph = Graph(program, [*data, x], bound)
        scan = graph.steps[number]
        fixed, first, stacks = scan_parts(scan.equation, list(map(graph.whole, scan.operands)))
        start, unflattened = ravel_pytree(list(first))

        def trip(row: list[Any], trial: Any) -> Any:
            body = Graph(scan.equation.params["jaxpr"], [*fixed, *unflattened(trial), *row])
            return ravel_pytree([body.whole(node) for node in body.outputs[: len(first)]])[0]

        def for_each_trial(_: None, row: list[Any]) -> tuple[None, Any]:
            return None, lax.map(lambda trial: trip(row, trial), trials)

        results = lax.scan(for_each_trial, None, list(stacks), length=len(x))[1]
        return [jnp.concatenate([jnp.broadcast_to(start, (1, *trials.shape)), results])]

    return HostFunction(f"trials {problem._code.identity} {number}", run, jax.tree.leaves(problem), 1)(
        rows, trials
    )
