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


class _Plan(NamedTuple):
    barrier: VertexMask
    steps: Steps
    cost: Index


def _average_worth(size: int) -> int:
    """The whole number that stands for an average vertex, small enough that no sum overflows."""
    return max(1, min(1024, 2**27 // size))


def whole_worth(values: Float[np.ndarray, "M n"]) -> Int[np.ndarray, "M n"]:
    """Scales every row to that average."""
    means = values.mean(axis=1, keepdims=True)
    return np.rint(values / np.where(means > 0, means, 1) * _average_worth(values.shape[1])).astype(np.int32)


@dataclass
class _BarrierMove(Move):
    graph: Graph
    weights: Weights
    salts: UInt32[Array, "n"]

    def propose(self, plan: _Plan, word: Word, terms: Terms) -> tuple[_Plan, Index]:
        proposed = _propose(self.graph, plan, random.remix(word, iota(_DRAWS_PER_MOVE)), self.salts)
        # The first move only assesses the starting plan.
        barrier = jnp.where(terms.number == 0, plan.barrier, proposed)
        loss, steps = assess(self.graph, self.weights, barrier, plan.cost + terms.allowance.astype(jnp.int32))
        barrier = barrier & (steps > 0)
        # A small price on each vertex keeps turns free, which later moves need.
        cost = loss + count(barrier) * (_average_worth(len(steps)) // 32)
        return _Plan(barrier, steps, cost), cost - plan.cost

    def standing(self, plan: _Plan) -> tuple[Index]:
        return (plan.cost,)


def annealed(key: Key, graph: Graph, worth: Int[Array, "M n"], sequence: Genes, moves: Index | int) -> Genes:
    """Improves a random blend of the objectives, whose rows come from `whole_worth`."""
    size, setting = len(sequence), random.derive(key, 0)
    heats = jnp.asarray(_TEMPERATURES * _average_worth(size))
    heat = load(heats, random.below(setting, len(worth), len(heats)))
    move = _BarrierMove(graph, _blend(setting, graph, worth), random.bits(random.derive(key, 2), iota(size)))
    first = _Plan(spread(graph, sequence).defended, jnp.zeros(size, jnp.int32), jnp.int32(TOO_LATE // 2))
    best = anneal(random.derive(key, 1), move, first, moves, lambda done: heat * (1 - done))
    return as_sequence(graph, best.barrier, best.steps)


def _blend(key: Key, graph: Graph, worth: Int[Array, "M n"]) -> Weights:
    # Cubed, so that the ends of the front get their share of the effort.
    shares = random.below(key, iota(len(worth)), 64) ** 3 + 1
    shares = (shares * 4096 // shares.sum(dtype=jnp.int32)).astype(jnp.float32) / 4096
    blended = (worth.astype(jnp.float32) * shares[:, None]).astype(jnp.int32).sum(axis=0, dtype=jnp.int32)
    return Weights(jnp.where(graph.fires, 0, blended), blended.min())


def _propose(
    graph: Graph, plan: _Plan, draws: UInt32[Array, "draws"], salts: UInt32[Array, "n"]
) -> VertexMask:
    barrier, steps, _ = plan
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
    pivot = any_of(
        jnp.where(from_barrier, barrier, burnt & ((steps <= step) | (draws[3] & 1 == 1))), draws[4]
    )
    around = neighbours_of(graph, jnp.maximum(pivot, 0)) & ~graph.fires
    is_pivot = vertices == pivot
    partners = jnp.where(
        kind == _SLIDE, around & ~barrier, barrier & ((kind != _SWAP_IN_STEP) | (steps == load(steps, pivot)))
    )
    is_partner = vertices == any_of(partners, draws[5])
    shields = (kind == _SHIELD) | (kind == _SHIELD_AND_DROP)
    swaps = (kind == _SWAP) | (kind == _SWAP_IN_STEP) | (kind == _SHIELD_AND_DROP)
    added = (
        (is_pivot & ~from_barrier & ~shields)
        | (around & burnt & shields)
        | (around & (steps == 0) & (kind == _RETREAT))
        | (is_partner & (kind == _SLIDE))
    )
    return (barrier & ~(is_pivot & from_barrier) & ~(is_partner & swaps)) | added
