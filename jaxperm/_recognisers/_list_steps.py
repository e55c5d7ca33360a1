"""Takes the function of a whole list apart into steps from stop to stop, if those give its values."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxperm._evaluators._peaks import Steps
from jaxperm._model._list_functions import ListFunctions, Totals
from jaxperm._model._problem import BaseProblem
from jaxperm._model._space import list_count
from jaxperm._precision._samples import random_sample
from jaxperm._recognisers._finding import UNREADABLE
from jaxperm._structure._one_list import WINDOW
from jaxperm._structure._probe import run_once
from jaxperm._structure._stop_by_stop import StopByStop
from jaxperm._tracing._graph import Graph
from jaxperm.kernels import PAD, iota, load

# With few stops, no limit would be exceeded, and every excess would agree.
_SAMPLES, _STOPS = 32, 48
# A total that needs an array with an entry for each node is taken for a sum over nodes, if there are so many.
_MANY_NODES = 12


def taken_apart(
    problem: BaseProblem, totals: Callable[..., Totals], combine: Callable[..., Totals]
) -> tuple[ListFunctions, list[str]]:
    """`totals` takes the problem, a list's number and its stops. Also names those never seen below 0."""

    def empty(own: BaseProblem, number: Any) -> Totals:
        return totals(own, number, jnp.full(WINDOW, PAD, jnp.int32))

    samples = _samples(problem)
    with suppress(*UNREADABLE):
        tabled = _sums_over_nodes(problem, totals)
        for shift in (0, -1, 1):
            functions = ListFunctions(*_in_steps(problem, totals, tabled, shift), empty, combine)
            walked, exact = run_once(partial(_both_ways, functions, totals), problem, *samples)
            if all(_are_close(walked[name][:, -1], exact[name]) for name in exact):
                return functions, [name for name in walked if (walked[name] >= 0).all()]
    # Short lists too, which may have slack.
    rows = np.where(np.arange(samples[1].shape[1])[None] <= np.arange(_SAMPLES)[:, None], samples[1], PAD)
    exact = run_once(lambda own, *rows: jax.vmap(partial(totals, own))(*rows), problem, samples[0], rows)
    return ListFunctions(*_by_links(totals), empty, combine, totals), [
        name for name in exact if (exact[name] >= 0).all()
    ]


def _samples(problem: BaseProblem) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of some lists, and stops for each."""
    space, rng = problem.space, np.random.default_rng(0)
    genes = random_sample(space, rng, 1)
    genes = genes[genes != space.nodes - 1] if space.lists else genes
    rows = [rng.choice(genes, min(_STOPS, len(genes)), replace=False) for _ in range(_SAMPLES)]
    return rng.integers(list_count(space), size=_SAMPLES, dtype=np.int32), np.array(rows, np.int32)


def _both_ways(
    functions: ListFunctions, totals: Callable[..., Totals], problem: BaseProblem, *samples: Any
) -> Any:
    def both(number: Any, stops: Any) -> tuple[Totals, Totals]:
        def step(state: Any, stop: Any) -> tuple[Any, Totals]:
            state = functions.visit(problem, number, state, stop)
            return state, functions.finish(problem, number, state)

        return lax.scan(step, functions.start(problem, number), stops)[1], totals(problem, number, stops)

    return jax.vmap(both)(*samples)


def _are_close(one: np.ndarray, other: np.ndarray) -> bool:
    error = 2e-5 * abs(other).max() if other.dtype.kind == "f" else 0
    return bool((abs(one - other) <= error).all())


def _in_steps(
    problem: BaseProblem, totals: Callable[..., Totals], tabled: dict[str, np.ndarray], shift: int
) -> Steps:
    def others(*args: Any) -> Totals:
        return {name: total for name, total in totals(*args).items() if name not in tabled}

    steps = StopByStop(problem, others, shift)

    def start(own: BaseProblem, number: Any) -> Any:
        return steps.start(own, number), {name: jnp.asarray(table[PAD]) for name, table in tabled.items()}

    def visit(own: BaseProblem, number: Any, state: Any, stop: Any) -> Any:
        sums = {
            name: state[1][name] + load(jnp.asarray(table - table[PAD]), stop)
            for name, table in tabled.items()
        }
        return steps.visit(own, number, state[0], stop), sums

    def finish(own: BaseProblem, number: Any, state: Any) -> Totals:
        return steps.finish(own, number, state[0]) | state[1]

    return start, visit, finish


def _sums_over_nodes(problem: BaseProblem, totals: Callable[..., Totals]) -> dict[str, np.ndarray]:
    """Such as the prizes of those that a mask marks as served. The last entry is for a list without stops."""
    space, args = problem.space, (problem, np.int32(0), np.zeros(WINDOW, np.int32))
    if space.nodes < _MANY_NODES:
        return {}
    program, shapes = jax.make_jaxpr(totals, return_shape=True)(*args)
    graph = Graph(program, jax.tree.leaves(args))

    def is_tabled(node: Any) -> bool:
        outputs = (output for step in graph.steps_before(node) for output in step.outputs if output.varies)
        return any(max(output.shape, default=0) >= space.nodes - 1 for output in outputs)

    names = [name for name, node in zip(sorted(shapes), graph.outputs, strict=True) if is_tabled(node)]

    def tables(own: BaseProblem) -> Totals:
        genes = jnp.append(iota(space.nodes * max(space.modes, default=1)), PAD)
        columns = lax.map(
            lambda gene: totals(own, jnp.int32(0), jnp.stack([gene, PAD])), genes, batch_size=64
        )
        return {name: columns[name] for name in names}

    return run_once(tables, problem) if names else {}


def _by_links(totals: Callable[..., Totals]) -> Steps:
    """Steps that only guess: each adds what its stop would add to a list with nothing but the one before."""

    def start(own: BaseProblem, number: Any) -> Any:
        return jnp.int32(PAD), totals(own, number, jnp.full(WINDOW, PAD, jnp.int32))

    def visit(own: BaseProblem, number: Any, state: Any, stop: Any) -> Any:
        last, sums = state
        before = totals(own, number, jnp.stack([last, PAD]))
        after = totals(own, number, jnp.where(last == PAD, jnp.stack([stop, PAD]), jnp.stack([last, stop])))
        return stop, {name: so_far + (after[name] - before[name]) for name, so_far in sums.items()}

    return start, visit, lambda own, number, state: state[1]
