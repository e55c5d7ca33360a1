"""One random move in any space, for local search."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxperm._arrays import count, least
from jaxperm._kernel import iota, load, take
from jaxperm._random import Word, remix
from jaxperm._space import PAD, Space, bounds_of
from jaxperm._types import Genes, Index
from jaxperm.operators._bounds import Bounds, length_of
from jaxperm.operators._catalogue import has_fixed_counts
from jaxperm.operators._substrings import exchanged

_WHOLE, _ANY = 2**30, -1
# The lengths of the two substrings that trade places. The whole span is always turned round.
_SHAPES = np.array(
    [*[(_WHOLE, 0)] * 4, *[(1, 0), (0, 1), (1, 1)] * 2, (2, 0), (0, 2), (3, 0), (0, 3), (2, 1), (_ANY, 0)],
    np.int32,
)
_NEAR_ONE_IN, _NEAR = 4, 6
_RECOUNT_ONE_IN = 8
# A position that is overwritten and its new node; then the span and the lengths for `exchanged`.
_Move = tuple[Array, ...]


def neighbour(word: Word, space: Space, x: Genes) -> Genes:
    """Reverses, moves or swaps substrings; or adds, drops or replaces a node, if the bounds allow."""
    size = jnp.asarray(length_of(space, x), jnp.int32)
    move = _reordering(word, size)
    if not has_fixed_counts(space):
        recounts = (word >> 24) % _RECOUNT_ONE_IN == 0
        move = lax.cond(recounts | (size < 2), lambda: _recounting(word, space, x, size, move), lambda: move)
    position, node, start, end, left, right = move
    turns = (word & 16 == 0) | (left == end - start), word & 32 == 0
    return exchanged(jnp.where(iota(len(x)) == position, node, x), (start, end), (left, right), turns)


def _below(word: Word, counter: int, bound: Index | int) -> Index:
    return (remix(word, counter) % jnp.maximum(bound, 1).astype(jnp.uint32)).astype(jnp.int32)


def _reordering(word: Word, size: Index) -> _Move:
    reach = jnp.where((word >> 8) % _NEAR_ONE_IN == 0, jnp.minimum(_NEAR, size - 1), size - 1)
    one = _below(word, 1, size)
    ahead = one + 1 + _below(word, 2, reach)
    other = jnp.where(ahead < size, ahead, ahead - size)
    start, end = jnp.minimum(one, other), jnp.minimum(jnp.maximum(one, other) + 1, size)
    left, right = (load(jnp.asarray(lengths), word % len(_SHAPES)) for lengths in _SHAPES.T)
    left = jnp.minimum(jnp.where(left == _ANY, 1 + _below(word, 3, end - start), left), end - start)
    return jnp.int32(-1), jnp.int32(PAD), start, end, left, jnp.minimum(right, end - start - left)


def _recounting(word: Word, space: Space, x: Genes, size: Index, otherwise: _Move) -> _Move:
    bounds, here = Bounds.of(space), iota(len(x))
    is_flexible = np.less(*bounds_of(space))
    flexible = np.flatnonzero(is_flexible).astype(np.int32)
    new, anywhere = load(jnp.asarray(flexible), _below(word, 4, len(flexible))), _below(word, 5, size + 1)
    holds_flexible = take(jnp.asarray(is_flexible), x) & (x != PAD)
    onward = jnp.where(here < anywhere, here + len(x), here)
    at = least(jnp.where(holds_flexible, onward, 2 * len(x))) % len(x)
    can_add = count(x == new) < load(bounds.upper, new)
    can_drop = load(holds_flexible, at) & (count(x == load(x, at)) > load(bounds.lower, load(x, at)))
    elsewhere = _below(word, 6, size)
    goes_back = (elsewhere < at).astype(jnp.int32)
    moving = jnp.minimum(at, elsewhere), jnp.maximum(at, elsewhere) + 1, 1 - goes_back, goes_back
    moves: list[tuple[Array, tuple[Array | int, ...]]] = [
        (can_add & (size < len(x)), (size, new, anywhere, size + 1, 0, 1)),
        (can_drop, (at, PAD, at, size, 1, 0)),
        (can_add & can_drop, (at, new, 0, 0, 0, 0)),
        (can_add & can_drop, (at, new, *moving)),
    ]
    kind = _below(word, 7, len(moves))
    for number, (is_allowed, move) in enumerate(moves):
        is_chosen = is_allowed & (kind == number)
        otherwise = tuple(jnp.where(is_chosen, a, b) for a, b in zip(move, otherwise, strict=True))
    return otherwise
