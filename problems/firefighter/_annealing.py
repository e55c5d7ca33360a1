"""Simulated annealing on a plan's barrier. Its sums are whole numbers, and so equal on every path."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from jaxperm.kernels import Move, Terms, anneal, count, greatest, iota, load, random
from jaxperm.kernels.types import Genes, Index, Key, Word

from ._barrier import TOO_LATE, Steps, Weights, as_sequence, assess
from ._graph import Graph, VertexMask, neighbours_of
from ._spread import spread

# To shield a vertex is to defend its burning neighbours; to retreat, to give one up and defend those
# behind it; to slide, to move a defence to a neighbour.
_MOVES = _ADD, _DROP, _SWAP, _SWAP_IN_STEP, _SHIELD, _SHIELD_AND_DROP, _RETREAT, _SLIDE = range(8)
_DRAWS_PER_MOVE = 6
# In vertices of average worth. Each call draws one, as no single temperature suits every graph.
_TEMPERATURES = np.geomspace(0.05, 8, 16, dtype=np.float32)
# A price on each defended vertex keeps turns free, which later moves need. It is drawn likewise.
_PRICES = np.geomspace(1 / 32, 1 / 6, 4, dtype=np.float32)


class _Plan(NamedTuple):
    barrier: VertexMask
    steps: Steps
    loss: Index
    cost: Index


def average_worth(size: int) -> int:
    """The whole number that stands for an average vertex, small enough that no sum overflows."""
    return max(1, min(1024, 2**27 // size))


def whole_worth(values: Float[np.ndarray, "M n"]) -> Int[np.ndarray, "M n"]:
    """Scales every row to that average."""
    means = values.mean(axis=1, keepdims=True)
    return np.rint(values / np.where(means > 0, means, 1) * average_worth(values.shape[1])).astype(np.int32)


@dataclass
class _BarrierMove(Move):
    graph: Graph
    weights: Weights
    price: Index
    salts: UInt32[Array, "n"]

    def propose(self, plan: _Plan, word: Word, terms: Terms) -> tuple[_Plan, Index]:
        proposed = _propose(self.graph, plan, random.remix(word, iota(_DRAWS_PER_MOVE)), self.salts)
        # The first move only assesses the starting plan.
        barrier = jnp.where(terms.number == 0, plan.barrier, proposed)
        loss, steps = assess(self.graph, self.weights, barrier, plan.cost + terms.allowance.astype(jnp.int32))
        barrier = barrier & (steps > 0)
        cost = loss + count(barrier) * self.price
        return _Plan(barrier, steps, loss, cost), cost - plan.cost

    def standing(self, plan: _Plan) -> tuple[Index, Index]:
        return plan.loss, plan.cost


def annealed(key: Key, graph: Graph, worth: Int[Array, "M n"], sequence: Genes, moves: Index | int) -> Genes:
    """Improves a random blend of the objectives, whose rows come from `whole_worth`."""
    size, setting = len(sequence), random.derive(key, 0)
    heat, price = drawn_in_vertices(setting, worth, _TEMPERATURES, _PRICES)
    salts, unassessed = random.bits(random.derive(key, 2), iota(size)), jnp.int32(TOO_LATE // 2)
    move = _BarrierMove(graph, blend(setting, graph, worth), price.astype(jnp.int32), salts)
    first = _Plan(spread(graph, sequence).defended, jnp.zeros(size, jnp.int32), unassessed, unassessed)
    best = anneal(random.derive(key, 1), move, first, moves, lambda done: heat * (1 - done))
    return as_sequence(graph, best.barrier, best.steps)


def drawn_in_vertices(key: Key, worth: Int[Array, "M n"], *tables: Float[np.ndarray, "k"]) -> list[Array]:
    """An entry of each table, times the worth of an average vertex. `blend` may have the same key."""
    unit = average_worth(worth.shape[1])
    return [
        load(jnp.asarray(table * unit), random.below(key, counter, len(table)))
        for counter, table in enumerate(tables, len(worth))
    ]


def blend(key: Key, graph: Graph, worth: Int[Array, "M n"]) -> Weights:
    # Cubed, so that the ends of the front get their share of the effort.
    shares = random.below(key, iota(len(worth)), 64) ** 3 + 1
    shares = (shares * 4096 // shares.sum(dtype=jnp.int32)).astype(jnp.float32) / 4096
    blended = (worth.astype(jnp.float32) * shares[:, None]).astype(jnp.int32).sum(axis=0, dtype=jnp.int32)
    return Weights(jnp.where(graph.fires, 0, blended), blended.min())


def _propose(
    graph: Graph, plan: _Plan, draws: UInt32[Array, "draws"], salts: UInt32[Array, "n"]
) -> VertexMask:
    barrier, steps = plan.barrier, plan.steps
    vertices = iota(len(steps))
    kind = draws[1] % len(_MOVES)
    burnt = (steps > 0) & ~barrier

    def any_of(candidates: VertexMask, draw: Array) -> Index:
        low_bits = jnp.uint32(2 ** len(steps).bit_length() - 1)
        tickets = (salts * (draw | 1)) & ~low_bits | (vertices + 1).astype(jnp.uint32)
        return (greatest(jnp.where(candidates, tickets, 0)) & low_bits).astype(jnp.int32) - 1

    # Few vertices burn early, but they matter most: half of the moves choose the step first.
    step = (draws[2] % jnp.maximum(greatest(steps), 1).astype(jnp.uint32)).astype(jnp.int32) + 1
    from_barrier = (kind == _DROP) | (kind == _RETREAT) | (kind == _SLIDE)
    shields = (kind == _SHIELD) | (kind == _SHIELD_AND_DROP)
    early = burnt & ((steps <= step) | (draws[3] & 1 == 1))
    # What is reached late has the fewest ways in, and so is the cheapest to shield.
    reached = jnp.where(shields & (draws[3] & 6 > 0), steps >= step, early)
    pivot = any_of(jnp.where(from_barrier, barrier, reached), draws[4])
    around = neighbours_of(graph, jnp.maximum(pivot, 0)) & ~graph.fires
    is_pivot = vertices == pivot
    partners = jnp.where(
        kind == _SLIDE, around & ~barrier, barrier & ((kind != _SWAP_IN_STEP) | (steps == load(steps, pivot)))
    )
    is_partner = vertices == any_of(partners, draws[5])
    swaps = (kind == _SWAP) | (kind == _SWAP_IN_STEP) | (kind == _SHIELD_AND_DROP)
    added = (
        (is_pivot & ~from_barrier & ~shields)
        | (around & burnt & shields)
        | (around & (steps == 0) & (kind == _RETREAT))
        | (is_partner & (kind == _SLIDE))
    )
    return (barrier & ~(is_pivot & from_barrier) & ~(is_partner & swaps)) | added
