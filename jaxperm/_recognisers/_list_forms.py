"""From the functions that give a list's totals and combine them, to the form that a search works with."""

from collections.abc import Callable, Collection
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxperm._evaluators._lists import OTHER, Lists, Part
from jaxperm._model._list_functions import ListFunctions, Totals
from jaxperm._model._problem import BaseProblem
from jaxperm._model._space import list_count
from jaxperm._recognisers._list_terms import signs_of, terms_of
from jaxperm._tracing._graph import Graph
from jaxperm._tracing._snapshot import Code, Snapshot

_NARROWEST = 16
# What a list adds in place of infinity or NaN, so that differences can still be taken.
_FORBIDDEN = 1e18


def form_of(problem: BaseProblem, functions: ListFunctions, excesses: Collection[str]) -> Lists:
    """Without what a survey adds. The totals that are named in `excesses` are never below 0."""
    number, lists = np.int32(0), list_count(problem.space)
    columns = {
        name: np.zeros(lists, one.dtype)
        for name, one in jax.eval_shape(functions.empty, problem, number).items()
    }
    terms, others = terms_of(problem, functions.combine, columns, excesses)
    parts = (*(term.part for term in terms), *(Part(-1, OTHER) for _ in columns if others))

    def as_parts(totals: Totals) -> list[Any]:
        values = [term.factor * totals[term.total].astype(jnp.float32) for term in terms]
        values = [
            value if term.offset is None else jnp.maximum(value + term.offset, 0)
            for term, value in zip(terms, values, strict=True)
        ]
        values += [totals[name].astype(jnp.float32) for name in columns if others]
        return [jnp.where(value < _FORBIDDEN, value, _FORBIDDEN) for value in values]

    def combine(own: BaseProblem, rows: Any) -> Any:
        given = {
            name: rows[:, len(terms) + at].astype(one.dtype) for at, (name, one) in enumerate(columns.items())
        }
        scores = functions.combine(own, given)
        return jnp.array(
            [sign * scores[name] if name in others else 0 for name, sign in signs_of(problem).items()],
            jnp.float32,
        )

    snapshots = _steps(problem, functions, as_parts)
    snapshots["empty"] = Snapshot(lambda *args: as_parts(functions.empty(*args)), problem, number)
    if others:
        snapshots["combine"] = Snapshot(combine, problem, np.zeros((lists, len(parts)), np.float32))
    widths = _widths(problem) if functions.whole else ()
    if whole := functions.whole:
        for width in widths:
            row = np.zeros(width, np.int32)
            snapshots[f"whole {width}"] = Snapshot(lambda *args: as_parts(whole(*args)), problem, number, row)
    code = Code(" ".join(one.digest for one in snapshots.values()), snapshots)
    return Lists(code, problem.space, len(problem.searched), parts, widths, is_ranked=problem._is_ranked)


def _widths(problem: BaseProblem) -> tuple[int, ...]:
    """The shortest holds most lists if all are in use, and the longest holds any."""
    space = problem.space
    most = space.max_length - list_count(space) + 1
    usual = max(_NARROWEST, 3 * most // (2 * list_count(space)))
    return (*(width for width in (usual, 3 * usual) if 2 * width <= most), most)


def _steps(
    problem: BaseProblem, functions: ListFunctions, as_parts: Callable[[Totals], Any]
) -> dict[str, Snapshot]:
    """The state becomes a list of single numbers, without any that no score depends on."""
    number = np.int32(0)
    leaves, structure = jax.tree.flatten(jax.eval_shape(functions.start, problem, number))
    blank = [np.zeros((), leaf.dtype) for leaf in leaves for _ in range(leaf.size)]

    def flat(state: Any) -> list[Any]:
        return [
            leaf[index] if index else leaf
            for leaf in jax.tree.leaves(state)
            for index in np.ndindex(leaf.shape)
        ]

    def whole(state: list[Any]) -> Any:
        numbers = iter(state)
        groups = [[next(numbers) for _ in range(leaf.size)] for leaf in leaves]
        arrays = (jnp.stack(own) if len(own) > 1 else own[0] for own in groups)
        return jax.tree.unflatten(
            structure, [one.reshape(leaf.shape) for one, leaf in zip(arrays, leaves, strict=True)]
        )

    visit = Snapshot(
        lambda own, k, stop, state: flat(functions.visit(own, k, whole(state), stop)),
        problem,
        number,
        number,
        blank,
    )
    finish = Snapshot(
        lambda own, k, state: as_parts(functions.finish(own, k, whole(state))), problem, number, blank
    )
    live = _live(visit, finish, len(blank))

    def filled(state: list[Any]) -> list[Any]:
        return [state[live.index(at)] if at in live else zero for at, zero in enumerate(blank)]

    def kept(state: list[Any]) -> list[Any]:
        return [state[at] for at in live]

    return {
        "start": Snapshot(lambda own, k: kept(flat(functions.start(own, k))), problem, number),
        "visit": Snapshot(
            lambda own, k, state, stop: kept(visit(own, k, stop, filled(state))),
            problem,
            number,
            kept(blank),
            number,
        ),
        "finish": Snapshot(lambda own, k, state: finish(own, k, filled(state)), problem, number, kept(blank)),
    }


def _live(visit: Snapshot, finish: Snapshot, size: int) -> list[int]:
    """The numbers of the state that the finish depends on, at once or through visits."""

    def sources(snapshot: Snapshot) -> list[set[int]]:
        inputs = [
            np.broadcast_to(np.zeros((), one.aval.dtype), one.aval.shape)
            for one in snapshot.program.jaxpr.invars
        ]
        graph = Graph(snapshot.program, inputs)
        reads = {node: {at} for at, node in enumerate(graph.inputs[-size:])}
        for step in graph.steps:
            reads |= dict.fromkeys(step.outputs, set().union(*(reads.get(one, ()) for one in step.operands)))
        return [reads.get(node, set()) for node in graph.outputs]

    live, steps = set[int]().union(*sources(finish)), sources(visit)
    while (more := live.union(*(steps[at] for at in live))) != live:
        live = more
    return sorted(live)
