"""Simulated annealing for large graphs, where a move must not cost a whole fire.

A barrier is then large too, and a random exchange within it is seldom good at both ends. So vertices mostly
come and go singly, at a price for each turn that rises as a step runs out of them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxperm.kernels import (
    Move,
    Terms,
    anneal,
    compact,
    count,
    either,
    iota,
    loop,
    random,
    sort_order,
    store,
    with_sequential_form,
)
from jaxperm.kernels.types import Flag, Genes, Index, Key, Word

from ._annealing import annealed, average_worth, blend, drawn_in_vertices
from ._arrival import Arrival, Terrain, burns, element, holds
from ._barrier import TOO_LATE, Tally, as_sequence, assess
from ._bit_sets import unsigned
from ._graph import Graph
from ._spread import spread

_MOST_VERTICES_REPLAYED = 640
# The moves from _SHIELD_AND_DROP on give up a defended vertex, and those before _DROP defend some.
_MOVES = _ADD, _SHIELD, _SHIELD_AND_DROP, _SWAP, _SLIDE, _DROP, _RETREAT = range(7)
# In vertices of average worth. Each call draws one of each.
_TEMPERATURES = np.geomspace(0.05, 1.5, 16, dtype=np.float32)
_SCARCITY_PRICES = np.geomspace(0.25, 32, 16, dtype=np.float32)
_LOGARITHM_UNIT = 64
_LOGARITHMS = np.rint(_LOGARITHM_UNIT * np.log(np.arange(1, 257))).astype(np.int32)
# Half of the moves may touch so many vertices, a quarter twice as many, and so on.
_LEAST_REACH = 32
# Work is counted in touched vertices. These are what a move costs besides, and the steps that cost one.
_WORK_PER_MOVE, _STEPS_PER_WORK = 4, 8


class _Costs(NamedTuple):
    loss: Index
    scarcity: Index
    """Over all steps, the logarithm of how many times the crew outnumbers the spare turns."""


class _Posts(NamedTuple):
    """The barrier as a list to draw from. A vertex that has left it stays until it is next drawn."""

    vertices: Int[Array, "n"]
    size: Index

    def with_(self, vertex: Index, when: Flag) -> "_Posts":
        size = jnp.minimum(self.size + when, len(self.vertices) - 1)
        return _Posts(store(self.vertices, unsigned(self.size), vertex), size)

    def without(self, place: Index, when: Flag) -> "_Posts":
        last = element(self.vertices, self.size - 1)

        def remove(_: Index, posts: _Posts) -> _Posts:
            return _Posts(store(posts.vertices, unsigned(place), last), posts.size - 1)

        return loop(0, (when & (self.size > 0)).astype(jnp.int32), remove, self)


class _Plan(NamedTuple):
    arrival: Arrival
    posts: _Posts
    costs: _Costs
    work: Index


class _Change(NamedTuple):
    tried: _Plan
    place: Index
    """Of the post that was drawn."""


def is_large(graph: Graph) -> bool:
    return len(graph.fires) > _MOST_VERTICES_REPLAYED


def _costs(terrain: Terrain, arrival: Arrival, is_scored: Flag) -> _Costs:
    graph, weights = terrain
    logarithms = jnp.asarray(_LOGARITHMS)
    plenty = element(logarithms, jnp.maximum(graph.firefighters - 1, 0))

    def add(step: Index, carry: tuple[Tally, Index, Index]) -> tuple[Tally, Index, Index]:
        tally, barrier, scarcity = carry
        lost, defended = element(arrival.sums, 2 * step), element(arrival.sums, 2 * step + 1)
        scarcity += jnp.maximum(plenty - element(logarithms, tally.spare - defended), 0)
        return tally.add(graph, weights, defended, lost), barrier + defended, scarcity

    start = Tally.start(), jnp.int32(0), jnp.int32(0)
    tally, barrier, scarcity = loop(0, jnp.where(is_scored, (arrival.highest >> 1) + 1, 0), add, start)
    # Of equal plans, the one that needs fewer turns wins.
    loss = tally.loss + barrier * (average_worth(len(arrival.marks)) // 32)
    return _Costs(jnp.where(is_scored, loss, TOO_LATE), scarcity)


def _below(word: Word, counter: int, bound: Index | int) -> Index:
    return (random.remix(word, counter) % unsigned(jnp.maximum(bound, 1))).astype(jnp.int32)


@dataclass
class _IncrementalMove(Move):
    terrain: Terrain
    by_step: Int[Array, "n"]
    """The first `reached` are those that the fire reached at the start."""
    reached: Index
    budget: Index
    scarcity_price: Float[Array, ""]
    keeps = "last"

    def goes_on(self, plan: _Plan) -> Flag:
        return plan.work < self.budget

    def propose(self, plan: _Plan, word: Word, terms: Terms) -> tuple[_Change, Float[Array, ""]]:
        kind, place = _below(word, 0, len(_MOVES)), _below(word, 1, plan.posts.size)
        post = element(plan.posts.vertices, place)
        doublings = jnp.minimum(lax.clz(random.remix(word, 2)), 20).astype(jnp.int32)
        most = jnp.minimum(_LEAST_REACH << doublings, 2 * len(self.by_step))
        arrival = self._begun(plan.arrival, kind, self._pivot(word, kind, post), post)
        arrival = arrival.settled(self.terrain, kind == _RETREAT, most)
        is_scored = (arrival.entries > 0) & (arrival.entries < most)
        costs = _costs(self.terrain, arrival, is_scored)
        work = _WORK_PER_MOVE + arrival.entries + is_scored * (arrival.highest // (2 * _STEPS_PER_WORK))
        loss, scarcity = ((new - old).astype(jnp.float32) for new, old in zip(costs, plan.costs, strict=True))
        # The loss weighs ever more, which is to cool and to lower the price of scarcity at once.
        left = (self.budget - plan.work).astype(jnp.float32) / self.budget.astype(jnp.float32)
        rise = jnp.where(costs.loss < TOO_LATE, loss / left + self.scarcity_price * scarcity, jnp.inf)
        return _Change(_Plan(arrival, plan.posts, costs, plan.work + work), place), rise

    def settle(self, plan: _Plan, change: _Change, is_accepted: Flag) -> _Plan:
        tried, place = change
        arrival = tried.arrival.undone(self.terrain, ~is_accepted)

        def enlist(entry: Index, posts: _Posts) -> _Posts:
            vertex, former = element(arrival.touched, entry), element(arrival.former, entry)
            return posts.with_(vertex, holds(element(arrival.marks, vertex)) & ~holds(former))

        posts = loop(0, jnp.where(is_accepted, tried.arrival.entries, 0), enlist, tried.posts)
        posts = posts.without(place, ~holds(element(arrival.marks, element(posts.vertices, place))))
        return _Plan(arrival, posts, either(is_accepted, tried.costs, plan.costs), tried.work)

    def _pivot(self, word: Word, kind: Index, post: Index) -> Index:
        """Where to defend: a short walk from the post or from any vertex that the fire reached."""
        graph, coins = self.terrain.graph, random.remix(word, 3)

        def stepped(counter: int, vertex: Index, when: Flag) -> Index:
            first, end = element(graph.starts, vertex), element(graph.starts, vertex + 1)
            neighbour = element(graph.neighbours, first + _below(word, counter, end - first))
            return jnp.where(when & (first < end), neighbour, vertex)

        # Few vertices burn early, but they matter most.
        halvings = jnp.where(coins & 3 == 0, _below(word, 4, 32 - lax.clz(self.reached)), 0)
        drawn = element(self.by_step, _below(word, 5, self.reached >> halvings))
        is_by_post = (kind == _SLIDE) | (coins & 12 == 0)
        pivot = stepped(6, jnp.where(is_by_post, post, drawn), is_by_post | (coins & 4 == 0))
        return stepped(7, pivot, coins & 48 == 0)

    def _begun(self, arrival: Arrival, kind: Index, pivot: Index, post: Index) -> Arrival:
        def defend(vertex: Index, arrival: Arrival, when: Flag | bool = True) -> Arrival:
            mark = element(arrival.marks, vertex)
            return arrival.marked(self.terrain, vertex, mark + 1, when & burns(mark) & (mark > 0))

        shields = (kind == _SHIELD) | (kind == _SHIELD_AND_DROP)
        arrival = self.terrain.around(
            pivot, shields, defend, defend(pivot, arrival, ~shields & (kind < _DROP))
        )
        mark = element(arrival.marks, post)
        return arrival.marked(self.terrain, post, mark - 1, (kind >= _SHIELD_AND_DROP) & (mark & 1 == 1))


def _annealed_incrementally(
    key: Key, graph: Graph, worth: Int[Array, "M n"], sequence: Genes, moves: Index
) -> Genes:
    size, setting = len(sequence), random.derive(key, 0)
    heat, scarcity_price = drawn_in_vertices(setting, worth, _TEMPERATURES, _SCARCITY_PRICES)
    terrain, defended = Terrain(graph, blend(setting, graph, worth)), spread(graph, sequence).defended
    steps = assess(graph, terrain.weights, defended, jnp.int32(TOO_LATE))[1]
    is_reached = steps > 0
    barrier = defended & is_reached
    arrival, posts = Arrival.of(terrain, barrier, steps), _Posts(compact(iota(size), barrier), count(barrier))
    first = _Plan(arrival, posts, _costs(terrain, arrival, jnp.bool_(True)), jnp.int32(0))
    work_per_replay = min(size // 4, 2**15)
    budget = jnp.clip(moves, 1, 2**30 // work_per_replay) * work_per_replay
    by_step = sort_order(jnp.where(is_reached, steps, size))
    move = _IncrementalMove(terrain, by_step, count(is_reached), budget, scarcity_price / _LOGARITHM_UNIT)
    last = anneal(random.derive(key, 1), move, first, budget, lambda _: heat, block=budget)
    return as_sequence(graph, *last.arrival.barrier_and_steps)


@with_sequential_form(_annealed_incrementally)
def annealed_at_large(
    key: Key, graph: Graph, worth: Int[Array, "M n"], sequence: Genes, moves: Index
) -> Genes:
    """A CPU core spends the time of so many replays of the fire on incremental moves.

    Those have no data-parallel form, so under `vmap` the moves are replays, and the result is another.
    """
    return annealed(key, graph, worth, sequence, moves)
