"""Plays a sequence out: each step defends its next untouched vertices, and then the fire spreads."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from jaxperm.kernels import (
    count_before,
    for_any_row,
    greatest,
    invert,
    load,
    store,
    take,
    with_sequential_form,
)
from jaxperm.kernels.types import Flag, Genes, Index

from ._bit_sets import BitRows, Bits, packed, united, unpacked, unsigned
from ._graph import UNREACHED, Graph, VertexMask, Walk, next_to

# With the sign bit added, which takes no branch.
_DEFENDED = UNREACHED - 2**31
_DEFENDED_AT_ONCE = 4


class Outcome(NamedTuple):
    burnt: VertexMask
    defended: VertexMask


def _spread_by_queue(graph: Graph, sequence: Genes) -> Outcome:
    def defend(carry: tuple[Genes, Index, Index]) -> tuple[Genes, Index, Index]:
        marks, position, idle = carry
        vertex = unsigned(load(sequence, unsigned(position)))
        marks = store(marks, vertex, load(marks, vertex) | ((load(marks, vertex) & UNREACHED) << 1))
        return marks, position + 1, idle - (load(marks, vertex) == _DEFENDED)

    def can_defend(carry: tuple[Genes, Index, Index]) -> Flag:
        return (carry[1] < len(sequence)) & (carry[2] > 0)

    def step(carry: tuple[Walk, Index]) -> tuple[Walk, Index]:
        walk, position = carry
        marks, position, _ = lax.while_loop(can_defend, defend, (walk.marks, position, graph.firefighters))
        return walk._replace(marks=marks).advance(graph, lambda vertex, _: (True, None), None)[0], position

    marks = lax.while_loop(lambda carry: carry[0].has_front, step, (Walk.start(graph), jnp.int32(0)))[0].marks
    return Outcome((marks != _DEFENDED) & (marks != UNREACHED), marks == _DEFENDED)


def _spread_by_bits(graph: Graph, rows: BitRows, sequence: Genes) -> Outcome:
    size, words, bits = len(sequence), unsigned(sequence) >> 5, jnp.uint32(1) << (unsigned(sequence) & 31)

    def defend(burnt: Bits, several: int, carry: tuple[Bits, Index, Index]) -> tuple[Bits, Index, Index]:
        passed, position, idle = carry
        for turn in range(several):
            word, bit = (load(table, unsigned(position + turn)) for table in (words, bits))
            passed, idle = (
                store(passed, word, load(passed, word) | bit),
                idle - (load(burnt, word) & bit == 0),
            )
        return passed, position + several, idle

    def can_defend(several: int, carry: tuple[Bits, Index, Index]) -> Flag:
        return (carry[1] + several <= size) & (carry[2] >= several)

    def step(carry: tuple[Bits, Bits, Bits, Index]) -> tuple[Bits, Bits, Bits, Index]:
        front, burnt, passed, position = carry
        crew = passed, position, graph.firefighters
        for several in (_DEFENDED_AT_ONCE, 1):
            crew = lax.while_loop(partial(can_defend, several), partial(defend, burnt, several), crew)
        front = united(rows, front) & ~(burnt | crew[0])
        return front, burnt | front, *crew[:2]

    fires = packed(graph.fires)
    start = fires, fires, jnp.zeros_like(fires), jnp.int32(0)
    _, burnt, passed, _ = lax.while_loop(lambda carry: greatest(carry[0]) > 0, step, start)
    return Outcome(unpacked(burnt, size), unpacked(passed & ~burnt, size))


def _spread_in_turn(graph: Graph, sequence: Genes) -> Outcome:
    if graph.rows is None:
        return _spread_by_queue(graph, sequence)
    return _spread_by_bits(graph, graph.rows, sequence)


@with_sequential_form(_spread_in_turn)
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
