"""Finds which items belong together, from what they cost on a list of their own."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxperm._evaluators._lists import Lists
from jaxperm._model._problem import BaseProblem
from jaxperm.kernels._native import HASTY_OPTIONS

NEIGHBOURS, _LANDMARKS = 64, 16
# With more items, only the pairs that the landmarks suggest are scored.
_MOST_FOR_ALL_PAIRS, _SUGGESTED = 1024, 192
_PAIRS_AT_ONCE, _FARTHEST, _TIE_BREAK = 2**14, 1e30, 0.01


class Remoteness(NamedTuple):
    """What two items cost together, in both orders, beyond what each costs together with itself.

    That leaves the link between them, without the ways from a depot and the costs of the stops themselves.
    Where links cost nothing, items are near if they are alike, since swapping those changes little.
    """

    problem: BaseProblem
    form: Lists
    nodes: Int[np.ndarray, "n"]
    weights: Float[np.ndarray, "P"]
    ranks: Int[np.ndarray, "keys n"]

    def __call__(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        unlikeness = sum(abs(own[one] - own[other]) for own in self.ranks) / self.ranks.size
        return self._links(one, other) + _TIE_BREAK * unlikeness

    def _links(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        one, other = np.broadcast_arrays(self.nodes[one], self.nodes[other])
        pairs = np.stack([one.ravel(), other.ravel()], axis=1)
        blocks = np.resize(pairs, (-(-len(pairs) // _PAIRS_AT_ONCE), _PAIRS_AT_ONCE, 2))
        costs = np.concatenate([_of_pairs(self.form, self.problem, self.weights, block) for block in blocks])
        return np.nan_to_num(costs[: one.size].reshape(one.shape), True, _FARTHEST, _FARTHEST, -_FARTHEST)


@partial(jax.jit, compiler_options=HASTY_OPTIONS | {"xla_backend_optimization_level": 1})
def _of_pairs(
    form: Lists, problem: BaseProblem, weights: Array, pairs: Int[Array, "k 2"]
) -> Float[Array, "k"]:
    walk, number = form.walk(problem), jnp.int32(0)

    def cost(first: Array, second: Array) -> Any:
        parts = walk.finish(number, walk.visit(number, walk.visit(number, walk.start(number), first), second))
        return sum(
            jnp.where(weight > 0, weight * part, 0) for weight, part in zip(weights, parts, strict=True)
        )

    firsts, seconds = (pairs[:, np.array(columns)].ravel() for columns in ([0, 1, 0, 1], [1, 0, 0, 1]))
    costs = jax.vmap(cost)(firsts, seconds).reshape(-1, 4)
    return (costs[:, 0] - costs[:, 2]) + (costs[:, 1] - costs[:, 3])


def neighbours_and_landmarks(
    remoteness: Remoteness, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    size = len(remoteness.nodes)
    everyone = np.arange(size)[:, None]
    landmarks = remoteness(everyone, rng.choice(size, (1, _LANDMARKS)))
    if size <= _MOST_FOR_ALL_PAIRS:
        others = rng.permuted(np.tile(everyone.T, (size, 1)), axis=1)
    else:
        # Imported here, as smaller problems start faster without it.
        from scipy.spatial import KDTree

        # Without the noise, items that are all alike would all get the same few.
        points = landmarks + 1e-4 * (landmarks.std() or 1) * rng.random(landmarks.shape)
        others = KDTree(points).query(points, _SUGGESTED, eps=1)[1]
    costs = np.where(others == everyone, np.inf, remoteness(everyone, others))
    nearest = np.take_along_axis(
        others, np.argsort(costs, axis=1, kind="stable")[:, : NEIGHBOURS - 1], axis=1
    )
    return np.hstack([everyone, nearest]).astype(np.int32), landmarks.astype(np.float32)


def nearness(remoteness: Remoteness, neighbours: np.ndarray, rng: np.random.Generator) -> float:
    """How much cheaper a step between neighbours is than one between any two items."""
    everyone = np.arange(len(neighbours))[:, None]
    others = np.hstack([neighbours[:, :5][:, -1:], rng.permutation(everyone)])
    near, far = np.median(abs(remoteness(everyone, others)), axis=0)
    return float(np.clip(near / far, 0.01, 1)) if far > 0 else 1.0
