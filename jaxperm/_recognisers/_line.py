"""Recognises a scan that only waits and adds, as a flow shop's does. Each gene then acts as a matrix."""

import math
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree

from jaxperm._evaluators._evaluator import Evaluator
from jaxperm._evaluators._forms import Line
from jaxperm._model._problem import BaseProblem
from jaxperm._recognisers._finding import Finding
from jaxperm._recognisers._scans import Makespan, possible_makespan
from jaxperm._structure._probe import HostFunction, Rows
from jaxperm._structure._trials import Trials
from jaxperm._tracing._graph import Graph
from jaxperm._tracing._jaxprs import bound, scan_parts

_MOST_CLOCKS, _LANES = 47, 8


def recognised(trials: Trials, evaluator: Evaluator) -> Finding | None:
    makespan = None if trials.problem.space.modes else possible_makespan(trials, evaluator)
    if not (makespan and (line := _line_in(trials.problem, trials.probe.graph, makespan))):
        return None
    words = "apparently a scan along the sequence that only waits and adds"
    return Finding(replace(evaluator, form=line), [(0, words)])


def _line_in(problem: BaseProblem, graph: Graph, makespan: Makespan) -> Line | None:
    """Tries the body of the scan on the first row. The matrices must give every row's value."""
    number, rows, values, error = makespan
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
    ends = np.array([np.hstack([seen[0, 0], 0]), np.hstack([np.zeros(size), -np.inf])])

    def padded(table: Any) -> Any:
        widths = [(0, 0)] * (table.ndim - 1) + [(0, -(size + 1) % _LANES)]
        return np.pad(np.maximum(table, -far), widths, constant_values=-far).astype(dtype)

    line = Line(padded(np.stack([delays, delays.swapaxes(1, 2)])), padded(ends))
    offsets, allowed = values - line.values(rows), 4 * error if dtype.kind == "f" else 0
    return replace(line, offset=offsets[0]) if np.ptp(offsets) <= allowed else None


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
