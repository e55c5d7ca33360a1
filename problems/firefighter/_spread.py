"""Plays a sequence out: each step defends its next untouched vertices, and then the fire spreads."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from jaxperm.kernels import count_before, for_any_row, invert, load, store, take, with_sequential_form
from jaxperm.kernels.types import Flag, Genes, Index

from ._graph import FIRE, UNREACHED, Graph, VertexMask, Walk, next_to

_DEFENDED = FIRE - 1


class Outcome(NamedTuple):
    burnt: VertexMask
    defended: VertexMask


def _spread_by_queue(graph: Graph, sequence: Genes) -> Outcome:
    def defend(carry: tuple[Genes, Index, Index]) -> tuple[Genes, Index, Index]:
        marks, position, idle = carry
        vertex = load(sequence, position)
        marks = store(
            marks, vertex, jnp.where(load(marks, vertex) == UNREACHED, _DEFENDED, load(marks, vertex))
        )
        return marks, position + 1, idle - (load(marks, vertex) == _DEFENDED)

    def can_defend(carry: tuple[Genes, Index, Index]) -> Flag:
        return (carry[1] < len(sequence)) & (carry[2] > 0)

    def step(carry: tuple[Walk, Index]) -> tuple[Walk, Index]:
        walk, position = carry
        marks, position, _ = lax.while_loop(can_defend, defend, (walk.marks, position, graph.firefighters))
        return walk._replace(marks=marks).advance(graph, lambda vertex, _: (True, None), None)[0], position

    marks = lax.while_loop(lambda carry: carry[0].has_front, step, (Walk.start(graph), jnp.int32(0)))[0].marks
    return Outcome((marks != _DEFENDED) & (marks != UNREACHED), marks == _DEFENDED)


@with_sequential_form(_spread_by_queue)
def spread(graph: Graph, sequence: Genes) -> Outcome:
    positions = invert(sequence)

    def step(carry: tuple[Outcome, VertexMask]) -> tuple[Outcome, VertexMask]:
        (burnt, defended), front = carry
        untouched = ~(burnt | defended)
        ahead = take(count_before(take(untouched, sequence)), positions)
        defended = defended | (untouched & (ahead < graph.firefighters) & front.any())
        front = next_to(graph, front) & ~(burnt | defended)
        return Outcome(burnt | front, defended), front

    start = Outcome(graph.fires, jnp.zeros_like(graph.fires)), graph.fires
    return lax.while_loop(lambda carry: for_any_row(carry[1].any()), step, start)[0]
