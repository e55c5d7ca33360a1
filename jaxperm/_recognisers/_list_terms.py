"""Reads from the function that combines the lists' totals which scores are made of sums and maxima."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import jax

from jaxperm._evaluators._lists import MAX, SUM, Part
from jaxperm._model._problem import BaseProblem
from jaxperm._structure._summands import Number, source_of, summands, unclipped
from jaxperm._tracing._graph import Graph, Node, eagerly
from jaxperm._tracing._snapshot import Snapshot


class Term(NamedTuple):
    part: Part
    total: str
    factor: float
    offset: float | None = None
    """For a constraint: what is added before the excess is taken."""


def signs_of(problem: BaseProblem) -> dict[str, int]:
    """For each score in the order of `Values`: the factor that makes lower better."""
    objectives = {name: 1 if way == "min" else -1 for name, way in problem.searched.items()}
    return objectives | dict.fromkeys(problem.constraints, 1)


def terms_of(
    problem: BaseProblem, combine: Callable[..., Any], columns: dict[str, Any], excesses: Collection[str]
) -> tuple[list[Term], list[str]]:
    """Also gives the names of the other scores. The totals that are named in `excesses` are never below 0."""
    snapshot = Snapshot(combine, problem, columns)
    graph = Graph(snapshot.program, jax.tree.leaves((problem, columns)), eagerly, varying=len(columns))
    names = dict(zip(graph.inputs[-len(columns) :], sorted(columns), strict=True))
    scores, terms, others = snapshot.arranged(graph.outputs), list[Term](), []
    for at, (name, sign) in enumerate(signs_of(problem).items()):
        is_objective, score = at < len(problem.searched), Number(scores[name])
        factors, constant = summands(graph, score if is_objective else unclipped(graph, score), sign)
        found = _over_all_lists(factors, names)
        own = [Term(Part(at, way), total, factor) for way, total, factor in found or ()]
        # A constraint must hold just when every list keeps its own share of it.
        is_one_lists = len(own) == 1 and (own[0].part.way == MAX or problem.space.lists < 2)
        are_excesses = not constant and all(term.total in excesses and term.factor > 0 for term in own)
        if found is None or not (is_objective or is_one_lists or are_excesses):
            others.append(name)
        else:
            terms += own if is_objective else [term._replace(offset=constant) for term in own]
    return terms, others


def _over_all_lists(
    factors: dict[Number, float], names: dict[Node, str]
) -> list[tuple[str, str, float]] | None:
    """For each summand: its way, its total and its factor. None if any is something else."""
    groups: dict[Any, tuple[str, float, list[Number]]] = {}
    for summand, factor in factors.items():
        way = summand.node.name.removeprefix("reduce_")
        if summand.node in names:
            groups.setdefault((summand.node, factor), (SUM, factor, []))[2].append(summand)
        elif way in ("sum", "max" if factor > 0 else "min"):
            groups[summand] = SUM if way == "sum" else MAX, factor, _reduced(summand, way)
        else:
            return None
    found = []
    for way, factor, numbers in groups.values():
        column = numbers[0].node
        if (
            column not in names
            or sorted(one.place for one in numbers if one.node is column)
            != [(at,) for at in range(column.shape[0])]
            or len(numbers) > column.shape[0]
        ):
            return None
        found.append((way, names[column], factor))
    return found


def _reduced(result: Number, way: str) -> list[Number]:
    """What it is the sum or the extreme of, but for constants. A loop in Python takes two at a time."""
    pending, found = [result], []
    while pending:
        number = source_of(pending.pop())
        node = number.node
        if node.name == way:
            pending += [number.operand(0), number.operand(1)]
        elif node.name == f"reduce_{way}" and len(node.operands[0].shape) == 1:
            pending += [Number(node.operands[0], (at,)) for at in range(node.operands[0].shape[0])]
        elif node.varies:
            found.append(number)
    return found or [result]
