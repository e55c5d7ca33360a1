"""ASCHEA's rules for one population: mates, niches, survivors and penalties."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxperm import kernels
from jaxperm._hardware._batching import Batching
from jaxperm._model._population import Population, Scores, is_repeat
from jaxperm.algorithms._parameters import ASCHEA
from jaxperm.kernels import compact, count, count_before, iota, least, load, pairwise_sum, random, take
from jaxperm.kernels._rounding import quotient
from jaxperm.kernels.types import Batch, Index, Key
from jaxperm.operators._edits import edit_distance
from jaxperm.operators._selection import tournament

Rows = Bool[Array, "N"]
Weights = Float[Array, "C"]
# Unclamped, a factor of 1.1 would overflow float32 within a thousand generations.
_LIGHTEST, _HEAVIEST = 1e-12, 1e18
_LEADER, _FOLLOWER, _REPEAT, _ABSENT = range(4)


def parents(
    key: Key, algorithm: ASCHEA, batching: Batching, scores: Scores, size: Index, weights: Weights
) -> Int[Array, "pairs 2"]:
    """Among the first `size` rows, which are in the order in which they survived."""
    is_feasible = scores.penalty == 0
    if algorithm.mating == "protected":
        return mates(key, algorithm, batching, is_feasible, size)
    is_absent = iota(len(is_feasible)) >= size
    order = batching.once(kernels.sort_order, is_absent, scores.penalised(weights), scores.objectives[:, 0])
    return take(order, mates(key, algorithm, batching, take(is_feasible, order), size))


def mates(
    key: Key, algorithm: ASCHEA, batching: Batching, is_feasible: Rows, size: Index
) -> Int[Array, "pairs 2"]:
    """By tournaments among the first `size` rows. While few are feasible, those may get infeasible mates."""
    pairs, is_present = -(-len(is_feasible) // 2), iota(len(is_feasible)) < size
    infeasible = count(is_present & ~is_feasible)
    first = tournament(key, size, pairs, algorithm.tournament)
    is_seduced = take(is_feasible, first) & (size - infeasible < algorithm.target_share * size)
    is_seduced &= algorithm.mating != "fitness"
    pool = jnp.where(is_seduced, infeasible, size)[None]
    second = tournament(random.derive(key, 0), pool, pairs, algorithm.tournament)
    outsiders = batching.once(compact, iota(len(is_feasible)), is_present & ~is_feasible)
    return jnp.stack([first, jnp.where(is_seduced, take(outsiders, second), second)], axis=1)


def followers(genes: Batch, competes: Rows, radius: Float[Array, ""], capacity: int) -> Rows:
    """Clearing, on rows sorted best first: each leader admits `capacity - 1` others within the radius."""
    rows = iota(len(genes))

    def next_leader(follows: Rows, after: Index | int) -> Index:
        return least(jnp.where(competes & ~follows & (rows > after), rows, len(rows)))

    def clear(carry: tuple[Rows, Index]) -> tuple[Rows, Index]:
        follows, leader = carry
        distances = jax.vmap(edit_distance, (None, 0))(load(genes, leader), genes)
        is_near = competes & ~follows & (rows > leader) & (distances < radius)
        follows |= is_near & (count_before(is_near) + 1 >= capacity)
        return follows, next_leader(follows, leader)

    nobody = jnp.zeros(len(rows), bool)
    return lax.while_loop(lambda carry: carry[1] < len(rows), clear, (nobody, next_leader(nobody, -1)))[0]


def survivors(
    algorithm: ASCHEA, rivals: Population, is_present: Rows, size: Index, weights: Weights, radius: Array
) -> tuple[Int[Array, "N"], Float[Array, ""]]:
    """The rows in order of merit, of which the first `size` survive, and the niches' next radius.

    The protected rows lead. By fitness alone, light penalties would keep every feasible one from mating.
    """
    rows, scores = iota(len(is_present)), rivals.scores
    hashes = jnp.where(is_present[:, None], rivals.hashes, rows[:, None].astype(jnp.uint32))
    standing = jnp.where(is_present, jnp.where(is_repeat(hashes), _REPEAT, _LEADER), _ABSENT).astype(
        jnp.int32
    )
    order = kernels.sort_order(standing, scores.penalised(weights), scores.objectives[:, 0])
    standing = take(standing, order)
    standing = jnp.where((standing == _LEADER) & _ties_with_last(scores, order), _REPEAT, standing)
    moved = kernels.sort_order(standing)
    order, standing = take(order, moved), take(standing, moved)
    competes = standing == _LEADER
    if algorithm.niching:
        follows = followers(take(rivals.genes, order), competes, radius, algorithm.niche_capacity)
        is_sparse = count(competes & ~follows) > algorithm.leader_share * count(competes)
        radius = jnp.clip(_scaled(algorithm, radius, is_sparse), 1, rivals.genes.shape[1] + 1)
        order = take(order, kernels.sort_order(jnp.where(follows, _FOLLOWER, standing)))
    is_feasible = competes & (take(scores.penalty, order) == 0)
    is_safe = is_feasible & (count_before(is_feasible) < algorithm.select_share * size)
    for violations in take(scores.violations, order).T:
        champion = least(jnp.where(competes & (violations == 0), rows, len(rows)))
        is_safe |= (rows == champion) & (count(is_feasible) == 0)
    return take(order, kernels.sort_order((~is_safe).astype(jnp.int32))), radius


def _ties_with_last(scores: Scores, order: Int[Array, "N"]) -> Rows:
    """Many sequences can spell one plan, and would crowd out the rest. Only their scores give them away."""
    objectives, violations = take(scores.objectives, order), take(scores.violations, order)
    ties = (objectives[1:] == objectives[:-1]).all(axis=1) & (violations[1:] == violations[:-1]).all(axis=1)
    return jnp.pad(ties, (1, 0))


def first_weights(scores: Scores, is_present: Rows) -> Weights:
    """Under these, each constraint's penalty is 100 times the objective on average.

    A constraint that all satisfy counts as violated by 1. With a light weight, all would soon violate it.
    """
    counts = is_present & jnp.isfinite(scores.penalty)
    objective = jnp.where(counts, jnp.abs(scores.objectives[:, 0].astype(jnp.float32)), 0)
    violations = jnp.where(counts[:, None], scores.violations, 0)
    objective, violations = pairwise_sum(objective), pairwise_sum(violations)
    weights = jnp.where(objective > 0, quotient(100 * objective, jnp.where(violations > 0, violations, 1)), 1)
    return jnp.clip(weights, _LIGHTEST, _HEAVIEST)


def next_weights(algorithm: ASCHEA, weights: Weights, scores: Scores, is_present: Rows) -> Weights:
    satisfied = (is_present[:, None] & (scores.violations == 0)).sum(axis=0, dtype=jnp.int32)
    is_rare = satisfied <= algorithm.target_share * count(is_present)
    return jnp.clip(_scaled(algorithm, weights, is_rare), _LIGHTEST, _HEAVIEST)


def _scaled(algorithm: ASCHEA, values: Array, grows: Array) -> Array:
    factor = jnp.asarray(algorithm.penalty_factor, jnp.float32)
    return jnp.where(grows, values * factor, quotient(values, factor))
