"""Recognises a schedule that is built from priorities: sorting the tasks by some times keeps every score."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxperm._evaluators._evaluator import Evaluator
from jaxperm._evaluators._timetable import Timetable, sources
from jaxperm._model._problem import BaseProblem
from jaxperm._model._space import Space, bounds_of, defect
from jaxperm._recognisers._finding import Finding
from jaxperm._structure._probe import HostFunction, Rows
from jaxperm._structure._trials import Trials
from jaxperm._tracing._graph import Graph, Node, Step
from jaxperm._tracing._jaxprs import bound, scan_parts

_SAMPLES, _MOST_GUESSES = 8, 128
# A project often has one that starts it and one that ends it.
_DUMMY_TASKS = 2
# An order that its times hardly change, as on a single machine, needs no sorting.
_LEAST_MOVED = 0.5


def recognised(trials: Trials, evaluator: Evaluator) -> Finding | None:
    problem, graph = trials.problem, trials.probe.graph
    guesses = list(itertools.islice(_guesses(problem, graph), _MOST_GUESSES)) if _suits(problem) else []
    if not guesses or 0 not in evaluator.unexplained or trials.distrusted:
        return None
    rows = trials.near.rows[:_SAMPLES]
    true = np.column_stack([values[:_SAMPLES, 0] for values in trials.near.values])
    if not np.ptp(true[:, 0]) > 0:
        return None
    arrays = _watched(problem, graph, guesses, rows)
    tried = {guess: _sorted(problem.space, guess, graph, rows, arrays) for guess in guesses}
    # Most guesses fail on the first sample, and `evaluate` is dear.
    for samples in (1, len(rows)):
        if not (tried := {guess: own for guess, own in tried.items() if own is not None}):
            return None
        scores = trials.probe(np.concatenate([own[:samples] for own in tried.values()]))
        found = np.column_stack([values[:, 0] for values in scores]).reshape(len(tried), samples, -1)
        agrees = np.isclose(found, true[None, :samples], rtol=1e-5).all(axis=(1, 2))
        tried = dict(itertools.compress(tried.items(), agrees))
    if not tried:
        return None
    words = "apparently a schedule that is built from priorities"
    return Finding(replace(evaluator, form=next(iter(tried)), streamlines=True), [(0, words)])


def may_be_one(problem: BaseProblem, program: Any = None) -> bool:
    """By the shapes in its traced `evaluate` alone."""
    if not _suits(problem):
        return False
    program = program or problem._code.functions["evaluate"].program
    inputs = [np.broadcast_to(np.zeros((), one.dtype), one.shape) for one in program.in_avals]
    return any(_guesses(problem, Graph(program, inputs)))


def _suits(problem: BaseProblem) -> bool:
    space = problem.space
    has_each_once = all((counts == 1).all() for counts in bounds_of(space))
    return has_each_once and space.ends == (None, None) and not space.lists and len(problem.searched) == 1


def _guesses(problem: BaseProblem, graph: Graph) -> Iterator[Timetable]:
    """Any numbers for each task that a loop carries, less any others for each task."""
    space = problem.space
    ways = (False, True) if space.is_permutation else (False,)
    for loop, step in reversed(list(enumerate(graph.steps))):
        if step.equation.primitive.name not in ("scan", "while") or not step.outputs[0].varies:
            continue
        for times, result in enumerate(_carried(step)):
            dummies = result.shape[0] - space.nodes if len(result.shape) == 1 else -1
            if not (0 <= dummies <= _DUMMY_TASKS and _are_numbers(result)):
                continue
            shapes = result.shape, (*result.shape, max(space.modes, default=0))
            given = [
                at for at, one in enumerate(sources(graph, step)) if one.shape in shapes and _are_numbers(one)
            ]
            for choices in itertools.product([None, *given], range(min(dummies, 1) + 1), ways, ways):
                yield Timetable(loop, times, *choices)


def _carried(loop: Step) -> list[Node]:
    """What a scan stacks goes by trip, and not by task."""
    if loop.equation.primitive.name == "while":
        return loop.outputs
    return loop.outputs[: len(scan_parts(loop.equation, loop.operands).carry)]


def _are_numbers(node: Node) -> bool:
    return getattr(node.dtype, "kind", "") in ("i", "f")


def _watched(problem: BaseProblem, graph: Graph, guesses: list[Timetable], rows: Rows) -> dict[Node, Any]:
    """What the guesses read, for each of the rows."""
    program = problem._code.functions["evaluate"].program

    def nodes_in(own: Graph) -> list[Node]:
        return list(dict.fromkeys(node for guess in guesses for node in guess.reads(own)))

    def watch(data: list[Any], x: Any) -> list[Any]:
        own = Graph(program, [*data, x], bound)
        return [jnp.concatenate([jnp.ravel(own.whole(node)).astype(float) for node in nodes_in(own)])]

    function = HostFunction(f"times {problem._code.identity}", watch, jax.tree.leaves(problem), len(rows))
    nodes = nodes_in(graph)
    pieces = np.split(function(rows)[:, 0], np.cumsum([np.prod(node.shape) for node in nodes])[:-1], axis=1)
    return {node: piece.reshape(-1, *node.shape) for node, piece in zip(nodes, pieces, strict=True)}


def _sorted(space: Space, guess: Timetable, graph: Graph, rows: Rows, arrays: dict[Node, Any]) -> Rows | None:
    """The rows in the order of their starts. None if that leaves the space, or changes little."""
    results, moved, are_numbered = [], [], []
    for at, order in enumerate(map(guess.order_of, rows)):
        starts = guess.starts(space, order, *(arrays[node][at] for node in guess.reads(graph)))
        are_numbered.append((np.diff(np.unique(starts)) == 1).all())
        by_start = order[np.argsort(starts, kind="stable")]
        results.append(guess.sequence_of(by_start))
        moved.append(by_start != order)
    # The numbers of tasks, bins or colours are no times.
    if all(are_numbered):
        return None
    if np.mean(moved) < _LEAST_MOVED or any(defect(space, np.asarray(one)) for one in results):
        return None
    return np.array(results, np.int32)
